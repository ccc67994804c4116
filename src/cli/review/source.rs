//! Where `can`, `who-can` and `report` take their users from: the manifests, or a target.

use jiff::Timestamp;

use crate::access::State;
use crate::cli::export::SourceArgs;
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
    Actual { server: String, state: State },
}

impl UserSource {
    pub fn moment(&self) -> Timestamp {
        self.moment.get()
    }

    /// `None` after errors, which it has printed.
    pub async fn read(&self) -> Result<Option<Users>, Diagnostic> {
        let SourceArgs { input, destination, state } = &self.source;
        if self.live || !destination.endpoints.is_empty() || destination.auth_file.is_some() || state.state.is_some() {
            if self.moment.at.is_some() {
                return Err(Diagnostic::of_command(
                    "a server has no time windows, so it cannot answer for another time",
                    "use `--at` with `-f` alone",
                ));
            }
            let loaded = self.source.read_users().await?;
            return Ok(loaded.map(|(loaded, _)| Users::Actual { server: loaded.job.name, state: loaded.auth.state }));
        }
        if input.files.is_empty() {
            let help = "pass `-f`, `--endpoint`, `--auth-file` or `--state`";
            return Err(Diagnostic::of_command("there is nothing to ask", help));
        }
        let mut diagnostics = Diagnostics::default();
        let resolved = read_with_grants(&input.files, self.moment(), &mut diagnostics);
        output::say_diagnostics(&diagnostics);
        Ok((!diagnostics.has_errors()).then(|| Users::Declared(Box::new(resolved))))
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
