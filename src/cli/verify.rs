//! `verify`.

use std::collections::HashSet;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use jiff::Timestamp;

use super::flags::{DestinationFlags, Input};
use super::output::Format;
use super::results::Printer;
use super::servers::{AllServersFlag, Selected, Servers};
use super::{Exit, first_login, output};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::{Resolved, ServerUsers};
use crate::reconcile::{Job, Memory, MissingSecrets, Options, Overrides, Storage, prepare, reconcile};
use crate::render::{self, diagnostics, github, sarif};
use crate::verify::{FINDINGS, Verification, verify};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// The output format
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    /// Exit with 2 when there is a finding other than a note
    #[arg(long)]
    exit_code: bool,
    /// Accept the findings with this code. Can be repeated
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = finding_code())]
    ignore: Vec<Code>,
    /// The nodes' HTTP port, to check its search route. Without TLS, one user's password is sent to it unencrypted
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    http_port: Option<u16>,
    #[command(flatten)]
    destination: DestinationFlags,
    #[command(flatten)]
    servers: AllServersFlag,
}

fn finding_code() -> impl TypedValueParser<Value = Code> {
    PossibleValuesParser::new(FINDINGS.map(Code::as_str))
        .try_map(|text| FINDINGS.into_iter().find(|code| code.as_str() == text).ok_or("there is no such finding"))
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let servers = Servers {
        input: &args.input,
        destination: &args.destination,
        all: args.servers.all_servers,
        format: Some(args.output),
    };
    servers.run(async |selected: Selected<'_>, printer: &mut Printer| verify_one(args, selected, printer).await).await
}

async fn verify_one(args: &Args, selected: Selected<'_>, printer: &mut Printer) -> Result<Exit, Diagnostic> {
    let Selected { resolved, server_users, diagnostics: mut of_input, .. } = selected;
    let (job, mut verification) = check(args, resolved, server_users, &mut of_input).await?.unzip();
    let verification = verification.get_or_insert_default();
    verification.ignore(&args.ignore);

    let all = render::verify::all_diagnostics(&of_input, verification);
    let notes = render::verify::unchecked_as_notes(verification);
    let with_notes = || all.iter().copied().chain(&notes).collect::<Vec<_>>();
    // A runner reads standard error too, and would take a name in a finding for a workflow command.
    if args.output != Format::Github {
        output::say(&diagnostics::text(&all));
    }
    printer.print(&match args.output {
        Format::Text => render::verify::text(verification),
        Format::Json => render::verify::json(&of_input, verification),
        Format::Sql => corrections(args, job.as_ref(), verification).await?,
        Format::Diff => render::verify::unified(verification),
        Format::Markdown => render::verify::markdown(&of_input, verification),
        Format::Github => github::annotations(&with_notes()),
        Format::Sarif => sarif::document(&with_notes(), &args.input.files),
    })?;
    if matches!(args.output, Format::Sql | Format::Diff) {
        output::say(&render::verify::text(verification));
    }
    Ok(if of_input.has_errors() || verification.has_failed() {
        Exit::Failed
    } else if args.exit_code && verification.warning_count() > 0 {
        Exit::Differs
    } else {
        Exit::Done
    })
}

/// `None` where the input has an error.
async fn check(
    args: &Args,
    resolved: &Resolved,
    declared: Option<&ServerUsers>,
    diagnostics: &mut Diagnostics,
) -> Result<Option<(Job, Verification)>, Diagnostic> {
    let Some(declared) = declared else { return Ok(None) };
    // Only a running server can be logged in to, so an auth file among the flags is not used.
    let overrides = Overrides { storage: Storage::Server, ..args.destination.overrides()? };
    let has_listed_nodes = declared.server.as_ref().is_some_and(|server| !server.endpoints.is_empty());
    if !diagnostics.has_errors() && (overrides.no_reload || (overrides.endpoints.is_empty() && !has_listed_nodes)) {
        let help = "list `endpoints` in a ManticoreServer or pass `--endpoint`, and leave out `--no-reload`";
        diagnostics.push(Diagnostic::error(Code::NoTarget, "`verify` logs in, so it needs a running server", help));
        return Ok(None);
    }
    let overrides = first_login::choose(resolved, declared, &overrides, diagnostics).await;
    let job =
        prepare(&resolved.secrets, declared, &overrides, MissingSecrets::LeaveUnchecked, Timestamp::now(), diagnostics);
    if diagnostics.has_errors() {
        return Ok(None);
    }
    let verification = verify(&job, &declared.users, args.destination.store()?.as_deref(), args.http_port).await;
    Ok(Some((job, verification)))
}

/// The part of the plan that is about the users whose access differs.
async fn corrections(args: &Args, job: Option<&Job>, verification: &Verification) -> Result<String, Diagnostic> {
    let Some(job) = job.filter(|_| !verification.differences.is_empty()) else { return Ok(String::new()) };
    let store = args.destination.store()?;
    let mut outcome = reconcile(job, &Options::default(), store.as_deref(), &mut Memory::default(), &mut ()).await;
    let differing: HashSet<_> = verification.differences.iter().map(|difference| &difference.user).collect();
    for node in &mut outcome.plan.nodes {
        node.changes.retain(|change| differing.contains(&change.user));
    }
    output::say(&diagnostics::text(&outcome.errors.iter().collect::<Vec<_>>()));
    Ok(render::plan::sql(&outcome.plan))
}
