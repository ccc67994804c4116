//! Reads a target's state, for the commands that only look.

use std::io;
use std::path::Path;

use super::pass::Pass;
use super::{Job, Memory, Options, Storage};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{AuthFile, AuthState, FileError};
use crate::secrets::Store;

/// The auth file or dump, else the first node. With it come the warnings, which name any node that differs or did not answer.
pub async fn read_state(job: &Job, store: Option<&dyn Store>) -> Result<(AuthState, Vec<Diagnostic>), Vec<Diagnostic>> {
    let from_file =
        |auth: Result<AuthState, Diagnostic>| auth.map(|auth| (auth, Vec::new())).map_err(|error| vec![error]);
    match &job.destination.storage {
        Storage::Dump(saved) => from_file(saved.auth_state().map_err(Diagnostic::from)),
        Storage::File(path) => from_file(read_file(path).map_err(Diagnostic::from)),
        Storage::Server => {
            let (options, mut memory, mut observer) = (Options::default(), Memory::default(), ());
            let mut pass = Pass::new(job, &options, store, &mut memory, &mut observer);
            pass.load_wallet().await;
            // The wallet is here only for the own account's passwords.
            pass.wallet.values_mut().for_each(|held| held.suspended = true);
            let links = pass.survey().await;
            let auth = links.first().map(|link| link.view.auth.clone());
            if let [first, others @ ..] = links.as_slice() {
                for other in others.iter().filter(|other| other.view.auth.state != first.view.auth.state) {
                    let message = format!("its users differ from those of {}, which are used here", first.node.name);
                    pass.warn(
                        Diagnostic::error(Code::NotConverged, message, "pass `--endpoint` to read one node")
                            .on_node(&other.node.name),
                    );
                }
            }
            pass.close(links).await;
            let (mut problems, mut warnings) = (pass.outcome.errors, pass.outcome.warnings);
            let Some(auth) = auth else { return Err(problems) };
            problems.append(&mut warnings);
            Ok((auth, problems.into_iter().map(Diagnostic::into_warning).collect()))
        }
    }
}

fn read_file(path: &Path) -> Result<AuthState, FileError> {
    let missing = || FileError::Read { path: path.to_owned(), cause: io::Error::from(io::ErrorKind::NotFound).into() };
    let file = AuthFile::read(path)?;
    file.exists().then(|| file.data.auth_state()).ok_or_else(missing)
}
