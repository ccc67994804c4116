//! How a driver wants a pass to be run.

use crate::manifest::Server;
use crate::manifest::kinds::{APPROVE, Mode};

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
