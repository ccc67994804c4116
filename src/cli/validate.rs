//! `validate`.

use clap::ValueEnum;
use serde_json::json;

use super::flags::Input;
use super::{Exit, Failure, output};
use crate::manifest::{Findings, Resolved, Severity};
use crate::report::findings::Diagnostic;
use crate::report::json;
use crate::report::style::count;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// The form of the result
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

pub(super) fn run(args: &Args) -> Result<Exit, Failure> {
    let mut findings = Findings::default();
    let resolved = Resolved::read(&args.input.files, &mut findings);
    let users = resolved.sites.iter().map(|site| site.users.len()).sum();
    let ok = !findings.has_errors();
    match args.output {
        Format::Json => output::print(&json::document(
            json!({"ok": ok, "users": users, "findings": Diagnostic::of_findings(&findings)}),
        ))?,
        Format::Text => {
            output::say_findings(&findings);
            let (errors, warnings) =
                (count(findings.count(Severity::Error), "error"), count(findings.count(Severity::Warning), "warning"));
            output::print(&format!(
                "Checked {} and {}: {errors}, {warnings}.\n",
                count(users, "user"),
                count(resolved.roles.iter().count(), "role")
            ))?;
        }
    }
    Ok(if ok { Exit::Done } else { Exit::Failed })
}
