//! Logs in to one node as each user, and lists the tables that it shows them.

use std::collections::{BTreeMap, BTreeSet};

use futures::stream::{self, StreamExt, TryStreamExt};
use rayon::prelude::*;
use tokio::sync::Semaphore;

use super::subject::Subject;
use crate::access::{Action, Rules, Target};
use crate::manticore::{Error, PARALLEL_LOGINS, Probe, ProbeResult, Session, Table};
use crate::reconcile::ReadNode;

/// How many users are checked at once on a node. Only [`PARALLEL_LOGINS`] of them are logging in at any moment.
const PARALLEL_SESSIONS: usize = 12;

pub(super) struct Observation<'a> {
    pub node: &'a ReadNode,
    /// Every table that is known to exist, and whether it is local.
    pub tables: BTreeMap<String, bool>,
    pub users: Vec<ObservedUser<'a>>,
}

pub(super) struct ObservedUser<'a> {
    pub subject: &'a Subject<'a>,
    /// As the node lists them. `None` where it has no such account.
    pub server_rules: Option<&'a Rules>,
    pub login: Login,
    pub listed: BTreeSet<String>,
    /// The known tables that the manifests let it read.
    pub allowed: BTreeSet<String>,
    /// What the manifests let it read and the node does not.
    pub refused: Vec<Refused>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Login {
    NotTried,
    Refused,
    Accepted,
}

pub(super) struct Refused {
    /// A table, or a pattern that matches no table that anyone sees.
    pub shown_as: String,
    /// The table, or a name that the pattern matches.
    pub table: String,
}

impl<'a> Observation<'a> {
    pub async fn collect(node: &'a ReadNode, subjects: &'a [Subject<'a>]) -> Result<Self, Error> {
        let mut entries = subjects.iter().flat_map(|subject| subject.user.all_entries());
        let with_system = entries.any(|(entry, _)| entry.rule.target.as_str().starts_with("system."));
        let mut observation = Self { node, tables: BTreeMap::new(), users: Vec::with_capacity(subjects.len()) };
        let logins = &Semaphore::new(PARALLEL_LOGINS);
        let list = async |(index, subject)| Ok::<_, Error>((index, list_as(node, subject, with_system, logins).await?));
        let mut listings: Vec<_> = stream::iter(subjects.iter().enumerate())
            .map(list)
            .buffer_unordered(PARALLEL_SESSIONS)
            .try_collect()
            .await?;
        listings.sort_unstable_by_key(|(index, _)| *index);
        for (subject, (_, (login, tables))) in subjects.iter().zip(listings) {
            observation.add_tables(&tables);
            observation.users.push(ObservedUser {
                subject,
                server_rules: node.state.get(subject.account),
                login,
                listed: tables.into_iter().map(|table| table.name).collect(),
                allowed: BTreeSet::new(),
                refused: Vec::new(),
            });
        }
        observation.add_tables(&tables_of_account_in_use(node, with_system).await?);
        Ok(observation)
    }

    fn add_tables(&mut self, tables: &[Table]) {
        for table in tables {
            if !self.tables.contains_key(&table.name) {
                self.tables.insert(table.name.clone(), table.is_local);
            }
        }
    }

    /// Call this once every table is known.
    pub fn apply_manifests(&mut self) {
        let tables: Vec<_> = self.tables.keys().collect();
        self.users.par_iter_mut().for_each(|user| {
            let allows = user.subject.rules.iter().filter(|rule| rule.action == Action::Read && rule.is_allow());
            let candidates = allows.flat_map(|rule| matching(&rule.target, &tables).copied());
            let candidates: BTreeSet<_> = candidates.collect();
            user.allowed = candidates.into_iter().filter(|table| user.subject.may_read(table)).cloned().collect();
        });
    }

    /// A table that a listing lacks may have been created or dropped during the run, and an allow that nobody's listing
    /// bears out may be on a table that does not exist. So the node is asked about each, as that user.
    pub async fn confirm_refusals(&mut self) -> Result<(), Error> {
        for user in self.users.iter_mut().filter(|user| user.is_active()) {
            let candidates = user.possible_refusals(&self.tables);
            if candidates.is_empty() {
                continue;
            }
            let mut session = user.log_in(self.node).await?;
            for candidate in candidates {
                if session.probe(Probe::Describe(&candidate.table)).await? == ProbeResult::Denied {
                    user.refused.push(candidate);
                }
            }
            session.close().await;
        }
        Ok(())
    }
}

impl ObservedUser<'_> {
    /// It is enabled, and we can log in as it.
    pub fn is_active(&self) -> bool {
        self.login == Login::Accepted && self.subject.is_enabled()
    }

    pub fn server_allows(&self, table: &str) -> bool {
        self.server_rules.is_some_and(|rules| rules.allows(&Action::Read, table))
    }

    pub async fn log_in(&self, node: &ReadNode) -> Result<Session, Error> {
        let Subject { account, password, .. } = self.subject;
        node.connector.log_in(account, password.ok_or_else(|| Error::WrongPassword((*account).clone()))?).await
    }

    fn possible_refusals(&self, tables: &BTreeMap<String, bool>) -> Vec<Refused> {
        let unlisted = self.allowed.difference(&self.listed);
        let mut candidates: Vec<_> =
            unlisted.map(|table| Refused { shown_as: table.clone(), table: table.clone() }).collect();
        if self.server_rules == Some(&self.subject.rules) {
            return candidates;
        }
        for rule in self.subject.rules.iter().filter(|rule| rule.action == Action::Read && rule.is_allow()) {
            let table = example_name(&rule.target, "x");
            let is_unseen = !tables.keys().any(|known| rule.target.matches(known));
            if is_unseen && self.subject.may_read(&table) && !self.server_allows(&table) {
                candidates.push(Refused { shown_as: rule.target.as_str().to_owned(), table });
            }
        }
        candidates
    }
}

/// The tables that the target matches. They are `sorted`, so only those that begin as the target does are compared.
pub(super) fn matching<'a, T: AsRef<str>>(target: &Target, sorted: &'a [T]) -> impl Iterator<Item = &'a T> {
    let prefix = target.prefix();
    let from_prefix = sorted.iter().skip(sorted.partition_point(|table| table.as_ref() < prefix));
    from_prefix
        .take_while(move |table| table.as_ref().starts_with(prefix))
        .filter(|table| target.matches(table.as_ref()))
}

/// A name that the target matches, with `filling` in place of each `*`.
pub(super) fn example_name(target: &Target, filling: &str) -> String {
    target.as_str().replace('?', "x").replace('%', "").replace('*', filling)
}

async fn list_as(
    node: &ReadNode,
    subject: &Subject<'_>,
    with_system: bool,
    logins: &Semaphore,
) -> Result<(Login, Vec<Table>), Error> {
    // A login as a user that the node does not have would only put a failure in its auth log.
    let Some(password) = subject.password.filter(|_| node.state.contains_key(subject.account)) else {
        return Ok((Login::NotTried, Vec::new()));
    };
    let permit = logins.acquire().await;
    let mut session = match node.connector.log_in(subject.account, password).await {
        Err(Error::WrongPassword(_)) => return Ok((Login::Refused, Vec::new())),
        session => session?,
    };
    drop(permit);
    let tables = session.tables(with_system).await?;
    session.close().await;
    Ok((Login::Accepted, tables))
}

/// Where that account may read, it shows tables that every declared user is kept from.
async fn tables_of_account_in_use(node: &ReadNode, with_system: bool) -> Result<Vec<Table>, Error> {
    let mut rules = node.state.get(&node.login.account).into_iter().flat_map(Rules::iter);
    if !rules.any(|rule| rule.action == Action::Read && rule.is_allow()) {
        return Ok(Vec::new());
    }
    let mut session = node.connector.log_in(&node.login.account, &node.login.password).await?;
    let tables = session.tables(with_system).await?;
    session.close().await;
    Ok(tables)
}
