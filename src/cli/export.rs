//! `import` and `dump`: a target's state, as manifests or as JSON.

use jiff::Timestamp;

use super::flags::{OptionalInput, StateFlag, TargetFlags};
use super::{Exit, Failure, output};
use crate::manifest::{Findings, Resolved, Severity, Site};
use crate::manticore::{AuthData, Snapshot};
use crate::reconcile::{Job, Secrets, prepare, read_state};
use crate::report::findings::{self, Diagnostic};
use crate::report::import;

/// A target to read. Manifests are optional, and give only the server and its account.
#[derive(clap::Args)]
pub(super) struct ImportArgs {
    #[command(flatten)]
    pub input: OptionalInput,
    #[command(flatten)]
    pub target: TargetFlags,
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
    pub snapshot: Snapshot,
    pub has_server: bool,
}

impl ImportArgs {
    /// Says what went wrong itself, and then gives `None`.
    pub(super) async fn read(&self) -> Result<Option<Reading>, Failure> {
        let (overrides, wanted) = (self.state.over(self.target.overrides()?), self.target.server.as_deref());
        let mut findings = Findings::default();
        let resolved = match self.input.files.as_slice() {
            [] => Resolved {
                sites: vec![
                    wanted.map_or_else(Site::default, |name| Site { name: name.to_owned(), ..Site::default() }),
                ],
                ..Resolved::default()
            },
            files => Resolved::read(files, &mut findings),
        };
        let site = resolved.site(wanted, &mut findings);
        let job =
            site.map(|site| prepare(&resolved, site, &overrides, Secrets::Optional, Timestamp::now(), &mut findings));
        output::say_findings(&findings);
        let Some(job) = job.filter(|_| !findings.has_errors()) else { return Ok(None) };
        let (snapshot, severity, problems) = match read_state(&job, self.target.store().as_deref()).await {
            Ok((snapshot, warnings)) => (Some(snapshot), Severity::Warning, warnings),
            Err(errors) => (None, Severity::Error, errors),
        };
        output::say(&findings::text(&Diagnostic::of_problems(severity, &problems)));
        Ok(snapshot.map(|snapshot| Reading {
            job,
            snapshot,
            has_server: site.is_some_and(|site| site.server.is_some()),
        }))
    }
}

pub(super) async fn import(args: &ImportArgs) -> Result<Exit, Failure> {
    let Some(Reading { job, snapshot, has_server }) = args.read().await? else { return Ok(Exit::Failed) };
    let mut findings = Findings::default();
    let manifests = import::manifests(&job, &snapshot.state, !has_server, &mut findings);
    output::say_findings(&findings);
    output::print(&manifests).map(|()| Exit::Done)
}

pub(super) async fn dump(args: &DumpArgs) -> Result<Exit, Failure> {
    let Some(Reading { mut snapshot, .. }) = args.source.read().await? else { return Ok(Exit::Failed) };
    if !args.with_hashes {
        snapshot.hashes.clear();
    } else if snapshot.hashes.len() < snapshot.state.len() {
        return Err(Failure::new(
            "this source does not show hashes: only an auth file and `DUMP AUTH` do",
            "read the server's file with `--auth-file`",
        ));
    }
    output::print(&AuthData::of(&snapshot).to_json()).map(|()| Exit::Done)
}
