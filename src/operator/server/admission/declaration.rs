//! One ManticoreUser's spec as it applies to one account, with everything that is wrong with it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::policies::{Policies, Violation};
use crate::access::{Scope, Username, printable};
use crate::diagnostic::{Code, Diagnostics, Severity};
use crate::manifest::kinds::UserState;
use crate::manifest::{Grant, Roles, User};
use crate::operator::resource::{Readiness, Reason, UserObject};
use crate::operator::server::config::ServerConfig;
use crate::plan::Intent;
use crate::reconcile::{Entitlement, Ownership, Problem};

/// What a spec is checked against.
pub struct Checks<'a> {
    pub config: &'a ServerConfig,
    pub policies: Policies,
    /// Those that each user gets, by its uid.
    pub grants: HashMap<String, Vec<Arc<Grant>>>,
    pub role_grace: Duration,
    pub now: Timestamp,
}

pub struct Declaration {
    pub user: Arc<User>,
    pub tenancy: Tenancy,
    /// The value for [`AccountRecord::next_expiry`](crate::operator::resource::AccountRecord).
    pub next_expiry: Option<Timestamp>,
    /// Its denies alone are more than its tenancy permits. They are losses, so only a lockout can take their place.
    has_too_many_denies: bool,
    invalid: Option<Readiness>,
    forbidden: Option<Readiness>,
    violation: Option<Violation>,
}

pub enum Tenancy {
    /// It is in the server's own namespace.
    Trusted,
    /// A tenant, which may be allowed this much.
    Within(Scope),
    /// Its namespace may not have an account of this name.
    Excluded,
    /// The server's `tenants` has an error.
    Unknown,
}

impl Declaration {
    /// `old_name` takes the place of the spec's username, for an account that the resource had before.
    /// `last_expiry` is the [`Self::next_expiry`] of the previous pass. The error is for a spec without a usable username.
    pub fn resolve(
        object: &UserObject,
        old_name: Option<&Username>,
        roles: &Roles,
        last_expiry: Option<Timestamp>,
        checks: &Checks,
    ) -> Result<Self, Readiness> {
        let mut manifest = object.manifest();
        if let Some(name) = old_name {
            manifest.spec.username = Some(name.as_str().to_owned());
        }
        let mut diagnostics = Diagnostics::default();
        object.check_readable(&mut diagnostics);
        let user = User::resolve(manifest, roles, &mut diagnostics);
        let alternating = user.as_ref().filter(|user| user.alternate_username().is_some());
        if let Some(error) = alternating.and_then(|user| checks.config.server.refusal_to_alternate(&user.username)) {
            diagnostics.push(error.at(object.origin().field("spec.rotationOverlap")));
        }
        let errors = diagnostics.iter().filter(|diagnostic| diagnostic.code != Code::UnknownRole);
        let invalid = Readiness::of_errors(Reason::InvalidSpec, errors);
        let Some(mut user) = user else {
            return Err(invalid.unwrap_or_else(|| Readiness::new(Reason::InvalidSpec, "it has no usable username")));
        };
        user.expires_at = object.expires_at();
        for grant in checks.grants.get(&object.uid).into_iter().flatten() {
            user.add_grant(grant);
        }

        let (tenancy, forbidden) = check_tenancy(&user, &object.key.namespace, checks.config);
        let asks_too_much = matches!(tenancy, Tenancy::Within(_)) && forbidden.is_some();
        let max_rules =
            asks_too_much.then(|| checks.config.server.limits(&object.key.namespace, &user.username).max_rules);
        let denies = || user.distinct_rules().into_iter().filter(|rule| !rule.is_allow()).count();
        let has_too_many_denies = max_rules.flatten().is_some_and(|limit| denies() > limit);
        let own_expiry = || user.loss_times().filter(|time| *time > checks.now).min();
        let grace_ends = (!user.missing_roles.is_empty())
            .then(|| checks.now.checked_add(checks.role_grace).unwrap_or(Timestamp::MAX));
        let is_wholly_known = invalid.is_none() && grace_ends.is_none();
        Ok(Self {
            // What can no longer be read may have had an end, so the time is kept until the whole spec is known again.
            next_expiry: if is_wholly_known { own_expiry() } else { last_expiry.into_iter().chain(grace_ends).min() },
            violation: checks.policies.violation_by(&user, checks.now),
            user: Arc::new(user),
            tenancy,
            has_too_many_denies,
            invalid,
            forbidden,
        })
    }

    pub fn entitlement(&self, ownership: Ownership, checks: &Checks) -> Entitlement {
        let mut problems = Vec::new();
        if self.invalid.is_some() {
            let temporary = checks.policies.temporary_for(&self.user);
            problems.push(Problem::InvalidSpec { next_expiry: self.next_expiry, temporary });
        }
        if let Some(grace_ends) = self.next_expiry.filter(|_| !self.user.missing_roles.is_empty()) {
            problems.push(Problem::RoleMissing { grace_ends });
        }
        if let Some(violation) = &self.violation {
            problems.push(Problem::PolicyViolation { must_expire: violation.must_expire.clone() });
        }
        match &self.tenancy {
            Tenancy::Excluded => problems.push(Problem::NamespaceExcluded),
            Tenancy::Within(allowance) if !problems.is_empty() || self.forbidden.is_some() => {
                problems.push(Problem::OutsideTenancy { allowance: allowance.clone() });
            }
            Tenancy::Trusted | Tenancy::Within(_) | Tenancy::Unknown => {}
        }
        if self.has_too_many_denies && self.is_enabled(checks.now) {
            problems.push(Problem::NamespaceExcluded);
        }
        if checks.config.problem.is_some() {
            problems.push(Problem::GainsPaused);
        }
        Entitlement::decide(Some(&self.user), ownership, &problems, checks.now)
    }

    /// Why the spec is not accepted. What a disabled or absent user would be allowed does not matter.
    pub fn refusal(&self, now: Timestamp) -> Option<Readiness> {
        if matches!(self.tenancy, Tenancy::Excluded) {
            return self.forbidden.clone();
        }
        let violation = self.violation.as_ref().map(|violation| &violation.readiness);
        let asks_too_much = self.forbidden.as_ref().or(violation).filter(|_| self.is_enabled(now));
        self.invalid.as_ref().or(asks_too_much).cloned()
    }

    /// A role may be missing only because it is applied a moment later, so nothing is taken away at first.
    pub fn missing_role(&self, now: Timestamp) -> Option<Readiness> {
        let role = printable(self.user.missing_roles.first().filter(|_| self.is_enabled(now))?);
        let verb = if self.next_expiry.is_some_and(|end| end <= now) { "has lost" } else { "will lose" };
        let message = format!(
            "role `{role}` is missing or not valid, so the user gains nothing and {verb} what only that role gave; create or fix the ManticoreRole in this namespace"
        );
        Some(Readiness::new(Reason::RoleMissing, message))
    }

    /// What the account would be limited to if it were managed. `None` while none of its access has ended.
    pub fn intent_after_loss(&self, now: Timestamp) -> Option<Intent> {
        let has_lost = !self.is_enabled(now) || self.user.loss_times().any(|time| time <= now);
        has_lost.then(|| Entitlement::in_full(&self.user, now).intent)
    }

    /// When its entitlement may change with no change to any resource.
    pub fn deadlines(&self) -> impl Iterator<Item = Timestamp> {
        self.user.change_times().chain(self.next_expiry)
    }

    pub fn is_enabled(&self, now: Timestamp) -> bool {
        self.user.state_at(now) == UserState::Present
    }
}

/// The second value says what the user asks for beyond its tenancy.
fn check_tenancy(user: &User, namespace: &str, config: &ServerConfig) -> (Tenancy, Option<Readiness>) {
    let server = &config.server;
    if server.trusts(Some(namespace)) {
        return (Tenancy::Trusted, None);
    }
    if !config.knows_tenants {
        return (Tenancy::Unknown, None);
    }
    let mut diagnostics = Diagnostics::default();
    server.check_tenancy(user, Severity::Error, &mut diagnostics);
    let tenancy = server.allowance(namespace, &user.username).map_or(Tenancy::Excluded, Tenancy::Within);
    (tenancy, Readiness::of_errors(Reason::Forbidden, diagnostics.iter()))
}
