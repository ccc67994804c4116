//! Reads a server's state, for the commands that only look.

use std::io;
use std::path::Path;

use super::connections::{Connections, NodeMemory};
use super::credentials::CredentialSet;
use super::{Job, Options, Storage};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{AuthFile, AuthState, FileError};
use crate::secrets::Store;

/// The auth file or dump, else the first node. With it come the warnings, which name any node that differs or did not answer.
pub async fn read_state(job: &Job, store: Option<&dyn Store>) -> Result<(AuthState, Vec<Diagnostic>), Vec<Diagnostic>> {
    let from_file = match &job.destination.storage {
        Storage::Dump(saved) => saved.auth_state().map_err(Diagnostic::from),
        Storage::File(path) => read_file(path).map_err(Diagnostic::from),
        Storage::Server => return read_nodes(job, store).await,
    };
    from_file.map(|auth| (auth, Vec::new())).map_err(|error| vec![error])
}

async fn read_nodes(job: &Job, store: Option<&dyn Store>) -> Result<(AuthState, Vec<Diagnostic>), Vec<Diagnostic>> {
    let mut memory = NodeMemory::default();
    let mut connections = Connections::new(job, &Options::default(), &mut memory);
    let mut credentials = CredentialSet::load_for_login(job, store).await;
    let mut diagnostics = connections.connect(&mut credentials).await;
    diagnostics.extend(credentials.load_errors());
    let [first, others @ ..] = connections.open.as_slice() else { return Err(diagnostics) };
    for other in others.iter().filter(|other| other.state.auth.state != first.state.auth.state) {
        let message = format!("its users differ from those of {}, which are used here", first.node.name);
        let warning = Diagnostic::warning(Code::NotConverged, message, "pass `--endpoint` to read one node");
        diagnostics.push(warning.on_node(&other.node.name));
    }
    let auth = first.state.auth.clone();
    connections.close().await;
    Ok((auth, diagnostics.into_iter().map(Diagnostic::into_warning).collect()))
}

fn read_file(path: &Path) -> Result<AuthState, FileError> {
    let missing = || FileError::Read { path: path.to_owned(), cause: io::Error::from(io::ErrorKind::NotFound).into() };
    let file = AuthFile::read(path)?;
    file.exists().then(|| file.data.auth_state()).ok_or_else(missing)
}
