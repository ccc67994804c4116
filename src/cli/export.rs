//! `import` and `dump`: a target's state, as manifests or as JSON.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::flags::{DestinationFlags, OptionalInput, StateFlag};
use super::servers::Selected;
use super::{Exit, first_login, output};
use crate::access::{State, Username};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::manifest::{Resolved, ServerUsers};
use crate::manticore::{AuthData, AuthState};
use crate::reconcile::{Job, MissingSecrets, Overrides, Storage, merge_pairs, prepare, read_state};
use crate::render::diagnostics;
use crate::render::import::Import;
use crate::review::read_with_grants;

/// A target to read. Manifests are optional, and give only the server and its account.
#[derive(clap::Args)]
pub(super) struct SourceArgs {
    #[command(flatten)]
    pub input: OptionalInput,
    #[command(flatten)]
    pub destination: DestinationFlags,
    #[command(flatten)]
    pub state: StateFlag,
}

#[derive(clap::Args)]
pub(super) struct ImportArgs {
    /// Print only the users that the manifests lack
    #[arg(long, requires = "files")]
    undeclared: bool,
    /// Turn permissions that several users share into roles
    #[arg(long)]
    roles: bool,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(clap::Args)]
pub(super) struct DumpArgs {
    /// Include salts and hashes. They are as good as passwords
    #[arg(long)]
    with_hashes: bool,
    #[command(flatten)]
    source: SourceArgs,
}

/// What a server has, with the manifests that led to it.
pub(super) struct Loaded {
    pub job: Job,
    pub auth: AuthState,
    pub resolved: Resolved,
    /// The place of the server in [`Resolved::by_server`].
    pub server_index: usize,
}

impl SourceArgs {
    /// As [`Self::read`], with the two accounts of a user that alternates as one user. With it come their overlaps.
    pub(super) async fn read_users(&self) -> Result<Option<(Loaded, BTreeMap<Username, Duration>)>, Diagnostic> {
        let Some(mut loaded) = self.read().await? else { return Ok(None) };
        let overlaps = merge_pairs(&mut loaded.auth.state, &loaded.job, self.destination.store()?.as_deref()).await?;
        Ok(Some((loaded, overlaps)))
    }

    /// As [`Self::read_users`], for each server of `resolved`. `None` for one whose errors it has printed.
    pub(super) async fn read_users_of_each(&self, resolved: &Resolved) -> Result<Vec<Option<State>>, Diagnostic> {
        let (overrides, store) = (self.destination.overrides()?, self.destination.store()?);
        let mut states = Vec::new();
        for server_users in resolved.by_server.iter().map(Some) {
            let selected = Selected::whole(resolved, server_users, Diagnostics::default());
            let mut read = self.read_server(selected, &overrides).await?;
            if let Some((job, auth)) = &mut read
                && let Err(failure) = merge_pairs(&mut auth.state, job, store.as_deref()).await
            {
                output::say_failure(&failure.into());
                read = None;
            }
            states.push(read.map(|(_, auth)| auth.state));
        }
        Ok(states)
    }

    /// `None` after errors, which it has printed.
    pub(super) async fn read(&self) -> Result<Option<Loaded>, Diagnostic> {
        let overrides = self.state.over(self.destination.overrides()?);
        let wanted = self.destination.server.as_deref();
        let mut diagnostics = Diagnostics::default();
        let resolved = match self.input.files.as_slice() {
            [] => Resolved {
                by_server: vec![wanted.map(ServerUsers::named).transpose()?.unwrap_or_default()],
                ..Resolved::default()
            },
            files => read_with_grants(files, jiff::Timestamp::now(), &mut diagnostics),
        };
        let server_users = resolved.server_users(wanted, &mut diagnostics);
        let selected = Selected::whole(&resolved, server_users, diagnostics);
        let read = self.read_server(selected, &overrides).await?;
        let server_index = server_users.and_then(|server_users| resolved.by_server.element_offset(server_users));
        Ok(read.zip(server_index).map(|((job, auth), server_index)| Loaded { job, auth, resolved, server_index }))
    }

    /// `None` after errors, which it has printed.
    pub(super) async fn read_server(
        &self,
        selected: Selected<'_>,
        overrides: &Overrides,
    ) -> Result<Option<(Job, AuthState)>, Diagnostic> {
        let Selected { resolved, server_users, mut diagnostics, .. } = selected;
        let mut job = None;
        if let Some(server_users) = server_users {
            let overrides = match overrides.storage {
                Storage::Server => first_login::choose(resolved, server_users, overrides, &mut diagnostics).await,
                Storage::File(_) | Storage::Dump(_) => overrides.clone(),
            };
            let secrets = MissingSecrets::LeaveUnchecked;
            job =
                Some(prepare(&resolved.secrets, server_users, &overrides, secrets, Timestamp::now(), &mut diagnostics));
        }
        output::say_diagnostics(&diagnostics);
        let Some(job) = job.filter(|_| !diagnostics.has_errors()) else { return Ok(None) };
        let (auth, problems) = match read_state(&job, self.destination.store()?.as_deref()).await {
            Ok((auth, warnings)) => (Some(auth), warnings),
            Err(errors) => (None, errors),
        };
        output::say(&diagnostics::text(&Vec::from_iter(&problems)));
        Ok(auth.map(|auth| (job, auth)))
    }
}

pub(super) async fn import(args: &ImportArgs) -> Result<Exit, Diagnostic> {
    let Some((Loaded { job, auth, resolved, server_index }, overlaps)) = args.source.read_users().await? else {
        return Ok(Exit::Failed);
    };
    let import = Import {
        job: &job,
        state: &auth.state,
        overlaps: &overlaps,
        resolved: &resolved,
        declared: &resolved.by_server[server_index],
        only_undeclared: args.undeclared,
        folds_roles: args.roles,
    };
    let mut diagnostics = Diagnostics::default();
    let manifests = import.manifests(&mut diagnostics);
    output::say_diagnostics(&diagnostics);
    output::print(&manifests).map(|()| Exit::Done)
}

pub(super) async fn dump(args: &DumpArgs) -> Result<Exit, Diagnostic> {
    let Some(Loaded { mut auth, .. }) = args.source.read().await? else { return Ok(Exit::Failed) };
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
