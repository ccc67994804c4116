//! `validate`.

use serde_json::json;

use super::Exit;
use super::flags::{Input, MomentFlag};
use super::output::{self, ReviewFormat};
use crate::diagnostic::{Diagnostic, Diagnostics, Severity};
use crate::manifest::Resolved;
use crate::render::markdown::Page;
use crate::render::style::count;
use crate::render::{github, json, sarif};
use crate::review::{add_grants, check_policies, lint};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// The output format
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: ReviewFormat,
    /// Fail on a warning too
    #[arg(long)]
    deny_warnings: bool,
    #[command(flatten)]
    moment: MomentFlag,
}

pub(super) fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let now = args.moment.get();
    let mut diagnostics = Diagnostics::default();
    let mut resolved = Resolved::read(&args.input.files, &mut diagnostics);
    add_grants(&mut resolved, Severity::Error, now, &mut diagnostics);
    if !diagnostics.has_errors() {
        lint(&resolved, now, &mut diagnostics);
    }
    for server_users in &resolved.by_server {
        check_policies(&resolved.policies, server_users, now, &mut diagnostics);
    }
    let users = resolved.by_server.iter().map(|server_users| server_users.users.len()).sum();
    let [errors, warnings] = [Severity::Error, Severity::Warning].map(|severity| diagnostics.count(severity));
    let ok = errors == 0 && (warnings == 0 || !args.deny_warnings);
    let summary = format!(
        "Checked {} and {}: {}, {}.",
        count(users, "user"),
        count(resolved.roles.iter().count(), "role"),
        count(errors, "error"),
        count(warnings, "warning")
    );
    args.output.say_diagnostics(&diagnostics);
    let sorted = diagnostics.sorted();
    output::print(&match args.output {
        ReviewFormat::Text => summary + "\n",
        ReviewFormat::Json => json::document(json!({"ok": ok, "users": users, "findings": sorted})),
        ReviewFormat::Markdown => {
            let mut page = Page::new("Manticore manifests");
            page.paragraph(&format!("**{summary}**"));
            page.diagnostics(&sorted, true);
            page.finish("validate")
        }
        ReviewFormat::Github => github::annotations(&sorted),
        ReviewFormat::Sarif => sarif::document(&sorted, &args.input.files),
    })?;
    Ok(if ok { Exit::Done } else { Exit::Failed })
}
