//! `init`.

mod files;
mod server;
mod workflows;

use std::path::{Path, PathBuf};

use self::files::Files;
use self::server::{NewServer, SCHEMA_FILE};
use self::workflows::Ci;
use super::flags::DestinationFlags;
use super::{Exit, defaults, output};
use crate::access::printable;
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity};
use crate::manifest::kinds::{editor_schema, may_share_namespace};
use crate::manifest::yaml::scalar;
use crate::manifest::{
    DEFAULTS_FILE, Defaults, DefaultsFile, Manifests, Resolved, ServerUsers, Source, repository_depth,
};

/// Takes the place of a server until there is one.
const FIRST_AUTH_FILE: &str = "auth/auth.json";

#[derive(clap::Args)]
#[command(mut_arg("server", |server| server.help("A name for the server, as NAME or NAMESPACE/NAME [default: search]")))]
pub(super) struct Args {
    /// Also write the pipelines that review, apply, end temporary access and look for drift
    #[arg(long, value_name = "SYSTEM")]
    ci: Option<Ci>,
    /// Turn permissions that several users share into roles
    #[arg(long)]
    roles: bool,
    #[command(flatten)]
    destination: DestinationFlags,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let mut diagnostics = Diagnostics::default();
    let report = write_all(args, &mut diagnostics).await;
    output::say_diagnostics(&diagnostics);
    report?.map_or(Ok(Exit::Failed), |report| output::print(&report).map(|()| Exit::Done))
}

/// Returns what was done, or `None` after an error among the diagnostics.
async fn write_all(args: &Args, diagnostics: &mut Diagnostics) -> Result<Option<String>, Diagnostic> {
    let flags = &args.destination;
    let overrides = flags.overrides()?;
    let named = ServerUsers::named(flags.server.as_deref().unwrap_or("search"))?;
    let file = DefaultsFile::find();
    check_place(args, file.as_ref())?;
    let defaults = file.as_ref().map_or_else(|| Some(first_defaults(flags)), |file| defaults::read(file, diagnostics));
    let Some(mut defaults) = defaults else { return Ok(None) };
    let folder = folder_for_manifests(flags, &defaults)?;

    let paths: Vec<_> = defaults.manifests.iter().filter(|path| path.exists()).cloned().collect();
    let mut sources = Source::read_all(&paths, diagnostics);
    let existing = resolve(&sources, diagnostics);
    let declared: Vec<_> =
        existing.by_server.iter().filter(|server| server.server.is_some() || !server.users.is_empty()).collect();
    let same = declared.iter().find(|other| {
        other.name == named.name && may_share_namespace(other.namespace.as_deref(), named.namespace.as_deref())
    });
    if let Some(same) = same.filter(|_| !flags.endpoints.is_empty()) {
        let help = "run `import --undeclared` for its new users, or name another server with `--server`; two of one \
                    name each need a namespace, as staging/search and prod/search have";
        return Err(Diagnostic::of_command(format!("server `{}` is declared already", same.full_name()), help));
    }

    let mut files = Files::default();
    let mut summary = String::new();
    let mut next = String::from("manticore-auth plan");
    if declared.is_empty() || same.is_none() && (flags.server.is_some() || !flags.endpoints.is_empty()) {
        let name = named.full_name();
        let Some(server) = NewServer::read(named, &overrides, diagnostics).await else { return Ok(None) };
        for source in server.manifests(&folder, &existing, args.roles, diagnostics) {
            files.add(&source.name, &*source.text);
            sources.push(source);
        }
        resolve(&sources, diagnostics);
        summary = server.summary() + &server.keep_secrets(defaults.secrets_dir.as_deref(), &mut files, diagnostics);
        if file.is_some() {
            next += &format!(" --server {name}");
            next.extend(flags.auth_file.iter().map(|path| format!(" --auth-file {}", path.display())));
        } else if flags.endpoints.is_empty() && flags.auth_file.is_none() {
            defaults.auth_file = Some(FIRST_AUTH_FILE.into());
            files.hide_from_git(Path::new(FIRST_AUTH_FILE).parent().unwrap_or(Path::new("")));
        }
        defaults.server = Some(name);
    }
    let text = defaults_text(&defaults);
    if file.is_none() {
        DefaultsFile::in_working_folder()
            .parse(&Source { name: DEFAULTS_FILE.into(), text: text.as_str().into() }, diagnostics);
    }
    files.add_unless_present(DEFAULTS_FILE, text);
    files.add_unless_present(folder.join(SCHEMA_FILE), format!("{:#}\n", editor_schema()));
    for (path, text) in args.ci.iter().flat_map(|ci| ci.files(&defaults.manifests)) {
        files.add_unless_present(path, text);
    }
    if diagnostics.has_errors() {
        return Ok(None);
    }
    if args.ci.is_some() && defaults.secrets_store.is_none() {
        let message = "the jobs that reach a server need its secrets, and a runner does not have the secrets folder";
        let help =
            format!("move them to a Vault with `copy-secrets`, and name it as `secretsStore` in {DEFAULTS_FILE}");
        diagnostics.push(Diagnostic::warning(Code::MissingSecret, message, help));
    }
    Ok(Some(format!("{}\n{summary}No server was changed. Next, run: {}\n", files.write()?, printable(&next))))
}

fn check_place(args: &Args, file: Option<&DefaultsFile>) -> Result<(), Diagnostic> {
    if let Some(above) = file.filter(|file| !file.is_in_working_folder()) {
        let message = format!("this folder already takes its defaults from {}", above.path().display());
        return Err(Diagnostic::of_command(message, "run `init` in the folder of that file"));
    }
    if args.ci.is_some() && repository_depth().is_some_and(|depth| depth > 0) {
        let message = "pipelines are found and run in the repository's root";
        return Err(Diagnostic::of_command(message, "run `init` there, or leave out `--ci`"));
    }
    Ok(())
}

fn first_defaults(flags: &DestinationFlags) -> Defaults {
    Defaults {
        manifests: vec!["manifests".into()],
        server: flags.server.clone(),
        auth_file: flags.auth_file.clone(),
        secrets_dir: flags.secrets_dir.clone().or_else(|| flags.secrets_store.is_none().then(|| "secrets".into())),
        secrets_store: flags.secrets_store.clone(),
        ..Defaults::default()
    }
}

/// A defaults file that exists is never changed, so the flags must agree with it.
fn folder_for_manifests(flags: &DestinationFlags, defaults: &Defaults) -> Result<PathBuf, Diagnostic> {
    if (flags.secrets_dir.is_some() || flags.secrets_store.is_some())
        && (&flags.secrets_dir, &flags.secrets_store) != (&defaults.secrets_dir, &defaults.secrets_store)
    {
        let message = format!("{DEFAULTS_FILE} does not keep the secrets where the flag says");
        return Err(Diagnostic::of_command(message, "leave out the flag, or edit the file first"));
    }
    defaults.manifests.iter().find(|path| !path.is_file()).cloned().ok_or_else(|| {
        Diagnostic::of_command(format!("{DEFAULTS_FILE} names no folder of manifests"), "add one to `manifests`")
    })
}

/// Only errors are reported. `validate` shows the rest.
fn resolve(sources: &[Source], diagnostics: &mut Diagnostics) -> Resolved {
    let mut found = Diagnostics::default();
    let resolved = Resolved::new(Manifests::load(sources, &mut found), &mut found);
    for error in found.iter().filter(|diagnostic| diagnostic.severity == Severity::Error) {
        diagnostics.push(error.clone());
    }
    resolved
}

fn defaults_text(defaults: &Defaults) -> String {
    let path = |path: &PathBuf| scalar(&path.to_string_lossy());
    let mut text = format!(
        "# Defaults for the flags of manticore-auth. Paths are relative to this file.\nmanifests: [{}]\n",
        defaults.manifests.iter().map(path).collect::<Vec<_>>().join(", ")
    );
    text.extend(defaults.server.iter().map(|name| format!("server: {}\n", scalar(name))));
    if defaults.auth_file.as_deref() == Some(Path::new(FIRST_AUTH_FILE)) {
        text += "# For the server's first start. Remove this line when you list its `endpoints`.\n";
    }
    text.extend(defaults.auth_file.iter().map(|file| format!("authFile: {}\n", path(file))));
    text.extend(defaults.secrets_dir.iter().map(|folder| format!("secretsDir: {}\n", path(folder))));
    text.extend(defaults.secrets_store.iter().map(|url| format!("secretsStore: {}\n", scalar(url))));
    text
}
