//! What `verify` found.

use serde::Serialize;

use super::json::document;
use super::markdown::{Page, prose};
use super::style::{ADDED, NOTE, REMOVED, STRONG, count, paint};
use crate::access::printable;
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity, some_names, with_store_failures_once};
use crate::reconcile::NodeStatus;
use crate::verify::{Exposure, Unchecked, UserDifference, Verification};

const MAX_NAMED: usize = 20;
const ONLY_READ: &str = "actions other than `read`, and tokens: `plan` compares those";

/// The manifests' own diagnostics, the findings, and last the problems of the run.
pub fn all_diagnostics<'a>(of_input: &'a Diagnostics, verification: &'a Verification) -> Vec<&'a Diagnostic> {
    let mut findings: Vec<_> = verification.findings.iter().collect();
    // In a terminal, what comes last is what is read.
    findings.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
    with_store_failures_once(of_input.sorted().into_iter().chain(findings).chain(&verification.problems)).collect()
}

/// The findings are printed apart, as diagnostics.
pub fn text(verification: &Verification) -> String {
    let mut text = String::new();
    if verification.has_checked_a_node() {
        text += "Not checked:\n";
        text.extend(unchecked_lines(verification).map(|line| format!("  {line}\n")));
    }
    text + &paint(STRONG, headline(verification)) + "\n"
}

pub fn markdown(of_input: &Diagnostics, verification: &Verification) -> String {
    let mut page = Page::new("Manticore access check");
    page.paragraph(&format!("**{}**", headline(verification)));
    if verification.has_checked_a_node() {
        let rows: Vec<_> = unchecked_lines(verification).map(|line| [prose(&line)]).collect();
        page.table(["Not checked"], rows.into_iter(), MAX_NAMED, "unchecked item");
    }
    page.diagnostics(&all_diagnostics(of_input, verification), true);
    page.finish("verify")
}

/// For the formats that have only diagnostics.
pub fn unchecked_as_notes(verification: &Verification) -> Vec<Diagnostic> {
    let note = |unchecked: &Unchecked| {
        Diagnostic::new(
            Severity::Note,
            Code::NotChecked,
            format!("not checked: {}", subject_of(unchecked)),
            &unchecked.detail,
        )
    };
    verification.unchecked.iter().map(note).collect()
}

/// Each user's access as the manifests give it (`-`) and as the server does (`+`). Lines that agree are left out.
pub fn unified(verification: &Verification) -> String {
    let mut text = String::new();
    for node in &verification.nodes {
        let mut declared = Vec::new();
        let mut actual = Vec::new();
        for difference in verification.differences.iter().filter(|difference| difference.node == node.name) {
            let UserDifference { user, should_log_in, logs_in, extra_tables, missing_tables, .. } = difference;
            let reads = |table: &String| format!("user {user}: reads {}", printable(table));
            declared.extend((*should_log_in && !logs_in).then(|| format!("user {user}: logs in")));
            actual.extend((*logs_in && !should_log_in).then(|| format!("user {user}: logs in")));
            declared.extend(missing_tables.iter().map(reads));
            actual.extend(extra_tables.iter().map(reads));
        }
        for Exposure { code, users, tables, .. } in
            verification.exposures.iter().filter(|exposure| exposure.node == node.name)
        {
            let tables = printable(&tables.join(", ")).into_owned();
            actual.extend(users.iter().map(|user| format!("user {user}: reads {tables} through {code}")));
        }
        if declared.is_empty() && actual.is_empty() {
            continue;
        }
        let range = |lines: &[String]| format!("{},{}", lines.len().min(1), lines.len());
        let name = printable(&node.name);
        text += &format!("--- {name} (declared)\n+++ {name} (observed)\n");
        text += &(paint(NOTE, format!("@@ -{} +{} @@", range(&declared), range(&actual))) + "\n");
        text.extend(declared.iter().map(|line| paint(REMOVED, format!("-{line}")) + "\n"));
        text.extend(actual.iter().map(|line| paint(ADDED, format!("+{line}")) + "\n"));
    }
    text
}

pub fn json(of_input: &Diagnostics, verification: &Verification) -> String {
    #[derive(Serialize)]
    struct Summary {
        users: usize,
        tables: usize,
        warnings: usize,
        ignored: usize,
    }
    #[derive(Serialize)]
    struct VerifyJson<'a> {
        ok: bool,
        server: &'a str,
        summary: Summary,
        nodes: &'a [NodeStatus],
        differences: &'a [UserDifference],
        exposed: &'a [Exposure],
        unchecked: &'a [Unchecked],
        findings: Vec<&'a Diagnostic>,
    }
    document(VerifyJson {
        ok: !of_input.has_errors() && !verification.has_failed(),
        server: &verification.server,
        summary: Summary {
            users: verification.user_count,
            tables: verification.table_count,
            warnings: verification.warning_count(),
            ignored: verification.ignored,
        },
        nodes: &verification.nodes,
        differences: &verification.differences,
        exposed: &verification.exposures,
        unchecked: &verification.unchecked,
        findings: all_diagnostics(of_input, verification),
    })
}

fn headline(verification: &Verification) -> String {
    if !verification.has_checked_a_node() {
        return "Nothing was checked.".to_owned();
    }
    let warnings = verification.warning_count();
    let counts = [
        (warnings, count(warnings, "warning")),
        (verification.findings.len() - warnings, count(verification.findings.len() - warnings, "note")),
        (verification.ignored, format!("{} ignored", count(verification.ignored, "finding"))),
    ];
    let parts: Vec<_> = counts.into_iter().filter(|(number, _)| *number > 0).map(|(_, text)| text).collect();
    let nodes = match verification.nodes.len() {
        all if all == verification.node_count => count(all, "node"),
        all => format!("{} of {all} nodes", verification.node_count),
    };
    format!(
        "Checked {} and {} on {nodes}: {}.",
        count(verification.user_count, "user"),
        count(verification.table_count, "table"),
        if parts.is_empty() { "no findings".to_owned() } else { parts.join(", ") }
    )
}

fn unchecked_lines(verification: &Verification) -> impl Iterator<Item = String> {
    let line = |unchecked: &Unchecked| format!("{}: {}", subject_of(unchecked), printable(&unchecked.detail));
    verification.unchecked.iter().map(line).chain([ONLY_READ.to_owned()])
}

fn subject_of(unchecked: &Unchecked) -> String {
    match (unchecked.check, &unchecked.node) {
        (Some(code), Some(node)) => format!("`{code}` on `{}`", printable(node)),
        _ => some_names(unchecked.users.iter(), MAX_NAMED),
    }
}
