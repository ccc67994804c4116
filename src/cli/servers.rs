//! Runs `plan`, `apply` or `verify` on one server of the manifests, or on each in turn.

use jiff::Timestamp;

use super::flags::{DestinationFlags, Input};
use super::other_servers::OtherServers;
use super::output::Format;
use super::results::{Printer, Results};
use super::{Exit, first_login};
use crate::diagnostic::{Diagnostic, Diagnostics, Severity};
use crate::manifest::{Resolved, ServerUsers};
use crate::reconcile::{Job, MissingSecrets, Overrides, Subset, prepare};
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
    pub destination: &'a DestinationFlags,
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
    /// Only where the defaults file chose the server.
    pub not_chosen: Option<OtherServers<'a>>,
}

impl<'a> Selected<'a> {
    /// All users of a server that was asked for.
    pub fn whole(resolved: &'a Resolved, server_users: Option<&'a ServerUsers>, diagnostics: Diagnostics) -> Self {
        let subset = const { &Subset { users: Vec::new(), losses_only: false } };
        Self { resolved, server_users, subset, diagnostics, not_chosen: None }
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
            let server_users = servers.first().copied();
            let name = server_users.filter(|_| resolved.has_environments()).map(ServerUsers::full_name);
            let mut printer = Printer::for_one(name, self.format);
            let by_default = server_users.filter(|_| self.destination.server_from_defaults);
            let not_chosen = by_default.map(|chosen| OtherServers::beside(chosen, &resolved));
            command(Selected { resolved: &resolved, server_users, subset, diagnostics, not_chosen }, &mut printer).await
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
            false => Vec::from_iter(resolved.server_users(self.destination.server.as_deref(), diagnostics)),
        };
        let mut unknown = if servers.is_empty() { Vec::new() } else { subset.unknown_users(&resolved.by_server) };
        if let [chosen] = servers[..] {
            let others = OtherServers::beside(chosen, resolved);
            unknown.extend(subset.users.iter().filter_map(|username| others.misplaced(username)));
        }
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
        let mut results = Results::new(self.format);
        for server_users in servers {
            // The warnings about the files are shown once, with the first server.
            let diagnostics = std::mem::take(&mut of_input);
            for error in diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error) {
                of_input.push(error.clone());
            }
            let mut printer = results.begin(server_users.map(ServerUsers::full_name))?;
            let selected = Selected { resolved, server_users, subset, diagnostics, not_chosen: None };
            let exit = command(selected, &mut printer).await;
            results.end(printer, exit);
        }
        results.finish()
    }
}

/// The job for the selected server, unless an error among the diagnostics that come with it forbids that.
pub(super) async fn job_for(
    mut selected: Selected<'_>,
    overrides: &Overrides,
    secrets: MissingSecrets,
) -> (Option<Job>, Diagnostics) {
    let Selected { resolved, server_users, subset, ref mut diagnostics, ref not_chosen } = selected;
    let Some(server_users) = server_users else { return (None, selected.diagnostics) };
    let now = Timestamp::now();
    if subset.is_whole() {
        check_policies(&resolved.policies, server_users, now, diagnostics);
    } else if !subset.losses_only {
        for user in server_users.users.iter().filter(|user| subset.has(&user.username)) {
            check_user(&resolved.policies, server_users.namespace.as_deref(), user, now, diagnostics);
        }
    }
    let left_out = not_chosen.as_ref().and_then(|others| others.left_out(subset, now));
    let (job, mut diagnostics) = job_without_policies(selected, overrides, secrets, now).await;
    // It comes last, so that it fails the run without holding back this server's losses.
    left_out.into_iter().for_each(|finding| diagnostics.push(finding));
    (job, diagnostics)
}

/// As [`job_for`], for a job that gives no rule.
pub(super) async fn job_without_policies(
    selected: Selected<'_>,
    overrides: &Overrides,
    secrets: MissingSecrets,
    now: Timestamp,
) -> (Option<Job>, Diagnostics) {
    let Selected { resolved, server_users, subset, mut diagnostics, .. } = selected;
    let Some(server_users) = server_users else { return (None, diagnostics) };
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
