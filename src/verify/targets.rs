//! `unmatched-target`: targets in the manifests that match no table.

use std::collections::HashSet;

use jiff::Timestamp;
use rayon::prelude::*;

use super::listing::matching;
use super::subject::Subject;
use crate::access::{Rule, Target};
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::manifest::{Entry, closest};

/// Clients need `read` on this name, and no listing has it.
const INFORMATION_SCHEMA: &str = "information_schema";

/// More notes than this would bury the warnings, so the rest are only counted. Every deny is reported.
const MAX_NOTES: usize = 100;

/// One finding for each target as it was written, however many users have it through a role. `tables` are sorted.
pub(super) fn unmatched(subjects: &[Subject], tables: &[&str], now: Timestamp) -> Vec<Diagnostic> {
    let mut unmatched = Vec::new();
    let mut checked_roles = HashSet::new();
    for user in subjects.iter().filter(|subject| subject.is_enabled()).map(|subject| subject.user) {
        unmatched.extend(unmatched_in(&user.entries, tables, now).map(|entry| (entry, &user.manifest.origin)));
        for role in user.roles.iter().map(|assigned| &assigned.role) {
            if checked_roles.insert(role.manifest.origin.object()) {
                unmatched.extend(unmatched_in(&role.entries, tables, now).map(|entry| (entry, &role.manifest.origin)));
            }
        }
    }
    let (allows, denies): (Vec<_>, Vec<_>) = unmatched.into_iter().partition(|(entry, _)| entry.rule.is_allow());
    let shown: Vec<_> = denies.iter().chain(allows.iter().take(MAX_NOTES)).collect();
    let mut findings: Vec<_> =
        shown.par_iter().map(|(entry, owner)| finding(&entry.rule, tables).at(entry.origin(owner))).collect();
    if let Some((entry, owner)) = allows.get(MAX_NOTES) {
        let message = format!("{} more allows match no table that anyone can see", allows.len() - MAX_NOTES);
        let help = "check that this is the right server, and remove the allows on tables that are gone";
        findings.push(Diagnostic::new(Severity::Note, Code::UnmatchedTarget, message, help).at(entry.origin(owner)));
    }
    findings
}

/// One written target becomes an entry for each action and each spelling, and one match among them is enough.
fn unmatched_in<'a>(entries: &'a [Entry], tables: &[&str], now: Timestamp) -> impl Iterator<Item = &'a Entry> {
    let by_target =
        entries.chunk_by(|first, second| (first.permission, first.target) == (second.permission, second.target));
    by_target.filter_map(move |written| {
        let on_tables = || written.iter().filter(|entry| entry.rule.action.is_on_tables());
        let first = on_tables().next().filter(|entry| entry.expires_at().is_none_or(|end| now < end))?;
        on_tables().all(|entry| !matches_any(&entry.rule.target, tables)).then_some(first)
    })
}

fn matches_any(target: &Target, tables: &[&str]) -> bool {
    target.is_everything() || target.as_str() == INFORMATION_SCHEMA || matching(target, tables).next().is_some()
}

fn finding(rule: &Rule, tables: &[&str]) -> Diagnostic {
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
fn nearest<'a>(target: &Target, tables: &[&'a str]) -> Option<&'a str> {
    let letters = target.as_str().replace(['*', '?', '%'], "");
    closest(&letters, tables.iter().copied()).or_else(|| {
        let prefix = Some(target.prefix()).filter(|prefix| target.is_pattern() && prefix.len() > 2)?;
        let start = closest(prefix, tables.iter().filter_map(|table| table.get(..prefix.len())))?;
        tables.iter().copied().find(|table| table.starts_with(start))
    })
}

#[cfg(test)]
mod tests {
    use super::{Target, matches_any, nearest};

    #[test]
    fn a_target_matches_or_has_its_nearest_table() {
        let tables = ["logs_eu_2026", "logs_us_2026", "orders", "products"];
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
