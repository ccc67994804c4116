//! SARIF 2.1.0, for code scanning.

use std::collections::BTreeSet;
use std::path::PathBuf;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::diagnostics::repository_path;
use crate::diagnostic::{Diagnostic, Location};
use crate::manifest::Source;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

/// GitHub refuses a result without a place, so one that has no line gets the start of the first file of `inputs`.
pub fn document(diagnostics: &[&Diagnostic], inputs: &[PathBuf]) -> String {
    let first_file = Source::first_file(inputs).unwrap_or_default();
    let start = Location { file: first_file.to_string_lossy().into(), line: 1, column: 1 };
    let uri = |file: &str| utf8_percent_encode(&repository_path(file), ESCAPED).to_string();
    let result = |diagnostic: &&Diagnostic| {
        let at = diagnostic.origin.location().unwrap_or_else(|| start.clone());
        let place = json!({
            "artifactLocation": {"uri": uri(&at.file)},
            "region": {"startLine": at.line, "startColumn": at.column},
        });
        json!({
            "ruleId": diagnostic.code,
            "level": diagnostic.severity,
            "message": {"text": plain(&super::diagnostics::full_text(diagnostic))},
            "locations": [{"physicalLocation": place}],
        })
    };
    log_of(diagnostics.iter().map(result).collect())
}

/// One log with the results of several. GitHub refuses a log with several runs of one tool.
pub fn joined<'a>(documents: impl Iterator<Item = &'a str>) -> String {
    let logs = documents.filter_map(|document| serde_json::from_str::<Value>(document).ok());
    log_of(logs.flat_map(|log| log["runs"][0]["results"].as_array().cloned().unwrap_or_default()).collect())
}

fn log_of(results: Vec<Value>) -> String {
    let codes: BTreeSet<_> = results.iter().filter_map(|result| result["ruleId"].as_str()).collect();
    let log = json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {
                "name": env!("CARGO_PKG_NAME"),
                "version": env!("CARGO_PKG_VERSION"),
                "rules": codes.into_iter().map(|code| json!({"id": code})).collect::<Value>(),
            }},
            "columnKind": "unicodeCodePoints",
            "results": results,
        }],
    });
    format!("{log:#}\n")
}

/// Even in SARIF's plain text, brackets make links and braces make placeholders.
fn plain(text: &str) -> String {
    text.replace('[', "\\[").replace(']', "\\]").replace('{', "{{").replace('}', "}}")
}
