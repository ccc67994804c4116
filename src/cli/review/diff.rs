//! `diff`.

use std::path::PathBuf;

use clap::ValueHint;

use crate::cli::Exit;
use crate::cli::flags::{Input, MomentFlag};
use crate::cli::output::{self, ReviewFormat};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Origin, Severity};
use crate::manifest::{DefaultsFile, GitBase, Manifests, Resolved, Source};
use crate::render::style::count;
use crate::render::{diff, github, sarif};
use crate::review::diff::{Change, Comparison};
use crate::review::{add_grants, check_policies};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("before").required(true))]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    input: Input,
    /// The git revision to compare with, such as origin/main
    #[arg(long, value_name = "REF", group = "before")]
    base: Option<String>,
    /// Or the old manifests: a file, a folder, or `-`. Can be repeated
    #[arg(long, value_name = "PATH", group = "before", value_hint = ValueHint::AnyPath)]
    base_path: Vec<PathBuf>,
    /// Compare with the commit where HEAD branched off --base
    #[arg(long, conflicts_with = "base_path")]
    merge_base: bool,
    /// Where the base has errors, compare with what can be read of it
    #[arg(long)]
    allow_invalid_base: bool,
    /// Assume that `apply` runs with --prune
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    moment: MomentFlag,
    /// The output format
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: ReviewFormat,
    /// Exit with 2 when anything changes
    #[arg(long)]
    exit_code: bool,
    /// The manifests are those that the defaults file names. In the base it may have named others.
    #[arg(long, hide = true)]
    from_defaults: bool,
}

pub(super) fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let mut diagnostics = Diagnostics::default();
    let (changes, names_servers) = compare(args, &mut diagnostics).unzip();
    let names_servers = names_servers.unwrap_or_default();
    let listed = changes.as_deref().unwrap_or_default();
    args.output.say_diagnostics(&diagnostics);
    let sorted = diagnostics.sorted();
    // GitHub shows only the first ten annotations of each level, so the risks come before other warnings.
    let annotate = |write: &dyn Fn(&[&Diagnostic]) -> String| {
        write(&diff::as_diagnostics(listed, names_servers).iter().chain(sorted.iter().copied()).collect::<Vec<_>>())
    };
    output::print(&match args.output {
        ReviewFormat::Text => changes.as_deref().map(|changes| diff::text(changes, names_servers)).unwrap_or_default(),
        ReviewFormat::Json => diff::json(listed, &sorted),
        ReviewFormat::Markdown => diff::markdown(changes.as_deref(), names_servers, &sorted),
        ReviewFormat::Github => annotate(&github::annotations),
        ReviewFormat::Sarif => annotate(&|all| sarif::document(all, &args.input.files)),
    })?;
    Ok(match args.exit_code && listed.iter().any(Change::has_effect) {
        _ if diagnostics.has_errors() => Exit::Failed,
        true => Exit::Differs,
        false => Exit::Done,
    })
}

/// The changes, and whether each must name its server. A violation of a policy is an error, but they are still returned.
fn compare(args: &Args, diagnostics: &mut Diagnostics) -> Option<(Vec<Change>, bool)> {
    let files = &args.input.files;
    let now = args.moment.get();
    let mut of_base = Diagnostics::default();
    let (old_sources, deleted) =
        read_base(args, &mut of_base, diagnostics).map_err(|error| diagnostics.push(error)).ok()?;
    let paths: Vec<_> = files.iter().filter(|path| !deleted.contains(path)).cloned().collect();
    let new_sources = Source::read_all(&paths, diagnostics);
    let old = Manifests::load(&old_sources, &mut of_base);
    let new = Manifests::load(&new_sources, diagnostics);
    // Either side may be empty: a folder can be new in this branch, or be deleted by it.
    if old.is_empty() && !of_base.has_errors() {
        new.require_some(files, diagnostics);
    }
    let (mut base, mut head) = rayon::join(|| Resolved::new(old, &mut of_base), || Resolved::new(new, diagnostics));
    add_grants(&mut base, Severity::Warning, now, &mut of_base);
    report_base_errors(&of_base, args.allow_invalid_base, diagnostics);
    if diagnostics.has_errors() {
        return None;
    }
    add_grants(&mut head, Severity::Error, now, diagnostics);
    for server_users in &head.by_server {
        check_policies(&head.policies, server_users, now, diagnostics);
    }
    let comparison = Comparison { base: &base, head: &head, now, prune: args.prune };
    for note in comparison.notes() {
        diagnostics.push(note);
    }
    Some((comparison.changes(), comparison.has_environments()))
}

/// The base's files, and the paths of `-f` that only the base has.
fn read_base(
    args: &Args,
    of_base: &mut Diagnostics,
    diagnostics: &mut Diagnostics,
) -> Result<(Vec<Source>, Vec<PathBuf>), Diagnostic> {
    let Some(revision) = &args.base else {
        if let Some(missing) = args.base_path.iter().find(|path| path.as_os_str() != "-" && !path.exists()) {
            let help = "check the path; if the manifests are all new, name an empty folder";
            return Err(Diagnostic::error(Code::UnreadableBase, format!("there is no {}", missing.display()), help));
        }
        return Ok((Source::read_all(&args.base_path, of_base), Vec::new()));
    };
    let base = GitBase { revision, merge_base: args.merge_base };
    let named_in_base = match DefaultsFile::find().filter(|_| args.from_defaults) {
        Some(file) => manifests_in_base(&base, &file, of_base, diagnostics)?,
        None => None,
    };
    let tree = base.read(named_in_base.as_ref().unwrap_or(&args.input.files), of_base)?;
    if tree.has_diverged {
        let message = format!("`{revision}` has commits that HEAD lacks, and any change in them shows here in reverse");
        diagnostics.warning(Code::DivergedBase, Origin::default(), message, "pass `--merge-base`, or rebase");
    }
    Ok((tree.sources, tree.present.into_iter().filter(|path| path.symlink_metadata().is_err()).collect()))
}

/// Otherwise a change to the defaults file could add users or leave out a policy, and the review would show nothing.
fn manifests_in_base(
    base: &GitBase,
    file: &DefaultsFile,
    of_base: &mut Diagnostics,
    diagnostics: &mut Diagnostics,
) -> Result<Option<Vec<PathBuf>>, Diagnostic> {
    let tree = base.read(&[file.path()], of_base)?;
    let old = tree.sources.first().and_then(|source| file.parse(source, of_base));
    let Some((old, new)) = old.zip(file.read(diagnostics)) else { return Ok(None) };
    let changes = [
        ("server", old.server != new.server),
        ("authFile", old.auth_file != new.auth_file),
        ("secretsDir", old.secrets_dir != new.secrets_dir),
        ("secretsStore", old.secrets_store != new.secrets_store),
    ];
    for (field, _) in changes.into_iter().filter(|(_, has_changed)| *has_changed) {
        let help = "check it, since it decides where `apply` writes";
        diagnostics.warning(Code::DefaultsChanged, new.origin.field(field), format!("`{field}` changes"), help);
    }
    Ok(Some(old.manifests).filter(|paths| !paths.is_empty()))
}

/// Manifests with an error were never applied, so they say little about what the server has.
fn report_base_errors(of_base: &Diagnostics, is_allowed: bool, diagnostics: &mut Diagnostics) {
    let Some(first) = of_base.iter().find(|diagnostic| diagnostic.severity == Severity::Error) else { return };
    let errors = count(of_base.count(Severity::Error), "error");
    let message = format!("the base has {errors}, such as at {}: {}", first.origin, first.message);
    let (severity, help) = match is_allowed {
        true => (Severity::Warning, "this diff may be incomplete; compare with the last revision that was applied too"),
        false => (Severity::Error, "compare with the last revision that was applied, or pass `--allow-invalid-base`"),
    };
    diagnostics.add(severity, Code::InvalidBase, Origin::default(), message, help);
}
