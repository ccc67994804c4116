//! The driver for files: it runs a pass whenever something that the last one depended on has changed.
//!
//! The loop below does the same each time round:
//!
//! 1. `file_watcher`, `auth_log_watcher` or `schedule` says that there is work.
//! 2. `loader` reads the manifests, and `in_force` decides which count. Valid ones become `accepted`. From those with
//!    an error, `rejected` takes only the losses of access. `last_good` keeps a copy of both.
//! 3. `runner` runs a cycle: `auth_file_guard` restores a damaged auth file, then the reconcile function makes a pass
//!    without the users that `rest`, and `state_log` logs the outcome.

mod accepted;
mod auth_file_guard;
mod auth_log_watcher;
mod file_watcher;
mod in_force;
mod last_good;
mod loader;
mod reading;
mod rejected;
mod rest;
mod runner;
mod schedule;
mod settings;
mod source_cache;
mod state_log;
mod withdrawn;

use std::time::Duration;

use futures::FutureExt;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use self::file_watcher::FileWatcher;
pub use self::file_watcher::is_stream;
use self::loader::{LoadResult, ManifestLoader};
use self::runner::CycleRunner;
use self::schedule::PassSchedule;
pub use self::settings::Settings;
#[cfg(test)]
pub use self::{
    in_force::{InForce, Surroundings},
    reading::{Reading, ValidManifests},
    runner::losses_over_sql,
};
use crate::reconcile::Recheck;
use crate::service::Service;

/// How long a shutdown waits for the statement or reload under way. Every write survives being cut short.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(10);

/// Runs until `stop`. The result is false only where the one pass of `once` failed.
pub async fn run(settings: &Settings, service: &Service, stop: &CancellationToken) -> bool {
    let given_up = async {
        stop.cancelled().await;
        sleep(SHUTDOWN_TIMEOUT).await;
    };
    tokio::select! {
        ok = watch(settings, service, stop) => ok,
        () = given_up => !settings.once,
    }
}

async fn watch(settings: &Settings, service: &Service, stop: &CancellationToken) -> bool {
    let mut file_watcher = FileWatcher::new(settings);
    let mut manifests = ManifestLoader::new(settings);
    let mut runner = CycleRunner::new(settings, service, stop);
    let mut schedule = PassSchedule::default();
    let restart_signal = runner.restart_signal();
    tracing::info!(manifests = ?settings.files, "watching");
    let mut has_node_restarted = false;
    let mut is_unfinished = false;
    let mut recheck = Recheck::default();
    let mut loaded = LoadResult::Unsettled;
    while !stop.is_cancelled() {
        let is_check_due = schedule.is_check_due();
        if is_check_due {
            file_watcher.distrust_events();
        }
        if file_watcher.rescan() {
            runner.keep_copy(&manifests).await;
        }
        has_node_restarted |= restart_signal.notified().now_or_never().is_some();
        if has_node_restarted {
            runner.resting.wake_all();
        }
        let needs_full_check = std::mem::take(&mut has_node_restarted)
            || is_check_due
            || file_watcher.has_new_auth_file()
            || file_watcher.take_timeout()
            || runner.auth_log_watcher.wants_pass();
        let is_due = needs_full_check || schedule.is_due();
        if is_due || is_unfinished || schedule.has_deadline_passed() || file_watcher.has_new_inputs() {
            recheck.is_brief |= file_watcher.has_unread_inputs();
            file_watcher.begin_pass();
            let changed_secrets = file_watcher.take_changed_secrets();
            if is_due || !changed_secrets.is_empty() || file_watcher.has_pending_inputs() || manifests.depend_on_time()
            {
                loaded = manifests.refresh(&mut file_watcher);
            } else {
                manifests.advance();
            }
            runner.resting.note_changed_secrets(changed_secrets);
            manifests.save_rejected();
            // Until the first reading it is not known whether we may write, or how to reach the server.
            let result = match manifests.accepted().is_some() || loaded.is_final() {
                true => runner.cycle(&manifests, &file_watcher, needs_full_check, recheck).await,
                false => runner.skip(),
            };
            manifests.save_copy();
            let changed = file_watcher.end_pass();
            if changed.auth_file {
                runner.keep_copy(&manifests).await;
            }
            is_unfinished = result.is_unfinished || result.has_unchecked_passwords;
            recheck = Recheck { is_brief: result.is_unfinished || changed.any(), deadline: result.next_deadline };
            if settings.once && loaded.is_final() && !is_unfinished {
                return result.is_clean && manifests.problems().is_empty();
            }
            let interval = settings.interval.unwrap_or_else(|| manifests.interval());
            schedule.plan(&result, changed, interval, loaded.again_at(), Instant::now());
        }
        if is_unfinished {
            stop.run_until_cancelled(file_watcher.wait_to_settle()).await;
            continue;
        }
        let wake = file_watcher.next_scan().into_iter().chain(schedule.next()).min();
        tokio::select! {
            () = stop.cancelled() => {}
            () = file_watcher.wait_for_event() => {}
            () = runner.auth_log_watcher.wait_for_change() => {}
            () = restart_signal.notified() => has_node_restarted = true,
            () = schedule.wait_for_deadline() => {}
            () = sleep_until(wake) => {}
        }
    }
    !settings.once
}

async fn sleep_until(moment: Option<Instant>) {
    match moment {
        Some(moment) => tokio::time::sleep_until(moment).await,
        None => std::future::pending().await,
    }
}
