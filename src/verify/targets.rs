//! `unmatched-target`: targets in the manifests that match no table.

use std::collections::{BTreeSet, HashSet};
use std::ops::Bound;

use jiff::Timestamp;

use super::subject::Subject;
use crate::access::{Rule, Target};
use crate::diagnostic::{Code, Diagnostic, Origin, Severity};
use crate::manifest::{Entry, closest};

/// Clients need `read` on this name, and no listing has it.
const INFORMATION_SCHEMA: &str = "information_schema";

/// One finding for each target as it was written, however many users have it through a role.
pub(super) fn unmatched(subjects: &[Subject], tables: &BTreeSet<&str>, now: Timestamp) -> Vec<Diagnostic> {
    let mut findings = Vec::new();
    let mut checked_roles = HashSet::new();
    for user in subjects.iter().filter(|subject| subject.is_enabled()).map(|subject| subject.user) {
        findings.extend(unmatched_in(&user.entries, &user.manifest.origin, tables, now));
        for role in user.roles.iter().map(|assigned| &assigned.role) {
            if checked_roles.insert(role.manifest.origin.object()) {
                findings.extend(unmatched_in(&role.entries, &role.manifest.origin, tables, now));
            }
        }
    }
    findings
}

fn unmatched_in(entries: &[Entry], owner: &Origin, tables: &BTreeSet<&str>, now: Timestamp) -> Vec<Diagnostic> {
    let mut findings = Vec::new();
    // One written target becomes a rule for each action and each spelling, and one match is enough.
    for written in
        entries.chunk_by(|first, second| (first.permission, first.target) == (second.permission, second.target))
    {
        let on_tables = || written.iter().filter(|entry| entry.rule.action.is_on_tables());
        let Some(first) = on_tables().next().filter(|entry| entry.expires_at.is_none_or(|end| now < end)) else {
            continue;
        };
        if !on_tables().any(|entry| matches_any(&entry.rule.target, tables)) {
            findings.push(finding(&first.rule, tables).at(first.origin(owner)));
        }
    }
    findings
}

fn matches_any(target: &Target, tables: &BTreeSet<&str>) -> bool {
    let prefix = target.prefix();
    let from_prefix = tables.range::<&str, _>((Bound::Included(prefix), Bound::Unbounded));
    target.is_everything()
        || target.as_str() == INFORMATION_SCHEMA
        || from_prefix.take_while(|table| table.starts_with(prefix)).any(|table| target.matches(table))
}

fn finding(rule: &Rule, tables: &BTreeSet<&str>) -> Diagnostic {
    let Rule { effect, target, .. } = rule;
    let (severity, otherwise) = match rule.is_allow() {
        true => (Severity::Note, "remove it, unless the table is yet to be created"),
        false => (
            Severity::Warning,
            "check its spelling; if the table exists and is denied to all, pass a `--user` that may also read it",
        ),
    };
    let help = nearest(target, tables).map_or_else(|| otherwise.to_owned(), |table| format!("did you mean `{table}`?"));
    let message = format!("the {effect} on `{target}` matches no table that anyone can see");
    Diagnostic::new(severity, Code::UnmatchedTarget, message, help)
}

/// For a pattern, a table that begins almost as the pattern does.
fn nearest<'a>(target: &Target, tables: &BTreeSet<&'a str>) -> Option<&'a str> {
    let letters = target.as_str().replace(['*', '?', '%'], "");
    closest(&letters, tables.iter().copied()).or_else(|| {
        let prefix = Some(target.prefix()).filter(|prefix| target.is_pattern() && prefix.len() > 2)?;
        let start = closest(prefix, tables.iter().filter_map(|table| table.get(..prefix.len())))?;
        tables.iter().copied().find(|table| table.starts_with(start))
    })
}

#[cfg(test)]
mod tests {
    use super::{BTreeSet, Target, matches_any, nearest};

    #[test]
    fn a_target_matches_or_has_its_nearest_table() {
        let tables = BTreeSet::from(["logs_eu_2026", "logs_us_2026", "orders", "products"]);
        for target in ["*", "orders", "logs_us_*", "*_2026", "information_schema"] {
            assert!(matches_any(&Target::new(target).unwrap(), &tables), "{target}");
        }
        for (target, expected) in [
            ("ordres", Some("orders")),
            ("order", Some("orders")),
            ("prodcuts*", Some("products")),
            ("lgos_*", Some("logs_eu_2026")),
            ("invoices", None),
            ("x*", None),
        ] {
            let target = Target::new(target).unwrap();
            assert!(!matches_any(&target, &tables), "{target}");
            assert_eq!(nearest(&target, &tables), expected, "{target}");
        }
    }
}
