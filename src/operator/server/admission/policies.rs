//! What the policies of the server's namespace keep from a user.

use jiff::Timestamp;

use crate::access::Scope;
use crate::diagnostic::Diagnostics;
use crate::manifest::{Policy, User};
use crate::operator::resource::{Readiness, Reason, resolve_policy};
use crate::operator::server::snapshot::Snapshot;
use crate::review::{check_user, may_bind, temporary_for};

pub struct Policies {
    namespace: String,
    pub valid: Vec<Policy>,
    invalid: Vec<InvalidPolicy>,
}

struct InvalidPolicy {
    policy: Policy,
    /// If not, there is no telling which users it selects.
    is_readable: bool,
    is_about_grants: bool,
}

/// Why a user gains nothing. It keeps what it has, since a new policy must not lock a running client out.
pub struct Violation {
    pub readiness: Readiness,
    /// It does not keep this access, which a policy permits only with an expiry.
    /// Otherwise deleting an `expiresAt` would make it last.
    pub must_expire: Scope,
}

impl Policies {
    pub fn of(snapshot: &Snapshot) -> Self {
        let mut policies = Self { namespace: snapshot.key.namespace.clone(), valid: Vec::new(), invalid: Vec::new() };
        for object in &snapshot.policies {
            let mut diagnostics = Diagnostics::default();
            let policy = resolve_policy(object, &mut diagnostics);
            if diagnostics.has_errors() {
                let (is_readable, is_about_grants) = (object.unreadable.is_empty(), object.spec.grants.is_some());
                policies.invalid.push(InvalidPolicy { policy, is_readable, is_about_grants });
            } else {
                policies.valid.push(policy);
            }
        }
        policies
    }

    pub fn violation_by(&self, user: &User, now: Timestamp) -> Option<Violation> {
        let mut diagnostics = Diagnostics::default();
        let breached = check_user(&self.valid, Some(&self.namespace), user, now, &mut diagnostics);
        let readiness = Readiness::of_errors(Reason::PolicyViolation, diagnostics.iter())
            .or_else(|| self.invalid_policy_for(user))?;
        let temporary = breached.into_iter().filter(|rule| rule.expire_within.is_some());
        Some(Violation { readiness, must_expire: Scope(temporary.flat_map(|rule| rule.forbidden.clone()).collect()) })
    }

    /// The access that the policies permit the user only for a while.
    pub fn temporary_for(&self, user: &User) -> Scope {
        Scope(temporary_for(&self.valid, Some(&self.namespace), user))
    }

    /// Why no grant may begin to give anything.
    pub fn invalid_policy_for_grants(&self) -> Option<Readiness> {
        let name = self.invalid.iter().find(|invalid| invalid.is_about_grants)?.policy.name();
        let message = format!(
            "ManticorePolicy `{name}` of the server's namespace is not ready, so no new grant is given; fix or delete it"
        );
        Some(Readiness::new(Reason::PolicyNotReady, message))
    }

    fn invalid_policy_for(&self, user: &User) -> Option<Readiness> {
        let may_forbid =
            |invalid: &&InvalidPolicy| !invalid.is_readable || may_bind(&invalid.policy, Some(&self.namespace), user);
        let name = self.invalid.iter().find(may_forbid)?.policy.name();
        let message = format!(
            "ManticorePolicy `{name}` of the server's namespace is not ready, so the user gains nothing; fix or delete it"
        );
        Some(Readiness::new(Reason::PolicyNotReady, message))
    }
}
