//! Everything that the decision about one user depends on.

use jiff::Timestamp;

use super::evidence::LockKeys;
use crate::access::Username;
use crate::plan::{Intent, Transport};
use crate::reconcile::account::Account;
use crate::reconcile::job::Job;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::options::{Gate, Options};
use crate::secrets::{Credentials, Seed};

pub(in crate::reconcile) struct Input<'job, 'pass> {
    /// The server's settings and the time.
    pub job: &'job Job,
    pub options: &'pass Options,
    /// As the manifest has it, without `_alt`.
    pub user: &'job Username,
    pub account: &'job Account,
    pub intent: &'job Intent,
    /// Empty where the store is missing, empty or unreadable.
    pub stored: &'pass Credentials,
    pub has_store: bool,
    /// `None` where no new secret may be made, since it could not be stored.
    pub seed: Option<&'pass Seed>,
    /// Those that answered. They may be only some of the server's.
    pub nodes: &'pass [&'pass NodeState],
    pub has_silent_node: bool,
    pub transport: Transport,
    pub lock_keys: &'pass LockKeys,
    pub stage: Stage,
}

impl Input<'_, '_> {
    /// Whether the run was given no store, and is no preview, which stands for a run with one.
    pub fn lacks_store(&self) -> bool {
        !self.has_store && self.options.gate != Gate::Preview
    }
}

/// How far the pass has come for this user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::reconcile) enum Stage {
    /// The nodes are as we found them.
    Read,
    /// Changes were sent, and some may have failed.
    Written,
    /// Every node was read back, and has the wanted accounts with their rules.
    Converged,
    /// Clients have been able to find the stored login since this moment.
    Published(Timestamp),
}
