//! What the policies of the server's namespace keep from a user.

use jiff::Timestamp;

use super::scene::Scene;
use crate::access::Scope;
use crate::diagnostic::Diagnostics;
use crate::manifest::{Policy, User};
use crate::operator::definitions::resolve_policy;
use crate::operator::status::Verdict;
use crate::review::{check_user, may_bind, temporary_for};

pub struct Policies {
    namespace: String,
    sound: Vec<Policy>,
    /// Each with whether its selectors could be read.
    broken: Vec<(Policy, bool)>,
}

/// Why a user gains nothing. It keeps what it has, since a new policy must not lock a running client out.
pub struct Objection {
    pub verdict: Verdict,
    /// Access that may only be temporary, which it does not keep: else deleting an `expiresAt` would make it last.
    pub overstayed: Scope,
}

impl Policies {
    pub fn of(scene: &Scene) -> Self {
        let mut policies = Self { namespace: scene.key.namespace.clone(), sound: Vec::new(), broken: Vec::new() };
        for object in &scene.policies {
            let mut diagnostics = Diagnostics::default();
            let policy = resolve_policy(object, &mut diagnostics);
            match diagnostics.has_errors() {
                true => policies.broken.push((policy, object.unreadable.is_empty())),
                false => policies.sound.push(policy),
            }
        }
        policies
    }

    pub fn object_to(&self, user: &User, now: Timestamp) -> Option<Objection> {
        let (namespace, mut diagnostics) = (Some(self.namespace.as_str()), Diagnostics::default());
        let breached = check_user(&self.sound, namespace, user, now, &mut diagnostics);
        let verdict = Verdict::of_diagnostics("PolicyViolation", diagnostics.iter()).or_else(|| {
            let may_forbid = |(policy, is_readable): &&(Policy, bool)| !is_readable || may_bind(policy, namespace, user);
            let name = self.broken.iter().find(may_forbid)?.0.name();
            let message = format!(
                "ManticorePolicy `{name}` of the server's namespace is not ready, so the user gains nothing; mend or delete it"
            );
            Some(Verdict::not_ready("PolicyNotReady", message))
        })?;
        let temporary = breached.into_iter().filter(|guardrail| guardrail.expire_within.is_some());
        Some(Objection {
            verdict,
            overstayed: Scope(temporary.flat_map(|guardrail| guardrail.forbidden.clone()).collect()),
        })
    }

    /// The access that the policies permit the user only for a while.
    pub fn temporary_for(&self, user: &User) -> Scope {
        Scope(temporary_for(&self.sound, Some(&self.namespace), user))
    }
}
