//! `diff`.

use std::path::PathBuf;

use clap::ValueHint;

use crate::cli::flags::{Input, MomentFlag};
use crate::cli::output::{self, ReviewFormat};
use crate::cli::{Exit, Failure};
use crate::manifest::{Findings, GitBase, GitError, Manifests, Origin, Resolved, Severity, Source};
use crate::report::findings::Diagnostic;
use crate::report::style::count;
use crate::report::{diff, github, sarif};
use crate::review::check_policies;
use crate::review::diff::{Change, Comparison};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("before").required(true))]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    input: Input,
    /// The git revision to compare with, such as origin/main
    #[arg(long, value_name = "REF", group = "before")]
    base: Option<String>,
    /// Or the old manifests: a file, a folder, or `-`. Repeats
    #[arg(long, value_name = "PATH", group = "before", value_hint = ValueHint::AnyPath)]
    base_path: Vec<PathBuf>,
    /// Compare with the commit where HEAD branched off --base
    #[arg(long, conflicts_with = "base_path")]
    merge_base: bool,
    /// Where the base has errors, compare with what can be read of it
    #[arg(long)]
    allow_invalid_base: bool,
    /// Take it that `apply` runs with --prune
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    moment: MomentFlag,
    /// The form of the result
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: ReviewFormat,
    /// Exit with 2 when anything changes
    #[arg(long)]
    exit_code: bool,
}

pub(super) fn run(args: &Args) -> Result<Exit, Failure> {
    let mut findings = Findings::default();
    let changes = compare(args, &mut findings);
    let listed = changes.as_deref().unwrap_or_default();
    args.output.say_findings(&findings);
    if matches!(args.output, ReviewFormat::Github | ReviewFormat::Sarif) {
        diff::as_findings(listed, &mut findings);
    }
    let diagnostics = Diagnostic::of_findings(&findings);
    output::print(&match args.output {
        ReviewFormat::Text => changes.as_deref().map(diff::text).unwrap_or_default(),
        ReviewFormat::Json => diff::json(listed, &diagnostics),
        ReviewFormat::Markdown => diff::markdown(changes.as_deref(), &diagnostics),
        ReviewFormat::Github => github::annotations(&diagnostics),
        ReviewFormat::Sarif => sarif::document(&diagnostics, &args.input.files),
    })?;
    Ok(match args.exit_code && listed.iter().any(Change::has_effect) {
        _ if findings.has_errors() => Exit::Failed,
        true => Exit::Differs,
        false => Exit::Done,
    })
}

/// A broken policy is an error, and still has a diff.
fn compare(args: &Args, findings: &mut Findings) -> Option<Vec<Change>> {
    let (files, now, mut of_base) = (&args.input.files, args.moment.get(), Findings::default());
    let (old_sources, deleted) = read_base(args, &mut of_base, findings)
        .map_err(|GitError { message, help }| findings.error("unreadable-base", Origin::default(), message, help))
        .ok()?;
    let paths: Vec<_> = files.iter().filter(|path| !deleted.contains(path)).cloned().collect();
    let new_sources = Source::read_all(&paths, findings);
    let (old, new) = (Manifests::load(&old_sources, &mut of_base), Manifests::load(&new_sources, findings));
    // Either side may be empty: a folder can be new in this branch, or be deleted by it.
    if old.is_empty() && !of_base.has_errors() {
        new.require_some(files, findings);
    }
    let (base, head) = rayon::join(|| Resolved::new(old, &mut of_base), || Resolved::new(new, findings));
    report_base_errors(&of_base, args.allow_invalid_base, findings);
    if findings.has_errors() {
        return None;
    }
    head.sites.iter().for_each(|site| check_policies(&head.policies, site, now, findings));
    Some(Comparison { base: &base, head: &head, now, prune: args.prune }.changes())
}

/// With its files come the paths of `-f` that only the base has.
fn read_base(
    args: &Args,
    of_base: &mut Findings,
    findings: &mut Findings,
) -> Result<(Vec<Source>, Vec<PathBuf>), GitError> {
    let Some(revision) = &args.base else {
        if let Some(missing) = args.base_path.iter().find(|path| path.as_os_str() != "-" && !path.exists()) {
            let help = "check the path; if the manifests are all new, name an empty folder".to_owned();
            return Err(GitError { message: format!("there is no {}", missing.display()), help });
        }
        return Ok((Source::read_all(&args.base_path, of_base), Vec::new()));
    };
    let tree = GitBase { revision, merge_base: args.merge_base }.read(&args.input.files, of_base)?;
    if tree.has_diverged {
        let message = format!("`{revision}` has commits that HEAD lacks, and any change in them shows here in reverse");
        findings.warning("diverged-base", Origin::default(), message, "pass `--merge-base`, or rebase");
    }
    Ok((tree.sources, tree.present.into_iter().filter(|path| path.symlink_metadata().is_err()).collect()))
}

/// Manifests with an error were never applied, so they say little about what the server has.
fn report_base_errors(of_base: &Findings, is_allowed: bool, findings: &mut Findings) {
    let Some(first) = of_base.iter().find(|finding| finding.severity == Severity::Error) else { return };
    let errors = count(of_base.count(Severity::Error), "error");
    let message = format!("the base has {errors}, such as at {}: {}", first.origin, first.message);
    let (severity, help) = match is_allowed {
        true => (Severity::Warning, "this diff may be incomplete; compare with the last revision that was applied too"),
        false => (Severity::Error, "compare with the last revision that was applied, or pass `--allow-invalid-base`"),
    };
    findings.add(severity, "invalid-base", Origin::default(), message, help);
}
