//! Read, plan, apply, read back: the one function behind `apply`, `watch` and the operator.

mod account;
mod approval;
mod connections;
mod crashes;
mod credentials;
mod destination;
mod drift;
mod due;
mod entitlement;
mod error;
mod file_writer;
mod job;
mod logins;
mod memory;
mod node_state;
mod outcome;
mod overlap;
mod pairs;
mod pass;
mod pass_log;
mod planner;
mod prepare;
mod read;
mod rewrite;
mod saved_state;
mod sql_writer;

pub use account::{Account, Password};
pub use approval::Gate;
use async_trait::async_trait;
pub use destination::{Destination, Storage, TlsFlags};
pub use entitlement::{Entitlement, Ownership, Problem};
pub use job::Job;
pub use logins::{ReadNode, UserLogin, read_with_logins};
pub use memory::Memory;
pub use outcome::{Applied, ChangeStatus, NodeStatus, Outcome, Progress};
pub use pairs::merge_pairs;
pub use pass::reconcile;
pub use prepare::{MissingSecrets, Overrides, prepare};
pub use read::read_state;
pub use rewrite::rewrite_auth_file;
pub use saved_state::SavedState;

use crate::plan::Plan;

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub gate: Gate,
    /// For `watch` and the operator: a problem holds back only the changes that it is about, instead of the whole plan.
    pub isolate: bool,
    /// Access is taken away where that is due, and nothing else is changed.
    pub losses_only: bool,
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

    /// Called for each change as soon as its status is known.
    fn applied(&mut self, _applied: &Applied) {}
}

/// Approves everything and hears nothing.
impl Observer for () {}
