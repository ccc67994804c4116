//! Runs `plan`, `apply` or `verify` on one server of the manifests, or on each in turn.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::flags::Input;
use super::output::Format;
use super::{Exit, first_login, output};
use crate::access::printable;
use crate::diagnostic::{Diagnostic, Diagnostics, Severity};
use crate::manifest::{Resolved, ServerUsers};
use crate::reconcile::{Job, MissingSecrets, Overrides, Subset, prepare};
use crate::render::style::{STRONG, count, paint};
use crate::render::{self, markdown, sarif};
use crate::review::{check_policies, check_user, read_with_grants};

#[derive(clap::Args)]
#[command(next_help_heading = "Target (overrides the manifests' ManticoreServer)")]
pub(super) struct AllServersFlag {
    /// Take every server of the manifests in turn. One that fails does not stop the others
    #[arg(long, conflicts_with_all = ["server", "endpoints", "auth_file"])]
    pub all_servers: bool,
}

/// Which servers a command is for, and how it prints its results.
pub(super) struct Servers<'a> {
    pub input: &'a Input,
    pub name: Option<&'a str>,
    pub all: bool,
    /// `None` where standard output is taken by something else.
    pub format: Option<Format>,
}

/// One server's share of the manifests.
pub(super) struct Selected<'a> {
    pub resolved: &'a Resolved,
    /// `None` where the diagnostics say why there is no such server.
    pub server_users: Option<&'a ServerUsers>,
    pub subset: &'a Subset,
    pub diagnostics: Diagnostics,
}

/// Where one server's result goes. JSON and SARIF for several servers are kept back, to be printed as one document.
#[derive(Default)]
pub(super) struct Printer {
    kept: Option<String>,
}

impl Printer {
    pub fn print(&mut self, text: &str) -> Result<(), Diagnostic> {
        let Some(kept) = &mut self.kept else { return output::print(text) };
        kept.push_str(text);
        Ok(())
    }
}

impl Servers<'_> {
    pub async fn run(
        &self,
        command: impl AsyncFn(Selected<'_>, &mut Printer) -> Result<Exit, Diagnostic>,
    ) -> Result<Exit, Diagnostic> {
        self.run_for(&Subset::default(), command).await
    }

    pub async fn run_for(
        &self,
        subset: &Subset,
        command: impl AsyncFn(Selected<'_>, &mut Printer) -> Result<Exit, Diagnostic>,
    ) -> Result<Exit, Diagnostic> {
        let mut diagnostics = Diagnostics::default();
        let resolved = read_with_grants(&self.input.files, Timestamp::now(), &mut diagnostics);
        let servers = self.select(&resolved, subset, &mut diagnostics);
        let exit = if self.all {
            self.run_on_all(&resolved, &servers, subset, diagnostics, command).await
        } else {
            let selected =
                Selected { resolved: &resolved, server_users: servers.first().copied(), subset, diagnostics };
            command(selected, &mut Printer::default()).await
        };
        // Freeing ten thousand users takes as long as planning for them.
        rayon::spawn(|| drop(resolved));
        exit
    }

    /// Empty where the diagnostics say why nothing may be done.
    fn select<'a>(
        &self,
        resolved: &'a Resolved,
        subset: &Subset,
        diagnostics: &mut Diagnostics,
    ) -> Vec<&'a ServerUsers> {
        let servers = match self.all {
            // A manifest with an error may be meant for any server, and under `prune` that server would drop its user.
            true if diagnostics.has_errors() && subset.is_whole() => Vec::new(),
            true => Vec::from_iter(&resolved.by_server),
            false => Vec::from_iter(resolved.server_users(self.name, diagnostics)),
        };
        let unknown = if servers.is_empty() { Vec::new() } else { subset.unknown_users(&servers) };
        let has_typo = !unknown.is_empty();
        unknown.into_iter().for_each(|error| diagnostics.push(error));
        servers.into_iter().filter(|server_users| !has_typo && subset.concerns(server_users)).collect()
    }

    async fn run_on_all(
        &self,
        resolved: &Resolved,
        servers: &[&ServerUsers],
        subset: &Subset,
        mut of_input: Diagnostics,
        command: impl AsyncFn(Selected<'_>, &mut Printer) -> Result<Exit, Diagnostic>,
    ) -> Result<Exit, Diagnostic> {
        let servers = if servers.is_empty() { vec![None] } else { servers.iter().copied().map(Some).collect() };
        let is_one_document = matches!(self.format, Some(Format::Json | Format::Sarif));
        let mut results = Vec::new();
        for server_users in servers {
            let name = server_users.map(ServerUsers::full_name);
            if let Some(name) = &name {
                self.print_heading(name, results.is_empty())?;
            }
            // The warnings about the files are shown once, with the first server.
            let diagnostics = std::mem::take(&mut of_input);
            for error in diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error) {
                of_input.push(error.clone());
            }
            let selected = Selected { resolved, server_users, subset, diagnostics };
            let mut printer = Printer { kept: is_one_document.then(String::new) };
            let exit = command(selected, &mut printer).await.unwrap_or_else(|failure| {
                output::say_failure(&failure);
                Exit::Failed
            });
            results.push(ServerResult { name, exit, document: printer.kept.unwrap_or_default() });
        }
        let failed: Vec<_> = results.iter().filter(|result| result.exit == Exit::Failed).collect();
        match self.format {
            Some(Format::Json) => output::print(&joined_json(&results, failed.is_empty()))?,
            Some(Format::Sarif) => {
                output::print(&sarif::joined(results.iter().map(|result| result.document.as_str())))?
            }
            _ => {}
        }
        let names: Vec<_> = failed.iter().filter_map(|result| result.name.as_deref()).map(printable).collect();
        if !names.is_empty() && self.format != Some(Format::Github) {
            output::say(&format!(
                "{} of {} failed: {}\n",
                names.len(),
                count(results.len(), "server"),
                names.join(", ")
            ));
        }
        let has = |exit| results.iter().any(|result| result.exit == exit);
        Ok([Exit::Failed, Exit::Differs].into_iter().find(|exit| has(*exit)).unwrap_or(Exit::Done))
    }

    fn print_heading(&self, name: &str, is_first: bool) -> Result<(), Diagnostic> {
        let gap = if is_first { "" } else { "\n" };
        let title = format!("Server {}", printable(name));
        match self.format {
            Some(Format::Text) => output::print(&format!("{gap}{}\n", paint(STRONG.underline(), title))),
            Some(Format::Sql) => output::print(&format!("{gap}-- {title}\n")),
            Some(Format::Diff) => output::print(&format!("{gap}# {title}\n")),
            Some(Format::Markdown) => output::print(&format!("{gap}## Server {}\n\n", markdown::code(name))),
            Some(Format::Github) => Ok(()),
            Some(Format::Json | Format::Sarif) | None => {
                output::say(&format!("{title}\n"));
                Ok(())
            }
        }
    }
}

/// The job for the selected server, unless an error among the diagnostics that come with it forbids that.
pub(super) async fn job_for(
    selected: Selected<'_>,
    overrides: &Overrides,
    secrets: MissingSecrets,
) -> (Option<Job>, Diagnostics) {
    let Selected { resolved, server_users, subset, mut diagnostics } = selected;
    let Some(server_users) = server_users else { return (None, diagnostics) };
    let now = Timestamp::now();
    if subset.is_whole() {
        check_policies(&resolved.policies, server_users, now, &mut diagnostics);
    } else if !subset.losses_only {
        for user in server_users.users.iter().filter(|user| subset.has(&user.username)) {
            check_user(&resolved.policies, server_users.namespace.as_deref(), user, now, &mut diagnostics);
        }
    }
    let make_job = |overrides: &Overrides, diagnostics: &mut Diagnostics| {
        let mut prepared = Diagnostics::default();
        let job = prepare(&resolved.secrets, server_users, overrides, secrets, now, &mut prepared);
        subset.narrow(job, server_users, prepared, diagnostics)
    };
    // No login is tried beside an error that stops the run.
    let is_excused =
        diagnostics.has_errors() && !subset.is_whole() && make_job(overrides, &mut diagnostics.clone()).is_some();
    let mut notes = Diagnostics::default();
    let of_login = if is_excused { &mut notes } else { &mut diagnostics };
    let overrides = first_login::choose(resolved, server_users, overrides, of_login).await;
    diagnostics.append(notes);
    (make_job(&overrides, &mut diagnostics), diagnostics)
}

struct ServerResult {
    name: Option<String>,
    exit: Exit,
    document: String,
}

/// Each server's usual document, under its full name.
fn joined_json(results: &[ServerResult], ok: bool) -> String {
    let of_server = |result: &ServerResult| {
        let mut document: Value = serde_json::from_str(&result.document).unwrap_or_else(|_| json!({"ok": false}));
        document["name"] = json!(result.name);
        document
    };
    render::json::document(json!({"ok": ok, "servers": results.iter().map(of_server).collect::<Value>()}))
}
