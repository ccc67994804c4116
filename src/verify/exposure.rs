//! Who reaches which tables through a gap that a node has been seen to have.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use super::MAX_NAMED;
use super::gap::Gap;
use super::listing::{Login, Observation, ObservedUser, example_name, matching};
use crate::access::{Action, Effect, Rules, Target, Username};
use crate::diagnostic::{Code, Diagnostic, some_names};

/// Each of the users can read each of the tables, and the manifests let none of them.
#[derive(Serialize)]
pub struct Exposure {
    pub code: Code,
    pub node: String,
    pub users: Vec<Username>,
    /// The names are shared, since there may be a group for each user, each with nearly every table.
    pub tables: Vec<Arc<str>>,
}

/// Returns the finding, and adds the same facts in full to `exposures`.
pub(super) fn report(gap: Gap, observation: &Observation, exposures: &mut Vec<Exposure>) -> Option<Diagnostic> {
    let known: Vec<Arc<str>> = observation.tables.keys().map(|table| table.as_str().into()).collect();
    let mut users_by_tables: BTreeMap<Vec<&Arc<str>>, Vec<Username>> = BTreeMap::new();
    let mut users = Vec::new();
    let mut deny = None;
    let exposed: Vec<_> = observation.users.par_iter().map(|user| exposed_to(user, gap, &known)).collect();
    for (user, tables) in observation.users.iter().zip(exposed) {
        if !tables.is_empty() {
            deny = deny.or_else(|| user.subject.rule_origin(Effect::Deny, first_denied(&tables, &user.subject.rules)?));
            users_by_tables.entry(tables).or_default().push(user.subject.user.username.clone());
            users.push(user.subject);
        }
    }
    let origin = deny.or_else(|| Some(users.first()?.origin()))?;
    let tables = known.iter().filter(|table| users_by_tables.keys().any(|group| group.binary_search(table).is_ok()));
    let users: Vec<_> = users.iter().map(|subject| &subject.user.username).collect();
    let message = format!(
        "{}, which exposes {} to {} against the manifests",
        gap.description(),
        some_names(tables, MAX_NAMED),
        some_names(&users, MAX_NAMED)
    );
    exposures.extend(users_by_tables.into_iter().map(|(tables, users)| Exposure {
        code: gap.code(),
        node: observation.node.node.name.clone(),
        users,
        tables: tables.into_iter().cloned().collect(),
    }));
    Some(
        Diagnostic::warning(gap.code(), message, format!("{}; `--ignore {}` accepts it", gap.help(), gap.code()))
            .at(origin),
    )
}

/// The tables that the user reaches through the gap, and may not read.
fn exposed_to<'a>(user: &ObservedUser, gap: Gap, known: &'a [Arc<str>]) -> Vec<&'a Arc<str>> {
    if !can_use(gap, user, known) {
        return Vec::new();
    }
    let mut tables: Vec<_> = known.iter().filter(|table| !user.allowed.contains(table.as_ref())).collect();
    if let (Gap::TableList, Some(rules)) = (gap, user.server_rules) {
        keep_listable(&mut tables, rules);
    }
    tables
}

/// A user whose password we do not hold is taken to have a working one.
fn can_use(gap: Gap, user: &ObservedUser, known: &[Arc<str>]) -> bool {
    let logs_in = match user.login {
        Login::Accepted => true,
        Login::NotTried => user.server_rules.is_some(),
        Login::Refused => user.server_rules.is_some() && user.subject.is_enabled(),
    };
    let reads_a_table = || !user.listed.is_empty() || known.iter().any(|table| user.server_allows(table));
    logs_in && (gap != Gap::Join || reads_a_table())
}

/// `tables` are sorted.
fn first_denied<'a>(tables: &[&'a Arc<str>], rules: &Rules) -> Option<&'a Arc<str>> {
    let mut denies = rules.iter().filter(|rule| rule.action == Action::Read && !rule.is_allow());
    denies.find_map(|deny| matching(&deny.target, tables).next().copied())
}

fn keep_listable(tables: &mut Vec<&Arc<str>>, rules: &Rules) {
    // Only a deny with a wildcard can match one list and not another.
    if rules.iter().any(|rule| rule.action == Action::Read && !rule.is_allow() && rule.target.is_pattern()) {
        tables.retain(|table| accepts_list_with(rules, table));
    } else if !tables.first().is_some_and(|table| accepts_list_with(rules, table)) {
        tables.clear();
    }
}

/// Whether the rules allow some list that has the table in it, when the list is matched as one name.
fn accepts_list_with(rules: &Rules, table: &str) -> bool {
    let filling = format!("x,{table},x");
    patterns_with_star(rules)
        .any(|pattern| rules.allows(&Action::Read, &example_name(pattern, &filling).to_ascii_lowercase()))
}

/// The allows of `read` that a list can match.
pub(super) fn patterns_with_star(rules: &Rules) -> impl Iterator<Item = &Target> {
    let allows = rules.iter().filter(|rule| rule.action == Action::Read && rule.is_allow());
    allows.map(|rule| &rule.target).filter(|target| target.as_str().contains('*'))
}

#[cfg(test)]
mod tests {
    use super::{Rules, accepts_list_with};

    #[test]
    fn only_an_allow_with_a_star_accepts_a_list() {
        for (rules, accepts) in [
            ("read *, !read payroll", true),
            ("read logs_*", true),
            ("read *_public", true),
            ("read logs_*, !read pay*", true),
            ("read *, !read *payroll*", false),
            ("read logs, read orders", false),
            ("read logs_?", false),
            ("write *", false),
        ] {
            assert_eq!(accepts_list_with(&Rules::of(rules), "payroll"), accepts, "{rules}");
        }
    }
}
