//! Read, plan, apply, read back: the one function behind `apply`, `watch` and the operator.

mod destination;
mod errors;
mod job;
mod link;
mod memory;
mod needs;
mod outcome;
mod over_sql;
mod pass;
mod planning;
mod prepare;
mod read;
mod rewrite;
mod saved_state;
mod storing;
mod through_file;
mod view;
mod wallet;

use async_trait::async_trait;
pub use destination::{Destination, Storage, TlsFlags};
pub use job::{Account, Job, Password};
pub use memory::Memory;
pub use outcome::{Applied, ChangeStatus, NodeStatus, Outcome, Progress};
pub use prepare::{MissingSecrets, Overrides, prepare};
pub use read::read_state;
pub use rewrite::rewrite_auth_file;
pub use saved_state::SavedState;

use crate::plan::Plan;
use crate::secrets::Store;

/// Whether the plan may be applied.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Gate {
    /// Nothing is written, anywhere.
    #[default]
    Preview,
    Apply,
    /// Only the plan with this digest, and retries of its own changes.
    Expect(String),
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub gate: Gate,
    /// A problem with one user sets that user aside, instead of stopping the plan.
    pub isolate: bool,
    /// A password that worked on an earlier pass is not tried again, which saves a login for each user.
    pub trust_passwords: bool,
    /// The auth file is put right even when the running server refuses our login.
    pub file_first: bool,
}

/// How a driver follows a pass, and stops it.
#[async_trait]
pub trait Observer: Send {
    /// Called once, with a plan that is not empty, before anything is written. False declines it.
    async fn approves(&mut self, _plan: &Plan) -> bool {
        true
    }

    /// Whether [`Self::approves`] may have put the plan to a person, so that retries must stay within it.
    fn has_asked(&self) -> bool {
        false
    }

    /// Asked before each write.
    fn may_write(&self) -> bool {
        true
    }

    /// Called for each change as soon as its fate is known.
    fn applied(&mut self, _applied: &Applied) {}
}

/// Approves everything and hears nothing.
impl Observer for () {}

/// One pass over one server. Every failure is in the outcome.
///
/// Passes for one server must not overlap, since the server loses concurrent updates.
pub async fn reconcile(
    job: &Job,
    options: &Options,
    store: Option<&dyn Store>,
    memory: &mut Memory,
    observer: &mut dyn Observer,
) -> Outcome {
    pass::Pass::new(job, options, store, memory, observer).run().await
}
