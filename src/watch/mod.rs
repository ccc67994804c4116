//! The driver for files: it runs a pass whenever something that the last one depended on has changed.

mod declaration;
mod guard;
mod journal;
mod keeper;
mod lookout;
mod manifests;
mod schedule;
mod witness;

use std::path::PathBuf;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use self::keeper::Keeper;
use self::lookout::Lookout;
pub use self::lookout::is_stream;
use self::manifests::Manifests;
use self::schedule::Schedule;
use crate::audit::Trail;
use crate::reconcile::Overrides;
use crate::secrets::Store;
use crate::service::Service;

/// How long a shutdown waits for the statement or reload under way. Every write survives being cut short.
const FAREWELL: Duration = Duration::from_secs(10);

pub struct Settings {
    pub files: Vec<PathBuf>,
    pub server: Option<String>,
    /// Called for each pass, since it reads [`Self::secret_files`].
    pub overrides: Box<dyn Fn() -> Result<Overrides, String>>,
    /// The secrets' folder, and the files that flags name.
    pub secret_files: Vec<PathBuf>,
    pub store: Option<Box<dyn Store>>,
    pub auth_file: Option<PathBuf>,
    pub auth_log: Option<PathBuf>,
    pub trail: Trail,
    pub interval: Option<Duration>,
    pub poll: Option<Duration>,
    pub settle: Duration,
    pub grace: Duration,
    pub once: bool,
}

/// Runs until `stop`. The result is false only where the one pass of `once` failed.
pub async fn run(settings: &Settings, service: &Service, stop: &CancellationToken) -> bool {
    let given_up = async {
        stop.cancelled().await;
        sleep(FAREWELL).await;
    };
    tokio::select! {
        ok = watch(settings, service, stop) => ok,
        () = given_up => !settings.once,
    }
}

async fn watch(settings: &Settings, service: &Service, stop: &CancellationToken) -> bool {
    let mut lookout = Lookout::new(settings);
    let mut manifests = Manifests::new(settings);
    let mut keeper = Keeper::new(settings, service, stop);
    let mut schedule = Schedule::default();
    tracing::info!(manifests = ?settings.files, "watching");
    while !stop.is_cancelled() {
        if lookout.look() {
            keeper.keep_copy(&manifests).await;
        }
        let is_prompted = schedule.is_due() || lookout.has_new_auth_file() || keeper.witness.has_cue();
        if is_prompted || lookout.has_new_inputs() {
            lookout.begin_pass();
            let reading = manifests.refresh(&mut lookout);
            // Until the first reading it is not known whether we may write, or how to reach the server.
            let verdict = match manifests.latest.is_some() || reading.is_final() {
                true => keeper.cycle(&mut manifests, is_prompted).await,
                false => keeper.skip(),
            };
            let has_changed = lookout.end_pass();
            if has_changed {
                keeper.keep_copy(&manifests).await;
            }
            if settings.once && reading.is_final() {
                return verdict.is_clean && manifests.problems().is_empty();
            }
            let interval = settings.interval.unwrap_or_else(|| manifests.interval());
            schedule.plan(&verdict, has_changed, interval, reading.again_at());
        }
        let wake = lookout.next_look().into_iter().chain(schedule.next()).min();
        tokio::select! {
            () = stop.cancelled() => {}
            () = lookout.stirred() => {}
            () = keeper.witness.cued() => {}
            () = schedule.edge() => {}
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
