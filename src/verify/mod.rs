//! Logs in as the declared users, and compares what the server lets them read with what the manifests say.
//!
//! `listing`, `lockout` and `gap_probes` talk to a node. `access`, `targets` and `exposure` judge what they saw,
//! without any I/O.

mod access;
mod exposure;
mod gap;
mod gap_probes;
mod listing;
mod lockout;
mod result;
mod subject;
mod targets;

use std::collections::{BTreeMap, BTreeSet};

pub use exposure::Exposure;
use futures::future::join_all;
pub use result::{Unchecked, UserDifference, Verification};
use tracing::Instrument;

use self::listing::Observation;
use self::result::Reason;
use self::subject::Subject;
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::User;
use crate::manticore::Error;
use crate::reconcile::{Job, ReadNode, read_with_logins};
use crate::secrets::Store;

/// How many users or tables a finding names.
const MAX_NAMED: usize = 5;

/// The codes of the findings, which `--ignore` takes.
pub const FINDINGS: [Code; 6] = [
    Code::AccessDiffers,
    Code::StillLogsIn,
    Code::UnmatchedTarget,
    Code::UncheckedJoin,
    Code::UncheckedTableList,
    Code::UncheckedHttpRoute,
];

/// `users` are those that `job` declares.
pub async fn verify(job: &Job, users: &[User], store: Option<&dyn Store>, http_port: Option<u16>) -> Verification {
    let server = read_with_logins(job, store).await;
    let subjects: Vec<_> =
        users.iter().map(|user| Subject::new(user, server.logins.get(&user.username), job.now)).collect();
    let checks = server.nodes.iter().map(|node| {
        check_node(job, node, &subjects, http_port).instrument(tracing::info_span!("node", node = node.node.name))
    });
    let results = join_all(checks).await;

    let mut verification = Verification {
        server: job.name.clone(),
        nodes: server.statuses,
        problems: server.diagnostics,
        ..Verification::default()
    };
    let mut observations = Vec::new();
    let mut findings = Vec::new();
    for (node, result) in server.nodes.iter().zip(results) {
        match result {
            Err(error) => verification.problems.push(Diagnostic::from(error).on_node(&node.node.name)),
            Ok((observation, gaps)) => {
                let mut on_node = access::compare(&observation, &mut verification.differences);
                on_node.extend(gaps.report(&observation, &mut verification));
                findings.push((node.node.name.as_str(), on_node));
                observations.push(observation);
            }
        }
    }
    verification.findings = merge_nodes(findings);
    if observations.is_empty() {
        return verification;
    }
    let unlocked = lockout::unlocked(job, &subjects, store, &verification).await;
    verification.findings.extend(unlocked);
    let tables: BTreeSet<_> = observations.iter().flat_map(|seen| seen.tables.keys().map(String::as_str)).collect();
    let tables = Vec::from_iter(tables);
    verification.findings.extend(targets::unmatched(&subjects, &tables, job.now));
    verification.node_count = observations.len();
    verification.table_count = tables.len();
    verification.user_count = subjects.iter().filter(|subject| subject.password.is_some()).count();
    note_unchecked_users(&observations, &subjects, &mut verification.unchecked);
    verification
}

async fn check_node<'a>(
    job: &Job,
    node: &'a ReadNode,
    subjects: &'a [Subject<'a>],
    http_port: Option<u16>,
) -> Result<(Observation<'a>, gap_probes::Probed), Error> {
    let mut observation = Observation::collect(node, subjects).await?;
    gap_probes::find_hidden_tables(&mut observation).await;
    observation.apply_manifests();
    observation.confirm_refusals().await?;
    let probed = gap_probes::probe_all(&observation, &job.destination, http_port).await;
    Ok((observation, probed))
}

/// What every node shows is reported once, and anything else with its node.
fn merge_nodes(findings: Vec<(&str, Vec<Diagnostic>)>) -> Vec<Diagnostic> {
    let mut counts: BTreeMap<(String, String), usize> = BTreeMap::new();
    let key = |finding: &Diagnostic| (finding.message.clone(), finding.help.clone());
    for finding in findings.iter().flat_map(|(_, on_node)| on_node) {
        *counts.entry(key(finding)).or_default() += 1;
    }
    let node_count = findings.len();
    let mut merged = Vec::new();
    for (index, (node, on_node)) in findings.into_iter().enumerate() {
        for finding in on_node {
            if counts.get(&key(&finding)) < Some(&node_count) {
                merged.push(finding.on_node(node));
            } else if index == 0 {
                merged.push(finding);
            }
        }
    }
    merged
}

fn note_unchecked_users(observations: &[Observation], subjects: &[Subject], unchecked: &mut Vec<Unchecked>) {
    let mut on_server: BTreeSet<_> = observations.iter().flat_map(|seen| seen.node.state.keys()).collect();
    let mut without_password = Vec::new();
    for subject in subjects {
        if on_server.remove(subject.account) && subject.password.is_none() && !subject.is_absent() {
            without_password.push(subject.user.username.clone());
        }
        on_server.remove(&subject.user.username);
        if let Some(alternate) = subject.user.alternate_username() {
            on_server.remove(&alternate);
        }
    }
    let undeclared: Vec<_> = on_server.into_iter().cloned().collect();
    for (reason, detail, users) in [
        (Reason::NoPassword, "we do not hold the password", without_password),
        (Reason::Undeclared, "no manifest declares the user", undeclared),
    ] {
        if !users.is_empty() {
            unchecked.push(Unchecked { reason, detail: detail.into(), users, check: None, node: None });
        }
    }
}
