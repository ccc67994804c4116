//! `plan`, and the report that it shares with `apply` and `rotate`.

use clap::ValueEnum;

use super::flags::{Input, PruneFlags, StateFlag, TargetFlags, load_job};
use super::{Exit, Failure, output};
use crate::manifest::Findings;
use crate::reconcile::{Job, Memory, Options, Outcome, Secrets, reconcile};
use crate::report::{findings, github, plan, sarif};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// The form of the result
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    /// Exit with 2 when there is anything to do
    #[arg(long)]
    exit_code: bool,
    /// Leave unchecked the passwords whose secrets are not at hand. --state implies it
    #[arg(long)]
    allow_missing_secrets: bool,
    /// Show what `apply --reset-salts` would do
    #[arg(long, requires = "auth_file")]
    reset_salts: bool,
    #[command(flatten)]
    target: TargetFlags,
    #[command(flatten)]
    state: StateFlag,
    #[command(flatten)]
    prune: PruneFlags,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
    Sql,
    Diff,
    Markdown,
    Github,
    Sarif,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Failure> {
    let overrides = args.prune.over(args.state.over(args.target.overrides()?));
    let secrets =
        if args.allow_missing_secrets || args.state.state.is_some() { Secrets::Optional } else { Secrets::Required };
    let mut findings = Findings::default();
    let job = load_job(&args.input.files, args.target.server.as_deref(), &overrides, secrets, &mut findings);
    let job = job.map(|job| Job { reset_salts: args.reset_salts, ..job });
    let mut outcome = Outcome::default();
    if let Some(job) = &job {
        outcome =
            reconcile(job, &Options::default(), args.target.store().as_deref(), &mut Memory::default(), &mut ()).await;
    }
    let report = Report { input: &args.input, job: job.as_ref(), findings: &findings, outcome: &outcome };
    Ok(match report.print(args.output, false)? {
        Exit::Done if args.exit_code && !outcome.plan.is_empty() => Exit::Differs,
        exit => exit,
    })
}

pub(super) struct Report<'a> {
    pub input: &'a Input,
    /// `None` where the findings prevented one.
    pub job: Option<&'a Job>,
    pub findings: &'a Findings,
    pub outcome: &'a Outcome,
}

impl Report<'_> {
    /// `shown` says that the plan's text was printed before it was applied.
    pub(super) fn print(&self, format: Format, shown: bool) -> Result<Exit, Failure> {
        let Self { input, job, findings: found, outcome } = *self;
        let with_changes = || {
            let mut all = found.clone();
            plan::as_findings(outcome, job, &mut all);
            all
        };
        let printed = output::print(&match format {
            Format::Text if shown => plan::result(outcome),
            Format::Text => plan::changes(&outcome.plan) + &plan::result(outcome),
            Format::Json => plan::json(found, outcome),
            Format::Sql => plan::sql(&outcome.plan),
            Format::Diff => plan::unified(outcome),
            Format::Markdown => plan::markdown(found, outcome),
            Format::Github => github::annotations(&plan::diagnostics(&with_changes(), outcome)),
            Format::Sarif => sarif::document(&plan::diagnostics(&with_changes(), outcome), &input.files),
        });
        if matches!(format, Format::Sql | Format::Diff) {
            output::say(&plan::result(outcome));
        }
        // For the reason in `ReviewFormat::say_findings`.
        if format != Format::Github {
            output::say(&findings::text(&plan::diagnostics(found, outcome)));
        }
        printed.map(|()| if found.has_errors() || !outcome.errors.is_empty() { Exit::Failed } else { Exit::Done })
    }
}
