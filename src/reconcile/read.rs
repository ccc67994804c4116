//! Reads a target's state, for the commands that only look.

use std::io;
use std::path::Path;

use super::pass::Pass;
use super::{Job, Memory, Options, Problem, Storage};
use crate::manticore::{AuthFile, FileError, Snapshot};
use crate::secrets::Store;

/// The auth file or dump, else the first node. With it come the warnings, which name any node that differs or did not answer.
pub async fn read_state(job: &Job, store: Option<&dyn Store>) -> Result<(Snapshot, Vec<Problem>), Vec<Problem>> {
    let from_file = |snapshot: Result<Snapshot, Problem>| {
        snapshot.map(|snapshot| (snapshot, Vec::new())).map_err(|error| vec![error])
    };
    match &job.target.storage {
        Storage::Dump(saved) => from_file(saved.snapshot().map_err(Problem::from)),
        Storage::File(path) => from_file(read_file(path).map_err(Problem::from)),
        Storage::Server => {
            let (options, mut memory, mut observer) = (Options::default(), Memory::default(), ());
            let mut pass = Pass::new(job, &options, store, &mut memory, &mut observer);
            pass.load_wallet().await;
            // The wallet is here only for the own account's passwords.
            pass.wallet.values_mut().for_each(|held| held.suspended = true);
            let links = pass.survey().await;
            let snapshot = links.first().map(|link| link.view.snapshot.clone());
            if let [first, others @ ..] = links.as_slice() {
                for other in others.iter().filter(|other| other.view.snapshot.state != first.view.snapshot.state) {
                    let message = format!("its users differ from those of {}, which are used here", first.node.name);
                    pass.warn(
                        Problem::new(super::Reason::NotConverged, message, "pass `--endpoint` to read one node")
                            .on(&other.node.name),
                    );
                }
            }
            pass.close(links).await;
            let (mut problems, mut warnings) = (pass.outcome.errors, pass.outcome.warnings);
            let Some(snapshot) = snapshot else { return Err(problems) };
            problems.append(&mut warnings);
            Ok((snapshot, problems))
        }
    }
}

fn read_file(path: &Path) -> Result<Snapshot, FileError> {
    let missing = || FileError::Read { path: path.to_owned(), cause: io::Error::from(io::ErrorKind::NotFound).into() };
    let file = AuthFile::read(path)?;
    file.exists().then(|| file.data.snapshot()).ok_or_else(missing)
}
