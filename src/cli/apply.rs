//! `apply`.

use super::flags::{DestinationFlags, Input, PruneFlags, SubsetFlags};
use super::output::Format;
use super::plan::PlanOutput;
use super::progress::Terminal;
use super::results::Printer;
use super::running::AuditFlag;
use super::servers::{AllServersFlag, Selected, Servers, job_for};
use super::{Exit, first_login, output, warnings};
use crate::audit::{Source, commit_of};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, some_names};
use crate::plan::Plan;
use crate::reconcile::{Gate, Job, Memory, MissingSecrets, Outcome, Progress, reconcile};
use crate::render::plan;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// Apply only the plan with this digest. With --all-servers, give one for each server, separated by commas
    #[arg(long, value_name = "DIGEST")]
    expect: Option<String>,
    /// Give users the same salts on every node, as distributed tables need. Only for users whose passwords we hold
    #[arg(long, requires = "auth_file")]
    reset_salts: bool,
    #[command(flatten)]
    subset: SubsetFlags,
    #[command(flatten)]
    writing: WritingFlags,
    #[command(flatten)]
    destination: DestinationFlags,
    #[command(flatten)]
    servers: AllServersFlag,
    #[command(flatten)]
    prune: PruneFlags,
}

/// What `apply` and `rotate` share.
#[derive(clap::Args)]
pub(super) struct WritingFlags {
    /// The output format
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    /// Do not ask before dropping a user
    #[arg(short, long)]
    yes: bool,
    /// Fail on a warning too. If the plan has one, nothing is changed
    #[arg(long)]
    deny_warnings: bool,
    #[command(flatten)]
    audit: AuditFlag,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let overrides = args.prune.over(args.destination.overrides()?);
    let servers = Servers {
        input: &args.input,
        destination: &args.destination,
        all: args.servers.all_servers,
        format: (!args.writing.audit.is_stdout()).then_some(args.writing.output),
    };
    let apply_one = async |selected: Selected<'_>, printer: &mut Printer| {
        let Selected { resolved, server_users, .. } = selected;
        let (job, diagnostics) = job_for(selected, &overrides, MissingSecrets::Refuse).await;
        let job = job.map(|job| Job { reset_salts: args.reset_salts, ..job });
        let gate = args.expect.clone().map_or(Gate::Apply, Gate::Expect);
        let exit = converge(job, gate, &args.input, &args.destination, &args.writing, &diagnostics, printer).await?;
        if let Some(server_users) = server_users.filter(|_| exit == Exit::Done) {
            first_login::forget(resolved, server_users, &overrides).await;
        }
        Ok(exit)
    };
    servers.run_for(&args.subset.get(), apply_one).await
}

/// Without a job, it reports the findings that prevented one.
pub(super) async fn converge(
    job: Option<Job>,
    gate: Gate,
    input: &Input,
    destination: &DestinationFlags,
    flags: &WritingFlags,
    diagnostics: &Diagnostics,
    printer: &mut Printer,
) -> Result<Exit, Diagnostic> {
    let Some(job) = job else {
        return PlanOutput { input, job: None, diagnostics, outcome: &Outcome::default() }.print(
            flags.output,
            false,
            printer,
        );
    };
    let trail = flags.audit.open(if job.keeps_rules { Source::Rotate } else { Source::Apply })?;
    if trail.is_stdout() && flags.output != Format::Text {
        return Err(Diagnostic::of_command(
            "`--audit-log -` and `--output` would share standard output",
            "give `--audit-log` a file",
        ));
    }
    let store = destination.store()?;
    // Some warnings come only at the end of a pass, so a preview finds them before anything is changed.
    if flags.deny_warnings {
        let options = job.subset.options(Gate::Preview);
        let mut preview = reconcile(&job, &options, store.as_deref(), &mut Memory::default(), &mut ()).await;
        if warnings::deny(diagnostics, &mut preview) {
            if trail.is_stdout() {
                return Ok(report_aside(diagnostics, &preview));
            }
            let report = PlanOutput { input, job: Some(&job), diagnostics, outcome: &preview };
            return report.print(flags.output, false, printer);
        }
    }
    let commit = commit_of(&input.files);
    let mut terminal = Terminal::new(flags.output == Format::Text && !trail.is_stdout(), flags.yes);
    let options = job.subset.options(gate);
    let mut recorder = trail.observe(&job, commit.as_deref(), &mut terminal);
    let mut outcome = reconcile(&job, &options, store.as_deref(), &mut Memory::default(), &mut recorder).await;
    recorder.finish(&mut outcome);
    let shown = terminal.finish();
    if outcome.progress == Progress::Unapproved {
        outcome.errors.push(match options.gate {
            Gate::Expect(expected) if !outcome.plan.is_approved_by(&expected) => not_expected(&outcome.plan, &expected),
            _ => Diagnostic::error(Code::Interrupted, "the plan was declined", "answer `yes`, or pass `--yes`"),
        });
    }
    if flags.deny_warnings {
        warnings::deny(diagnostics, &mut outcome);
    }
    if trail.is_stdout() {
        return Ok(report_aside(diagnostics, &outcome));
    }
    PlanOutput { input, job: Some(&job), diagnostics, outcome: &outcome }.print(flags.output, shown, printer)
}

/// A digest does not tell what differs, so this names a cause only where it can prove one.
fn not_expected(plan: &Plan, expected: &str) -> Diagnostic {
    let mut message = format!("the plan's digest is {}, not {expected}", plan.digest());
    let (others, users) = plan.without_credential_changes();
    if others.is_approved_by(expected) {
        let users = some_names(users.iter(), 10);
        message += &format!(": in addition to the expected changes, it changes the password or token of {users}");
        let help = "a saved state, or a plan without the secrets, cannot always show that; review this plan, and pass its digest";
        return Diagnostic::error(Code::PlanChanged, message, help);
    }
    message += ": the expected plan has different changes, or is for another server or other nodes";
    Diagnostic::error(Code::PlanChanged, message, "review this plan, and pass its digest")
}

/// Leaves standard output to the audit events.
fn report_aside(diagnostics: &Diagnostics, outcome: &Outcome) -> Exit {
    let has_failed = diagnostics.has_errors() || !outcome.errors.is_empty();
    let diagnostics = crate::render::diagnostics::text(&plan::all_diagnostics(diagnostics, outcome));
    output::say(&(plan::changes(&outcome.plan) + &plan::result(outcome) + &diagnostics));
    if has_failed { Exit::Failed } else { Exit::Done }
}
