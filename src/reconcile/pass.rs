//! One pass over one server, from loading credentials to the outcome.

use super::connections::Connections;
use super::credentials::CredentialSet;
use super::error::PassError;
use super::file_writer::FileWriter;
use super::node_state::NodeState;
use super::pass_log::PassLog;
use super::planner::Planner;
use super::sql_writer::SqlWriter;
use super::{Gate, Job, Memory, Observer, Options, Outcome, Progress, SavedState, Storage};
use crate::plan::Transport;
use crate::secrets::{Store, StoreError, StoreLock};

/// Every failure is in the outcome.
///
/// Passes for one server must not overlap, since the server loses concurrent updates.
pub async fn reconcile(
    job: &Job,
    options: &Options,
    store: Option<&dyn Store>,
    memory: &mut Memory,
    observer: &mut dyn Observer,
) -> Outcome {
    let lock = lock_store(store, options).await;
    let mut outcome = run(job, options, store, lock.as_ref().map(Option::as_deref), memory, observer).await;
    if let Ok(Some(lock)) = lock {
        lock.release().await;
    }
    job.subset.conclude(job, &mut outcome);
    outcome
}

async fn run(
    job: &Job,
    options: &Options,
    store: Option<&dyn Store>,
    lock: Result<Option<&dyn StoreLock>, &StoreError>,
    memory: &mut Memory,
    observer: &mut dyn Observer,
) -> Outcome {
    let Memory { nodes: node_memory, drift, crashes, backlog } = memory;
    let mut planner = Planner::new(job, options, drift.contested_users());
    let mut log = PassLog::new(job, drift, crashes, observer, lock.unwrap_or_default());
    let mut credentials = CredentialSet::load(job, options, store).await;
    if let Err(error) = lock {
        log.error(error.clone());
        if !options.isolate {
            return log.into_parts().0;
        }
        credentials.forbid_writes(error);
    }

    let mut connections = Connections::new(job, options, node_memory);
    let mut file = None;
    let result = match &job.destination.storage {
        Storage::Server => {
            SqlWriter::new(job, &mut planner, &mut credentials, &mut log)
                .converge(&mut connections, options, backlog)
                .await
        }
        Storage::File(path) => {
            let mut writer = FileWriter::new(job, path, &mut planner, &mut credentials, &mut log);
            let result = writer.converge(&mut connections, options).await;
            file = writer.into_last_read();
            result
        }
        Storage::Dump(saved) => preview(saved, &mut planner, &mut credentials, &mut log),
    };
    connections.close().await;
    log.end(result);

    let nodes: Vec<&NodeState> = file.iter().chain(connections.last_known()).collect();
    if matches!(log.outcome().progress, Progress::Converged | Progress::Failed) {
        let answering: Vec<&NodeState> = file.iter().chain(connections.answering()).collect();
        credentials.finish(&answering, &mut log).await;
    }
    credentials.report(&nodes, &mut log);
    let (mut outcome, drift) = log.into_parts();
    credentials.add_deadlines(&mut outcome);
    outcome.has_unchecked_passwords = connections.has_unchecked_passwords();
    outcome.changed_passwords.clone_from(&connections.changed_passwords);
    if options.isolate {
        outcome.settled = credentials.settled_users(&outcome);
        outcome.overdue = planner.overdue_users(&nodes, connections.has_unknown_node(), &credentials, &outcome);
        drift.learn_from(job, planner.desired(), |account| credentials.fingerprint(account), &nodes, &mut outcome);
    }
    outcome
}

/// The lock keeps two runs from generating two passwords for one user. A read-only store needs none.
async fn lock_store(store: Option<&dyn Store>, options: &Options) -> Result<Option<Box<dyn StoreLock>>, StoreError> {
    let Some(store) = store.filter(|_| options.gate != Gate::Preview) else { return Ok(None) };
    match store.lock().await {
        Err(StoreError::ReadOnly(_)) => Ok(None),
        lock => lock,
    }
}

fn preview(
    saved: &SavedState,
    planner: &mut Planner,
    credentials: &mut CredentialSet,
    log: &mut PassLog,
) -> Result<Progress, PassError> {
    let name = saved.path.to_string_lossy().into_owned();
    let node = NodeState { name, auth: saved.auth_state()?, ..NodeState::default() };
    planner.decide(&[&node], credentials, log)?;
    let plans = planner.plan(&[&node], Transport::Sql, credentials, log)?;
    log.publish(plans, vec![node.auth.state]);
    Ok(Progress::Planned)
}
