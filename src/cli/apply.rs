//! `apply`.

use super::flags::{DestinationFlags, Input, PruneFlags, load_job};
use super::plan::{Format, PlanOutput};
use super::progress::Terminal;
use super::running::AuditFlag;
use super::{Exit, output};
use crate::audit::{Source, commit_of};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::reconcile::{Gate, Job, Memory, MissingSecrets, Options, Outcome, Progress, reconcile};
use crate::report::plan;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// Apply only the plan with this digest
    #[arg(long, value_name = "DIGEST")]
    expect: Option<String>,
    /// Give the users whose passwords we hold the salts that every node derives
    #[arg(long, requires = "auth_file")]
    reset_salts: bool,
    #[command(flatten)]
    writing: WritingFlags,
    #[command(flatten)]
    destination: DestinationFlags,
    #[command(flatten)]
    prune: PruneFlags,
}

/// What `apply` and `rotate` share.
#[derive(clap::Args)]
pub(super) struct WritingFlags {
    /// The form of the result
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    /// Do not ask before dropping a user
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    audit: AuditFlag,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let overrides = args.prune.over(args.destination.overrides()?);
    let mut diagnostics = Diagnostics::default();
    let job = load_job(
        &args.input.files,
        args.destination.server.as_deref(),
        &overrides,
        MissingSecrets::Refuse,
        &mut diagnostics,
    );
    let job = job.map(|job| Job { reset_salts: args.reset_salts, ..job });
    converge(
        job,
        args.expect.clone().map_or(Gate::Apply, Gate::Expect),
        &args.input,
        &args.destination,
        &args.writing,
        &diagnostics,
    )
    .await
}

/// Without a job, it reports the findings that prevented one.
pub(super) async fn converge(
    job: Option<Job>,
    gate: Gate,
    input: &Input,
    destination: &DestinationFlags,
    flags: &WritingFlags,
    diagnostics: &Diagnostics,
) -> Result<Exit, Diagnostic> {
    let Some(job) = job else {
        return PlanOutput { input, job: None, diagnostics, outcome: &Outcome::default() }.print(flags.output, false);
    };
    let trail = flags.audit.open(if job.rotates_now().is_some() { Source::Rotate } else { Source::Apply })?;
    if trail.is_stdout() && flags.output != Format::Text {
        return Err(Diagnostic::of_command(
            "`--audit-log -` and `--output` would share standard output",
            "give `--audit-log` a file",
        ));
    }
    let commit = commit_of(&input.files);
    let mut terminal = Terminal::new(flags.output == Format::Text && !trail.is_stdout(), flags.yes);
    let options = Options { gate, ..Options::default() };
    let mut recorder = trail.observe(&job, commit.as_deref(), &mut terminal);
    let mut outcome =
        reconcile(&job, &options, destination.store().as_deref(), &mut Memory::default(), &mut recorder).await;
    recorder.finish(&mut outcome);
    let shown = terminal.finish();
    if outcome.progress == Progress::Unapproved {
        outcome.errors.push(match options.gate {
            Gate::Expect(expected) if !expected.trim().eq_ignore_ascii_case(&outcome.plan.digest()) => {
                let message = format!(
                    "the plan's digest is {}, not {expected}: the manifests or the server have changed",
                    outcome.plan.digest()
                );
                Diagnostic::error(Code::PlanChanged, message, "review this plan, and pass its digest")
            }
            _ => Diagnostic::error(Code::Interrupted, "the plan was declined", "answer `yes`, or pass `--yes`"),
        });
    }
    if let Some(user) = job.rotates_now().filter(|_| outcome.plan.is_empty() && outcome.errors.is_empty()) {
        outcome.errors.push(Diagnostic::error(
            Code::NotConverged,
            format!("user `{user}` is not on the server yet"),
            "run `apply` first",
        ));
    }
    if trail.is_stdout() {
        return Ok(report_aside(diagnostics, &outcome));
    }
    PlanOutput { input, job: Some(&job), diagnostics, outcome: &outcome }.print(flags.output, shown)
}

/// Leaves standard output to the audit events.
fn report_aside(diagnostics: &Diagnostics, outcome: &Outcome) -> Exit {
    let diagnostics = crate::report::diagnostics::text(&plan::all_diagnostics(diagnostics, outcome));
    output::say(&(plan::changes(&outcome.plan) + &plan::result(outcome) + &diagnostics));
    if outcome.errors.is_empty() { Exit::Done } else { Exit::Failed }
}
