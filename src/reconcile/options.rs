//! How a driver wants a pass to be run.

use jiff::Timestamp;

use crate::manifest::Server;
use crate::manifest::kinds::{APPROVE, Mode};

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub gate: Gate,
    /// For `watch` and the operator: a problem holds back only the changes that it is about, instead of the whole plan.
    pub isolate: bool,
    /// Access is taken away where that is due, and nothing else is changed.
    pub losses_only: bool,
    /// The pass begins no check of the passwords that worked on an earlier pass, which saves a login for each user.
    pub trust_passwords: bool,
    /// With it, that check may stop early, and the pass goes on with one that did. Without it, a check is made whole.
    pub recheck: Option<Recheck>,
    /// The auth file is put right even when the running server refuses our login.
    pub file_first: bool,
    /// The driver knows that no connection Secret has become unused, which saves a search of the whole store.
    pub keeps_unused_secrets: bool,
}

/// When a pass stops trying the passwords that worked before, and trusts the rest. It also stops once its job is outdated.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recheck {
    /// The job may have a loss already, since an input has changed or the last pass left work. So only a few are tried.
    pub is_brief: bool,
    /// The next deadline that the last pass knew of.
    pub deadline: Option<Timestamp>,
}

impl Recheck {
    pub(super) fn should_stop(self) -> bool {
        self.is_brief || self.deadline.is_some_and(|deadline| deadline <= Timestamp::now())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Gate {
    /// Nothing is written, anywhere.
    #[default]
    Preview,
    Apply,
    /// Only the plan with this digest, and retries of its own changes.
    Expect(String),
}

impl Gate {
    /// What a server's `mode` means to `watch` and the operator.
    pub fn of_server(server: Option<&Server>) -> Self {
        let Some(Server { manifest, .. }) = server else { return Self::Apply };
        match manifest.spec.mode.unwrap_or_default() {
            Mode::Enforce => Self::Apply,
            Mode::Observe => Self::Preview,
            Mode::Approve => Self::Expect(manifest.metadata.annotations.get(APPROVE).cloned().unwrap_or_default()),
        }
    }
}
