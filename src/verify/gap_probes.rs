//! Finds out whether a node has the known gaps in its permission check.
//!
//! Each is tried as a declared user, on a table that the node hides from that user, with a query that returns no rows.

use std::collections::BTreeSet;

use super::exposure::patterns_with_star;
use super::gap::Gap;
use super::listing::{Observation, ObservedUser, example_name};
use super::result::Reason;
use super::{Unchecked, Verification, exposure};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{Error, HttpListener, Probe, ProbeResult};
use crate::reconcile::Destination;

/// A query can fail for a reason of its own tables, so a few others are tried.
const MAX_ATTEMPTS: usize = 5;
/// Each name that is no table costs a failed query, which the server logs and passes on to Buddy.
const MAX_LOOKUPS: usize = 100;

enum GapStatus {
    Open,
    Closed,
    /// It was tried, and each query failed for another reason than a permission. With the last of those.
    Undecided(String),
    /// With the reason.
    NotTried(String),
}

#[derive(Default)]
pub(super) struct Probed {
    statuses: Vec<(Gap, GapStatus)>,
    problems: Vec<Diagnostic>,
}

/// One way to try a gap.
struct Attempt<'a> {
    user: &'a ObservedUser<'a>,
    hidden: &'a str,
    request: Request<'a>,
}

enum Request<'a> {
    /// With the table that the user may read.
    Join(&'a str),
    List([String; 2]),
    Http,
}

/// A table that is denied to everybody is in no listing, and would look like a misspelt deny. Where a JOIN is not
/// checked, it shows whether a denied name is a table.
pub(super) async fn find_hidden_tables(observation: &mut Observation<'_>) {
    let rules = observation.users.iter().flat_map(|user| user.subject.rules.iter());
    let denied = rules.filter(|rule| rule.action.is_on_tables() && !rule.is_allow() && !rule.target.is_pattern());
    let mut names: BTreeSet<_> = denied.map(|rule| rule.target.as_str()).collect();
    names.retain(|name| !observation.tables.contains_key(*name));
    let mut active = observation.users.iter().filter(|user| user.is_active());
    let Some((user, own)) = active.find_map(|user| Some((user, local_tables(observation, user).next()?))) else {
        return;
    };
    if names.is_empty() {
        return;
    }
    let Ok(mut session) = user.log_in(observation.node).await else { return };
    let mut found: Vec<&str> = Vec::new();
    // Lower case comes first, because the server also answers to a lower-case table's name in capitals.
    for name in names.into_iter().rev().take(MAX_LOOKUPS) {
        let mut known = observation.tables.keys().map(String::as_str).chain(found.iter().copied());
        if known.any(|table| table.eq_ignore_ascii_case(name)) {
            continue;
        }
        match session.probe(Probe::Join(own, name)).await {
            Ok(ProbeResult::Allowed) => found.push(name),
            Ok(ProbeResult::Inconclusive(_)) => {}
            Ok(ProbeResult::Denied) => break,
            // The names that are left are reported as unmatched, which errs on the safe side.
            Err(_) => return,
        }
    }
    session.close().await;
    let found: Vec<_> = found.into_iter().map(|name| (name.to_owned(), true)).collect();
    observation.tables.extend(found);
}

pub(super) async fn probe_all(
    observation: &Observation<'_>,
    destination: &Destination,
    http_port: Option<u16>,
) -> Probed {
    let node = &observation.node.node;
    let http =
        http_port.map(|port| HttpListener { node, port, tls: destination.tls.as_ref(), timeout: destination.timeout });
    let mut probed = Probed::default();
    for gap in [Gap::Join, Gap::TableList, Gap::HttpRoute] {
        let attempts = attempts(gap, observation);
        if gap == Gap::HttpRoute
            && http.is_some()
            && !attempts.is_empty()
            && destination.tls.is_none()
            && !node.is_loopback()
        {
            let message = "`--http-port` sends one user's password across the network unencrypted";
            let help = "set `tls` in the ManticoreServer, or pass `--tls`";
            probed.problems.push(Diagnostic::warning(Code::Unencrypted, message, help).on_node(&node.name));
        }
        let status = probe(gap, &attempts, observation, http.as_ref()).await.unwrap_or_else(|error| {
            let reason = error.to_string();
            let mut problem = Diagnostic::from(error).on_node(&node.name);
            problem.message = format!("cannot check for `{}`: {}", gap.code(), problem.message);
            if gap == Gap::HttpRoute && problem.code != Code::TlsFailed {
                problem.help =
                    "check that `--http-port` is the node's HTTP listener, and is open to this machine".into();
            }
            probed.problems.push(problem);
            GapStatus::NotTried(reason)
        });
        probed.statuses.push((gap, status));
    }
    probed
}

async fn probe(
    gap: Gap,
    attempts: &[Attempt<'_>],
    observation: &Observation<'_>,
    http: Option<&HttpListener<'_>>,
) -> Result<GapStatus, Error> {
    let why_untried = match gap {
        Gap::HttpRoute if http.is_none() => return Ok(GapStatus::NotTried("it needs `--http-port`".into())),
        Gap::HttpRoute => "every user that we can log in as may read every known table".to_owned(),
        Gap::Join => "no user that we can log in as may read one known table but not another".to_owned(),
        Gap::TableList => {
            "no user that we can log in as has a pattern that matches a list that includes a table it may not read"
                .to_owned()
        }
    };
    let mut status = GapStatus::NotTried(why_untried);
    for Attempt { user, hidden, request } in attempts {
        let over_sql = async |probe: Probe<'_>| {
            let mut session = user.log_in(observation.node).await?;
            let result = session.probe(probe).await?;
            session.close().await;
            Ok::<_, Error>(result)
        };
        let result = match (request, http.zip(user.subject.password)) {
            (Request::Join(own), _) => over_sql(Probe::Join(own, hidden)).await?,
            (Request::List([first, second]), _) => over_sql(Probe::List(first, second)).await?,
            (Request::Http, Some((http, password))) => {
                http.probe_search(user.subject.account, password, hidden).await?
            }
            (Request::Http, None) => continue,
        };
        match result {
            ProbeResult::Allowed => return Ok(GapStatus::Open),
            ProbeResult::Denied => return Ok(GapStatus::Closed),
            ProbeResult::Inconclusive(cause) => status = GapStatus::Undecided(cause),
        }
    }
    Ok(status)
}

fn attempts<'a>(gap: Gap, observation: &'a Observation<'a>) -> Vec<Attempt<'a>> {
    let mut users: Vec<_> = observation.users.iter().filter(|user| user.is_active()).collect();
    // Over HTTP the password itself is sent, so an administrator's is the last choice.
    users.sort_by_key(|user| user.subject.rules.is_admin());
    if gap == Gap::TableList {
        users.retain(|user| user.server_rules.is_some_and(|rules| patterns_with_star(rules).next().is_some()));
    }
    let pairs = users.into_iter().flat_map(|user| {
        let local = observation.tables.iter().filter(|(_, is_local)| **is_local).map(|(table, _)| table.as_str());
        let is_hidden = move |table: &&str| {
            !user.listed.contains(*table) && !user.allowed.contains(*table) && !user.server_allows(table)
        };
        local.filter(is_hidden).map(move |hidden| (user, hidden))
    });
    let attempt = |(user, hidden): (&'a ObservedUser<'a>, &'a str)| {
        let request = match gap {
            Gap::Join => Request::Join(local_tables(observation, user).next()?),
            Gap::TableList => Request::List(accepted_list(observation, user, hidden)?),
            // HTTP Basic cannot carry a username with a colon.
            Gap::HttpRoute if user.subject.account.as_str().contains(':') => return None,
            Gap::HttpRoute => Request::Http,
        };
        Some(Attempt { user, hidden, request })
    };
    pairs.filter_map(attempt).take(MAX_ATTEMPTS).collect()
}

/// A list that the user's rules allow as one name. A refusal of any other list would say nothing about the gap.
fn accepted_list(observation: &Observation, user: &ObservedUser, hidden: &str) -> Option<[String; 2]> {
    patterns_with_star(user.server_rules?).find_map(|pattern| {
        // The other name need not be a table, so a user whose pattern matches none yet is tried too.
        let own = local_tables(observation, user).find(|table| pattern.matches(table));
        let other = own.map_or_else(|| example_name(pattern, "x"), str::to_owned);
        let orders = [[other.clone(), hidden.to_owned()], [hidden.to_owned(), other]];
        orders.into_iter().find(|list| user.server_allows(&list.join(", ").to_ascii_lowercase()))
    })
}

fn local_tables<'a>(observation: &'a Observation, user: &'a ObservedUser) -> impl Iterator<Item = &'a str> {
    user.listed.iter().map(String::as_str).filter(|table| observation.tables.get(*table) == Some(&true))
}

impl Probed {
    /// Returns a finding for each open gap, and adds the rest to `verification`.
    pub fn report(mut self, observation: &Observation, verification: &mut Verification) -> Vec<Diagnostic> {
        verification.problems.append(&mut self.problems);
        let mut findings = Vec::new();
        for (gap, status) in self.statuses {
            match status {
                GapStatus::Open => findings.extend(exposure::report(gap, observation, &mut verification.exposures)),
                GapStatus::Closed => {}
                GapStatus::Undecided(cause) => findings.push(gap.undecided(&cause)),
                GapStatus::NotTried(detail) => verification.unchecked.push(Unchecked {
                    reason: Reason::GapNotTried,
                    detail,
                    users: Vec::new(),
                    check: Some(gap.code()),
                    node: Some(observation.node.node.name.clone()),
                }),
            }
        }
        findings
    }
}
