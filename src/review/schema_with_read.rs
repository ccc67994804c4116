//! Users that are meant to be kept from some tables, and can get round that.
//!
//! Whoever has both `schema` and `read` on some name can make it a distributed table over any other, and read that.

use std::collections::HashMap;

use jiff::Timestamp;
use rayon::prelude::*;

use super::policy::rules_for;
use super::user_entry::UserEntry;
use crate::access::{Action, Comparer, Target};
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::manifest::kinds::UserState;
use crate::manifest::{Entry, Policy, ServerUsers, User};

pub(super) const REACH: &str = "which is enough to read any table by creating a distributed table over it";
pub(super) const HELP: &str = "let another account create the tables, or give `schema` and `read` on different names";

/// One user that has both actions on some name.
pub(super) struct Bypass<'a> {
    /// The entry that gives `schema`.
    pub schema: UserEntry<'a>,
    /// What the user gets round, as the end of a sentence.
    limit: String,
}

pub(super) fn bypasses<'a>(policies: &[Policy], server_users: &'a ServerUsers, now: Timestamp) -> Vec<Bypass<'a>> {
    let of_user = |user: &'a User| {
        UserEntry::all(user).find(|item| item.rule().action == Action::Schema)?;
        let limit = limit_on(user, policies, server_users)?;
        Some(Bypass { schema: schema_that_meets_read(user, now)?, limit })
    };
    server_users.users.par_iter().filter_map(of_user).collect()
}

/// One diagnostic for each entry, since a role's entry may reach thousands of users.
pub(super) fn as_diagnostics<'a>(
    bypasses: impl Iterator<Item = &'a Bypass<'a>>,
    severity: Severity,
) -> Vec<Diagnostic> {
    let mut groups: Vec<(&Bypass, usize)> = Vec::new();
    let mut index_of: HashMap<*const Entry, usize> = HashMap::new();
    for bypass in bypasses {
        let index = *index_of.entry(bypass.schema.siblings().as_ptr()).or_insert(groups.len());
        match groups.get_mut(index) {
            Some((_, others)) => *others += 1,
            None => groups.push((bypass, 0)),
        }
    }
    let describe = |(Bypass { schema, limit }, others): (&Bypass, usize)| {
        let user = &schema.user.username;
        let mut message = format!("user `{user}` has `schema` with `read` on `{}`, {REACH}, {limit}", schema.target());
        if others > 0 {
            message += &format!("; the same holds for {others} more");
        }
        Diagnostic::new(severity, Code::SchemaWithRead, message, HELP).at(schema.origin())
    };
    groups.into_iter().map(describe).collect()
}

fn limit_on(user: &User, policies: &[Policy], server_users: &ServerUsers) -> Option<String> {
    let namespace = user.manifest.metadata.namespace.as_deref();
    if server_users.server.as_ref().is_some_and(|server| !server.trusts(namespace)) {
        return Some("although it is a tenant's".to_owned());
    }
    let mut rules = rules_for(policies, server_users.namespace.as_deref(), user);
    let (policy, rule) = rules.find(|(_, rule)| rule.forbidden.iter().any(|(action, _)| *action == Action::Read))?;
    Some(format!("although rule `{}` of policy `{}` forbids it to read some", rule.written.name, policy.name()))
}

/// The table outlasts the `schema` that made it, so a `read` at any later time counts too.
fn schema_that_meets_read(user: &User, now: Timestamp) -> Option<UserEntry<'_>> {
    if user.state_at(now) != UserState::Present {
        return None;
    }
    let comparer = Comparer::for_rules(user.entry_count());
    let entries = |action: Action, is_allow: bool| -> Vec<UserEntry> {
        let fits = |item: &UserEntry| item.rule().action == action && item.rule().is_allow() == is_allow;
        UserEntry::all(user).filter(|item| fits(item) && item.entry.end() > now).collect()
    };
    let reads = entries(Action::Read, true);
    let denies = [entries(Action::Schema, false), entries(Action::Read, false)].concat();
    let meet = |schema: &UserEntry, read: &UserEntry| {
        if comparer.spend(1).is_err() {
            return true;
        }
        if read.entry.end() <= schema.entry.start(now) || !schema.target().may_overlap(read.target()) {
            return false;
        }
        let always_holds = |deny: &&UserEntry| {
            let allow = if deny.rule().action == Action::Read { read } else { schema };
            deny.entry.spans(allow.entry, now)
        };
        let denied: Vec<&Target> = denies.iter().filter(always_holds).map(|deny| deny.target()).collect();
        comparer.spend(denies.len()).is_err()
            || comparer.example(&[schema.target(), read.target()], &denied) != Ok(None)
    };
    entries(Action::Schema, true).into_iter().find(|schema| reads.iter().any(|read| meet(schema, read)))
}
