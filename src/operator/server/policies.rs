//! What the policies of the server's namespace keep from a user.

use jiff::Timestamp;

use super::scene::Scene;
use crate::access::{Rule, Scope};
use crate::diagnostic::Diagnostics;
use crate::manifest::{Policy, User};
use crate::operator::definitions::resolve_policy;
use crate::operator::status::Verdict;
use crate::plan::Freeze;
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
    overstayed: Scope,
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

    /// What a user with an invalid spec keeps. `bounds` is a tenant's allowance.
    pub fn freeze(&self, user: &User, bounds: Option<Scope>, now: Timestamp) -> Freeze {
        let mut temporary = temporary_for(&self.sound, Some(&self.namespace), user);
        let entries = user.all_entries().map(|(entry, _)| entry);
        let ended = entries.filter(|entry| entry.rule.is_allow() && entry.expires_at.is_some_and(|end| end <= now));
        temporary.extend(ended.map(|entry| (entry.rule.action.clone(), entry.rule.target.clone())));
        let (objection, rules) = (self.object_to(user, now), user.rules_at(now));
        let vouched = rules.iter().filter(|rule| objection.as_ref().is_none_or(|objection| objection.lets_keep(rule)));
        Freeze { temporary: Scope(temporary), vouched: vouched.cloned().collect(), bounds }
    }
}

impl Objection {
    pub fn lets_keep(&self, rule: &Rule) -> bool {
        !self.overstayed.is_reached_by(rule)
    }
}
