//! `import` and `dump`: a target's state, as manifests or as JSON.

use jiff::Timestamp;

use super::flags::{DestinationFlags, OptionalInput, StateFlag};
use super::{Exit, output};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::manifest::{Resolved, ServerUsers};
use crate::manticore::{AuthData, AuthState};
use crate::reconcile::{Job, MissingSecrets, prepare, read_state};
use crate::report::diagnostics;
use crate::report::import;

/// A target to read. Manifests are optional, and give only the server and its account.
#[derive(clap::Args)]
pub(super) struct ImportArgs {
    #[command(flatten)]
    pub input: OptionalInput,
    #[command(flatten)]
    pub destination: DestinationFlags,
    #[command(flatten)]
    pub state: StateFlag,
}

#[derive(clap::Args)]
pub(super) struct DumpArgs {
    /// Include salts and hashes. They are as good as passwords
    #[arg(long)]
    with_hashes: bool,
    #[command(flatten)]
    source: ImportArgs,
}

pub(super) struct Reading {
    pub job: Job,
    pub auth: AuthState,
    pub has_server: bool,
}

impl ImportArgs {
    /// Says what went wrong itself, and then gives `None`.
    pub(super) async fn read(&self) -> Result<Option<Reading>, Diagnostic> {
        let (overrides, wanted) = (self.state.over(self.destination.overrides()?), self.destination.server.as_deref());
        let mut diagnostics = Diagnostics::default();
        let resolved = match self.input.files.as_slice() {
            [] => Resolved {
                by_server: vec![wanted.map_or_else(ServerUsers::default, |name| ServerUsers {
                    name: name.to_owned(),
                    ..ServerUsers::default()
                })],
                ..Resolved::default()
            },
            files => Resolved::read(files, &mut diagnostics),
        };
        let server_users = resolved.server_users(wanted, &mut diagnostics);
        let job = server_users.map(|server_users| {
            prepare(
                &resolved.secrets,
                server_users,
                &overrides,
                MissingSecrets::LeaveUnchecked,
                Timestamp::now(),
                &mut diagnostics,
            )
        });
        output::say_diagnostics(&diagnostics);
        let Some(job) = job.filter(|_| !diagnostics.has_errors()) else { return Ok(None) };
        let (auth, problems) = match read_state(&job, self.destination.store().as_deref()).await {
            Ok((auth, warnings)) => (Some(auth), warnings),
            Err(errors) => (None, errors),
        };
        output::say(&diagnostics::text(&Vec::from_iter(&problems)));
        Ok(auth.map(|auth| Reading {
            job,
            auth,
            has_server: server_users.is_some_and(|server_users| server_users.server.is_some()),
        }))
    }
}

pub(super) async fn import(args: &ImportArgs) -> Result<Exit, Diagnostic> {
    let Some(Reading { job, auth, has_server }) = args.read().await? else { return Ok(Exit::Failed) };
    let mut diagnostics = Diagnostics::default();
    let manifests = import::manifests(&job, &auth.state, !has_server, &mut diagnostics);
    output::say_diagnostics(&diagnostics);
    output::print(&manifests).map(|()| Exit::Done)
}

pub(super) async fn dump(args: &DumpArgs) -> Result<Exit, Diagnostic> {
    let Some(Reading { mut auth, .. }) = args.source.read().await? else { return Ok(Exit::Failed) };
    if !args.with_hashes {
        auth.hashes.clear();
    } else if auth.hashes.len() < auth.state.len() {
        return Err(Diagnostic::of_command(
            "this source does not show hashes: only an auth file and `DUMP AUTH` do",
            "read the server's file with `--auth-file`",
        ));
    }
    output::print(&AuthData::of(&auth).to_json()).map(|()| Exit::Done)
}
