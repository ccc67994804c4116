//! Where `can`, `who-can` and `report` take their users from: the manifests, or a target.

use jiff::Timestamp;

use crate::access::State;
use crate::cli::export::{Loaded, SourceArgs};
use crate::cli::flags::MomentFlag;
use crate::cli::output;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::manifest::{Resolved, ServerUsers};
use crate::review::read_with_grants;

#[derive(clap::Args)]
pub(super) struct UserSource {
    /// Ask the manifests' server instead of the manifests. --endpoint, --auth-file and --state imply it
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    moment: MomentFlag,
    #[command(flatten)]
    source: SourceArgs,
}

pub(super) enum Users {
    Declared(Box<Resolved>),
    Actual { server: String, state: State, has_environments: bool },
}

impl Users {
    pub fn has_environments(&self) -> bool {
        match self {
            Self::Declared(resolved) => resolved.has_environments(),
            Self::Actual { has_environments, .. } => *has_environments,
        }
    }
}

impl UserSource {
    pub fn moment(&self) -> Timestamp {
        self.moment.get()
    }

    /// `None` after errors, which it has printed.
    pub async fn read(&self) -> Result<Option<Users>, Diagnostic> {
        if !self.is_live()? {
            return Ok(self.manifests()?.map(|resolved| Users::Declared(Box::new(resolved))));
        }
        Ok(self.source.read_users().await?.map(|(Loaded { auth, resolved, server_index, .. }, _)| Users::Actual {
            server: resolved.by_server[server_index].full_name(),
            state: auth.state,
            has_environments: resolved.has_environments(),
        }))
    }

    /// What each server of `resolved` has, unless only the manifests are asked. `None` for a server that cannot be read.
    pub async fn read_each(&self, resolved: &Resolved) -> Result<Option<Vec<Option<State>>>, Diagnostic> {
        if self.is_live()? { self.source.read_users_of_each(resolved).await.map(Some) } else { Ok(None) }
    }

    /// `None` after errors, which it has printed.
    pub fn manifests(&self) -> Result<Option<Resolved>, Diagnostic> {
        let files = &self.source.input.files;
        if files.is_empty() {
            let help = "pass `-f`, or for one server `--endpoint`, `--auth-file` or `--state`";
            return Err(Diagnostic::of_command("there is nothing to ask", help));
        }
        let mut diagnostics = Diagnostics::default();
        let resolved = read_with_grants(files, self.moment(), &mut diagnostics);
        output::say_diagnostics(&diagnostics);
        Ok((!diagnostics.has_errors()).then_some(resolved))
    }

    fn is_live(&self) -> Result<bool, Diagnostic> {
        let SourceArgs { destination, state, .. } = &self.source;
        let is_live =
            self.live || !destination.endpoints.is_empty() || destination.auth_file.is_some() || state.state.is_some();
        if is_live && self.moment.at.is_some() {
            return Err(Diagnostic::of_command(
                "a server has no time windows, so it cannot answer for another time",
                "use `--at` with `-f` alone",
            ));
        }
        Ok(is_live)
    }

    /// The server that `--server` names, or the only one. `None` after an error, which it has printed.
    pub fn one_server<'a>(&self, resolved: &'a Resolved) -> Option<&'a ServerUsers> {
        let mut diagnostics = Diagnostics::default();
        let server_users = resolved.server_users(self.source.destination.server.as_deref(), &mut diagnostics);
        output::say_diagnostics(&diagnostics);
        server_users
    }

    /// The server that `--server` names, or all of them. `None` after an error, which it has printed.
    pub fn servers<'a>(&self, resolved: &'a Resolved) -> Option<Vec<&'a ServerUsers>> {
        match self.source.destination.server {
            Some(_) => self.one_server(resolved).map(|server_users| vec![server_users]),
            None => Some(resolved.by_server.iter().collect()),
        }
    }
}
