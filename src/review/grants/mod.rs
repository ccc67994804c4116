//! Decides which grants their users get. One that is refused gives nothing, and holds up nothing else.

mod files;
mod narrowing;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

pub use files::{add_grants, read_with_grants};
use jiff::Timestamp;

use super::policy::check_user;
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity};
use crate::manifest::{Grant, Policy, Server, User};

/// Each grant is checked together with those before it, so the work grows with the square of their number.
const MAX_GRANTS: usize = 100;

/// A user that a grant may name.
pub struct Grantee<'a> {
    pub user: &'a mut User,
    pub server: Option<&'a Server>,
    /// Its server's.
    pub namespace: Option<&'a str>,
}

pub struct GrantCheck<'a> {
    pub policies: &'a [Policy],
    /// Only an error refuses a grant that goes beyond a tenant's limits.
    pub tenancy: Severity,
    pub now: Timestamp,
}

impl GrantCheck<'_> {
    /// Adds each grant to all the grantees at its indices, or to none. Returns those added, and those that expired.
    ///
    /// Of two that do not fit together the later is refused. Every diagnostic is placed in the grant that it is about.
    pub fn add_all(
        &self,
        mut grants: Vec<(Arc<Grant>, Vec<usize>)>,
        grantees: &mut [Grantee],
        diagnostics: &mut Diagnostics,
    ) -> Vec<Arc<Grant>> {
        // An expired one must not use up a limit, least of all that of one whose end has yet to reach the server. A deny
        // is judged against all that it could narrow.
        let ended = |grant: &Grant| grant.expires_at.filter(|end| *end <= self.now).map(Reverse);
        grants.sort_by_cached_key(|(grant, _)| (ended(grant), grant.has_deny()));
        let mut added = Vec::new();
        for (grant, indices) in grants {
            let mut found = Diagnostics::default();
            let sums: Vec<_> = indices.iter().map(|&index| self.sum(&grant, &grantees[index], &mut found)).collect();
            let is_accepted = !found.has_errors();
            if !grant.has_expired(self.now) {
                let mut seen = HashSet::new();
                for diagnostic in found.iter().filter(|diagnostic| seen.insert(&diagnostic.message)) {
                    diagnostics.push(placed_in(&grant, diagnostic));
                }
            }
            if is_accepted {
                for (index, sum) in indices.into_iter().zip(sums) {
                    *grantees[index].user = sum;
                }
            }
            if is_accepted || grant.has_expired(self.now) {
                added.push(grant);
            }
        }
        added
    }

    /// The user with the grant. What is wrong with the user even without it is not reported.
    fn sum(&self, grant: &Arc<Grant>, grantee: &Grantee, diagnostics: &mut Diagnostics) -> User {
        let mut sum = grantee.user.clone();
        sum.add_grant(grant);
        for policy in self.policies.iter().filter(|policy| policy.governs(grantee.namespace)) {
            check_demands(policy, grant, self.now, diagnostics);
        }
        let mut found = self.problems_of(&sum, grantee);
        if !found.iter().any(|diagnostic| diagnostic.code == Code::TooLarge) {
            narrowing::check(grantee.user, grant, grantee.namespace, self.now, diagnostics);
        }
        if found.iter().next().is_some() {
            let own = self.problems_of(grantee.user, grantee);
            if own.has_errors() {
                // Only the first breach of a policy's rule is reported, so the user's own would hide the grant's.
                let granted = sum.with_entries(|entry, is_granted| is_granted || !entry.rule.is_allow());
                found.append(self.problems_of(&granted, grantee));
            }
            let known: HashSet<_> = own.iter().map(|diagnostic| &diagnostic.message).collect();
            for new in found.iter().filter(|diagnostic| !known.contains(&diagnostic.message)) {
                diagnostics.push(new.clone());
            }
        }
        sum
    }

    fn problems_of(&self, user: &User, Grantee { server, namespace, .. }: &Grantee) -> Diagnostics {
        let mut found = Diagnostics::default();
        if user.grants.len() > MAX_GRANTS {
            let message = format!("user `{}` would have more than {MAX_GRANTS} grants", user.username);
            found.error(Code::TooLarge, user.manifest.origin.clone(), message, "put several roles in one grant");
        }
        if found.has_errors() || !user.check_size(&mut found) {
            return found;
        }
        user.check_cluster_twins(&mut found);
        if let Some(server) = server {
            server.check_tenancy(user, self.tenancy, &mut found);
            server.refusal_of_actions(user).into_iter().for_each(|error| found.push(error));
        }
        check_user(self.policies, *namespace, user, self.now, &mut found);
        found
    }
}

/// What a policy's `grants` asks for. The time counts from now where the grant has begun, as `expireWithin` does in a rule.
fn check_demands(policy: &Policy, grant: &Grant, now: Timestamp, diagnostics: &mut Diagnostics) {
    let mut report = |field: &str, cause: &str, help: &str| {
        let message = format!("grant `{}` {cause}, against policy `{}`", grant.label.name, policy.name());
        diagnostics.error(Code::PolicyViolation, grant.manifest.origin.field(field), message, help);
    };
    if policy.grants_need_reason && grant.label.reason.is_none() {
        report("spec.reason", "has no reason", "say in `reason` why the access is needed");
    }
    if let Some((limit, written)) = &policy.grants_expire_within {
        let start = grant.not_before.map_or(now, |start| start.max(now));
        if grant.expires_at.is_none_or(|end| end > start && end.duration_since(start).unsigned_abs() > *limit) {
            let help = "give it an earlier `expiresAt`, or a `notBefore` too";
            report("spec.expiresAt", &format!("does not end within {written}"), help);
        }
    }
}

/// An entry of a role or of the user is not wrong by itself, so the grant is what has to change.
fn placed_in(grant: &Grant, diagnostic: &Diagnostic) -> Diagnostic {
    let origin = &grant.manifest.origin;
    let is_inside = diagnostic.origin.object() == origin.object();
    diagnostic.clone().at(if is_inside { diagnostic.origin.clone() } else { origin.field("metadata.name") })
}
