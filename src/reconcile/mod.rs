//! Read, plan, apply, read back: the one function behind `apply`, `watch` and the operator.
//!
//! Start at `pass`, which calls the parts in this order:
//!
//! 1. `credentials` loads each user's secrets.
//! 2. `connections` logs in to the nodes and reads them.
//! 3. `lifecycle` decides which accounts and secrets each user should have.
//! 4. `planner` plans each node, and `approval` decides whether to go on.
//! 5. `sql_writer` or `file_writer` applies the plan and reads back.
//! 6. `credentials` publishes the logins that work, and `pass_log` collects the `outcome`.
//!
//! A driver hands in a `job`, whose users get their access from `entitlement`. `prepare` makes a job from files,
//! and a `subset` narrows it. A driver that keeps running leaves out the users that `rest`.
//! `read`, `read_logins` and `merged_pairs` serve the commands that only look at a server.

mod account;
mod approval;
mod backlog;
mod connections;
mod crash_log;
mod crashes;
mod credentials;
mod destination;
mod drift;
mod entitlement;
mod error;
mod file_recovery;
mod file_writer;
mod job;
mod lifecycle;
mod memory;
mod merged_pairs;
mod narrowing;
mod node_state;
mod options;
mod outcome;
mod pass;
mod pass_log;
mod planner;
mod prepare;
mod read;
mod read_logins;
mod rest;
mod rotation_request;
mod saved_state;
mod sql_writer;
mod subset;
mod used_approval;

pub use account::{Account, Password, RotationRequest};
use async_trait::async_trait;
pub use destination::{DEFAULT_TIMEOUT, Destination, Overrides, Storage, TlsFlags};
pub use entitlement::{Entitlement, Ownership, Problem, SecretChanges};
pub use file_recovery::rewrite_auth_file;
pub use job::Job;
pub use memory::Memory;
pub use merged_pairs::merge_pairs;
pub use options::{Gate, Options, Recheck};
pub use outcome::{Applied, ChangeStatus, NodeStatus, Outcome, Progress, SettledUser};
pub use pass::reconcile;
pub use prepare::{MissingSecrets, prepare};
pub use read::read_state;
pub use read_logins::{ReadNode, UserLogin, read_with_logins};
pub use rest::{RestingUser, RestingUsers};
pub use saved_state::SavedState;
pub use subset::Subset;
pub use used_approval::UsedApproval;

use crate::plan::Plan;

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

    /// Whether a newer job may want something else, since an input has changed or a deadline has passed. Under `isolate`,
    /// a long plan or a [`Recheck`] then stops early, and leaves the rest to the next pass.
    fn is_job_outdated(&self) -> bool {
        false
    }

    /// Called for each change as soon as its status is known.
    fn applied(&mut self, _applied: &Applied) {}
}

/// For a driver that does not follow the pass. It approves every plan.
impl Observer for () {}
