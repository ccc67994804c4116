//! What an account may have now, decided from its declaration, its ownership, its problems and the time.
//!
//! Every driver gets its intents from [`Entitlement::decide`], on its degraded paths too. The rule is the same for all:
//! a problem may hold back a gain, and never holds back a loss that is due.

#[cfg(test)]
mod properties;

use jiff::Timestamp;

use crate::access::{Comparer, Rules, Scope};
use crate::manifest::User;
use crate::manifest::kinds::{ROTATE_NOW, UserState};
use crate::plan::{Intent, Restriction, UndeclaredAllows};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entitlement {
    pub intent: Intent,
    /// It must not be able to log in.
    pub is_locked: bool,
    /// To lock it out, a password that we could not put back may be replaced.
    pub discards_password: bool,
    pub secret_changes: SecretChanges,
    /// The newest value of the annotation that reports a leak.
    pub urgent_request: Option<String>,
    /// It is certain that the user should have no stored token.
    pub ends_token: bool,
}

/// What may be done about an account's stored credentials. Only with `All` may the account be created.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SecretChanges {
    None,
    /// Secrets that have leaked are replaced, and endings are recorded.
    Endings,
    All,
}

/// How a declaration relates to an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ownership {
    /// The account is somebody else's, or has not been adopted.
    Foreign,
    Owned,
    /// The declaration now asks for another account, by its `username` or `serverRef`, and still owns this one.
    Superseded,
    /// The declaration is to own the account and cannot yet, as while that is not recorded or its Secret is not restored.
    Pending,
    /// Its resource has let go of it, and it is to be dropped.
    Deleted,
}

/// Why a declaration does not get all that it asks for.
#[derive(Clone, Debug)]
pub enum Problem<'a> {
    /// A part of the spec cannot be read, so an allow that the rest does not give may still be meant.
    InvalidSpec {
        /// When the last valid spec next took access away. From then on only what can be read counts.
        next_expiry: Option<Timestamp>,
        /// The access that a policy permits only for a while. Breaking the spec must not make it last.
        temporary: Scope,
    },
    /// A role may be missing only because it is applied a moment later, so what it gave stays at first.
    RoleMissing {
        grace_ends: Timestamp,
    },
    /// It keeps the access that it has and still declares, so that a new policy locks no client out.
    PolicyViolation {
        /// The exception: access that the policy permits only with an expiry.
        must_expire: Scope,
    },
    OutsideTenancy {
        allowance: Scope,
    },
    /// Its namespace may no longer declare it at all.
    NamespaceExcluded,
    /// Something else keeps it from gaining anything, such as an invalid server spec.
    GainsPaused,
    /// The declaration is the last good one, and this one is from newer manifests that have an error somewhere.
    Outdated {
        newer: &'a User,
        is_complete: bool,
    },
}

impl Entitlement {
    /// `declaration` is `None` where not even a part of it can be read.
    pub fn decide(declaration: Option<&User>, ownership: Ownership, problems: &[Problem], now: Timestamp) -> Self {
        let is_invalid = problems.iter().any(|problem| matches!(problem, Problem::InvalidSpec { .. }));
        let secret_changes = match ownership {
            Ownership::Foreign | Ownership::Superseded | Ownership::Pending => SecretChanges::None,
            _ if declaration.is_none()
                || problems.iter().any(|problem| matches!(problem, Problem::NamespaceExcluded)) =>
            {
                SecretChanges::None
            }
            _ if is_invalid => SecretChanges::Endings,
            _ => SecretChanges::All,
        };
        let intent = match (ownership, state_at(declaration, problems, now)) {
            (Ownership::Foreign, _) => Intent::Untouched,
            (Ownership::Deleted, _) => Intent::Deleted,
            (_, UserState::Absent) if secret_changes == SecretChanges::All => Intent::Absent,
            // A drop cannot be undone, so a declaration with a problem only disables the account.
            (_, UserState::Absent | UserState::Disabled) => Intent::Disabled,
            (_, UserState::Present) => intent_while_present(declaration, ownership, problems, now),
        };
        // Oldest first, each with whether a field that it lacks was really left out.
        let newer = problems.iter().filter_map(|problem| match problem {
            Problem::Outdated { newer, is_complete } => Some((*newer, *is_complete)),
            _ => None,
        });
        let versions = declaration.map(|user| (user, !is_invalid)).into_iter().chain(newer);
        let annotation = |(user, _): (&User, bool)| user.manifest.metadata.annotations.get(ROTATE_NOW).cloned();
        Self {
            is_locked: intent.is_gone() || intent == Intent::Disabled,
            discards_password: versions.clone().any(|(user, _)| user.manifest.spec.discard_password == Some(true)),
            secret_changes,
            urgent_request: versions.clone().rev().find_map(annotation),
            ends_token: versions.clone().any(|(user, is_complete)| is_complete && user.manifest.spec.token.is_none()),
            intent,
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.secret_changes != SecretChanges::All
    }

    /// For a declaration that owns its account and has no problem.
    pub fn in_full(declaration: &User, now: Timestamp) -> Self {
        Self::decide(Some(declaration), Ownership::Owned, &[], now)
    }
}

fn state_at(declaration: Option<&User>, problems: &[Problem], now: Timestamp) -> UserState {
    let ends_access = |problem: &Problem| match problem {
        Problem::NamespaceExcluded => true,
        Problem::Outdated { newer, .. } => newer.state_at(now) != UserState::Present,
        _ => false,
    };
    match declaration.map_or(UserState::Present, |user| user.state_at(now)) {
        UserState::Present if problems.iter().any(ends_access) => UserState::Disabled,
        state => state,
    }
}

fn intent_while_present(
    declaration: Option<&User>,
    ownership: Ownership,
    problems: &[Problem],
    now: Timestamp,
) -> Intent {
    let mut declared = declaration.map(|user| user.rules_at(now)).unwrap_or_default();
    let mut may_gain = ownership == Ownership::Owned && declaration.is_some();
    let mut unknown = UnknownPart::default();
    let mut bounds = None;
    for problem in problems {
        may_gain &= matches!(problem, Problem::Outdated { .. });
        match problem {
            Problem::InvalidSpec { next_expiry, temporary } => {
                unknown.add(*next_expiry, now);
                unknown.temporary.0.extend_from_slice(&temporary.0);
            }
            Problem::RoleMissing { grace_ends } => unknown.add(Some(*grace_ends), now),
            Problem::PolicyViolation { must_expire } => {
                let comparer = Comparer::for_a_pass(declared.count());
                declared =
                    declared.iter().filter(|rule| !must_expire.is_reached_by(rule, &comparer)).cloned().collect();
                unknown.temporary.0.extend_from_slice(&must_expire.0);
            }
            Problem::OutsideTenancy { allowance } => bounds = Some(allowance.clone()),
            Problem::Outdated { newer, is_complete } => declared = limited_by(newer, *is_complete, &declared, now),
            Problem::NamespaceExcluded | Problem::GainsPaused => {}
        }
    }
    if may_gain {
        return Intent::Present(declared);
    }
    let undeclared_allows = if unknown.exists && !unknown.has_passed_deadline {
        unknown.temporary.0.extend(declaration.map(|user| ended_access(user, now).0).unwrap_or_default());
        UndeclaredAllows::RevokeWithin(unknown.temporary)
    } else {
        UndeclaredAllows::Revoke
    };
    Restriction { declared, undeclared_allows, bounds }.into()
}

/// A part of a declaration that cannot be read. Until a deadline, it may be the source of any allow that the account has.
#[derive(Default)]
struct UnknownPart {
    exists: bool,
    has_passed_deadline: bool,
    /// The access that is revoked even before the deadline.
    temporary: Scope,
}

impl UnknownPart {
    fn add(&mut self, deadline: Option<Timestamp>, now: Timestamp) {
        self.exists = true;
        self.has_passed_deadline |= deadline.is_some_and(|deadline| deadline <= now);
    }
}

/// `rules` less what `newer` takes away.
fn limited_by(newer: &User, is_complete: bool, rules: &Rules, now: Timestamp) -> Rules {
    if is_complete {
        return Restriction::at_most(newer.rules_at(now)).apply_to(rules);
    }
    // A grant's deny or its end must not take what the unknown part gives. The watcher ends the grants themselves.
    let newer = newer.with_entries(|entry, is_granted| !is_granted || (entry.rule.is_allow() && now < entry.end()));
    let undeclared_allows = UndeclaredAllows::RevokeWithin(ended_access(&newer, now));
    Restriction { declared: newer.rules_at(now), undeclared_allows, bounds: None }.apply_to(rules)
}

/// What the user's allows gave before they expired.
fn ended_access(user: &User, now: Timestamp) -> Scope {
    let entries = user.all_entries().map(|(entry, _)| entry);
    let ended = entries.filter(|entry| entry.rule.is_allow() && entry.expires_at().is_some_and(|end| end <= now));
    Scope(ended.map(|entry| (entry.rule.action.clone(), entry.rule.target.clone())).collect())
}
