//! `validate`.

use serde_json::json;

use super::flags::{Input, MomentFlag};
use super::output::{self, ReviewFormat};
use super::{Exit, Failure};
use crate::manifest::{Findings, Resolved, Severity};
use crate::report::findings::Diagnostic;
use crate::report::markdown::Page;
use crate::report::style::count;
use crate::report::{github, json, sarif};
use crate::review::{check_policies, lint};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// The form of the result
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: ReviewFormat,
    /// Fail on a warning too
    #[arg(long)]
    deny_warnings: bool,
    #[command(flatten)]
    moment: MomentFlag,
}

pub(super) fn run(args: &Args) -> Result<Exit, Failure> {
    let (now, mut findings) = (args.moment.get(), Findings::default());
    let resolved = Resolved::read(&args.input.files, &mut findings);
    if !findings.has_errors() {
        lint(&resolved, now, &mut findings);
    }
    resolved.sites.iter().for_each(|site| check_policies(&resolved.policies, site, now, &mut findings));
    let users = resolved.sites.iter().map(|site| site.users.len()).sum();
    let [errors, warnings] = [Severity::Error, Severity::Warning].map(|severity| findings.count(severity));
    let ok = errors == 0 && (warnings == 0 || !args.deny_warnings);
    let summary = format!(
        "Checked {} and {}: {}, {}.",
        count(users, "user"),
        count(resolved.roles.iter().count(), "role"),
        count(errors, "error"),
        count(warnings, "warning")
    );
    args.output.say_findings(&findings);
    let diagnostics = Diagnostic::of_findings(&findings);
    output::print(&match args.output {
        ReviewFormat::Text => summary + "\n",
        ReviewFormat::Json => json::document(json!({"ok": ok, "users": users, "findings": diagnostics})),
        ReviewFormat::Markdown => {
            let mut page = Page::new("Manticore manifests");
            page.paragraph(&format!("**{summary}**"));
            page.findings(&diagnostics, true);
            page.finish("validate")
        }
        ReviewFormat::Github => github::annotations(&diagnostics),
        ReviewFormat::Sarif => sarif::document(&diagnostics, &args.input.files),
    })?;
    Ok(if ok { Exit::Done } else { Exit::Failed })
}
