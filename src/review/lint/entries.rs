//! Entries that change nobody's access. A role's entry is one only if it does nothing for every user that has it.

use std::collections::HashSet;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use jiff::Timestamp;
use rayon::prelude::*;

use super::report;
use crate::access::Comparer;
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::kinds::UserState;
use crate::manifest::{Entry, Role, Roles, User};
use crate::review::user_entry::UserEntry;

/// Why an entry does nothing for one user.
#[derive(Clone, Copy)]
enum Reason<'a> {
    ShadowedBy(Option<UserEntry<'a>>),
    NothingToDeny,
    CoveredBy(UserEntry<'a>),
}

/// The entries of each role that matter to some user. No other user needs to be asked about those.
struct NeededEntries(Vec<Vec<AtomicBool>>);

/// What one user's entries gave.
struct UserResult<'a> {
    user: &'a User,
    ineffective: Vec<(UserEntry<'a>, Reason<'a>)>,
    is_complete: bool,
}

pub(super) fn check(users: &[&User], roles: &Roles, now: Timestamp, diagnostics: &mut Diagnostics) {
    // Thousands of users may have nothing but the same roles, and one of them answers for all.
    let mut seen = HashSet::new();
    let present = users.iter().copied().filter(|user| user.state_at(now) == UserState::Present);
    let distinct: Vec<&User> = present
        .filter(|user| {
            !user.entries.is_empty()
                || !user.grants.is_empty()
                || seen.insert((&user.manifest.metadata.namespace, &user.manifest.spec.roles))
        })
        .collect();
    let needed = NeededEntries::new(roles);
    let mut known = HashSet::new();
    // In batches, so that a role's ineffective entry is not kept once for each of 100,000 users.
    let mut candidates = Vec::new();
    for batch in distinct.chunks(2048) {
        let results: Vec<UserResult> = batch.par_iter().map(|user| check_user(user, &needed, now)).collect();
        for UserResult { user, ineffective, is_complete } in results {
            let is_new =
                |(item, reason): &(UserEntry, Reason)| known.insert((ptr::from_ref(item.entry), reason.is_shadowed()));
            candidates.extend(ineffective.into_iter().filter(is_new));
            if !is_complete {
                let message = format!(
                    "the patterns of user `{}` are too complex to compare, so some of its entries and of its roles' \
                     were not checked for `shadowed-allow`, `useless-deny` and `redundant-rule`",
                    user.username
                );
                let warning =
                    Diagnostic::warning(Code::TooComplex, message, "use fewer patterns, or fewer `?` after a `*`");
                report(warning.at(user.manifest.origin.field("spec")), &user.manifest.metadata, diagnostics);
            }
        }
    }
    candidates.retain(|(item, _)| !needed.contains(*item));
    let ineffective: HashSet<*const Entry> = candidates.iter().map(|(item, _)| ptr::from_ref(item.entry)).collect();
    let mut reported = HashSet::new();
    for (item, reason) in candidates {
        // One written target gives several entries. Unless an allow is shadowed, one that works is reason enough for it.
        let siblings = item.siblings();
        let is_reportable =
            reason.is_shadowed() || siblings.iter().all(|sibling| ineffective.contains(&ptr::from_ref(sibling)));
        if is_reportable && reported.insert(siblings.as_ptr()) {
            report(describe(item, reason), item.metadata(), diagnostics);
        }
    }
}

fn check_user<'a>(user: &'a User, needed: &NeededEntries, now: Timestamp) -> UserResult<'a> {
    let comparer = Comparer::for_rules(user.entry_count());
    let mut live: Vec<UserEntry> = UserEntry::all(user).filter(|item| now < item.entry.end()).collect();
    // A whole name can meet only the same name and the patterns, which saves comparing thousands of names in pairs.
    live.sort_by_cached_key(|item| (&item.rule().action, item.target().is_pattern(), item.target()));
    let mut ineffective = Vec::new();
    let mut check = |item: UserEntry<'a>, names: &[UserEntry<'a>], patterns: &[UserEntry<'a>]| {
        if needed.contains(item) {
            return;
        }
        // A grant may repeat what some of its users have, and may go at any time. All it does here is give a deny a use.
        if item.grant().is_some() {
            return needed.insert(item);
        }
        let counts =
            |other: &UserEntry| other.grant().is_none() || (other.rule().is_allow() && !item.rule().is_allow());
        let others = names.iter().chain(patterns).copied().filter(counts);
        let reason = if comparer.is_exhausted() { None } else { why_ineffective(item, others, now, &comparer) };
        match reason {
            Some(reason) => ineffective.push((item, reason)),
            None => needed.insert(item),
        }
    };
    for of_action in live.chunk_by(|first, second| first.rule().action == second.rule().action) {
        let (names, patterns) = of_action.split_at(of_action.partition_point(|item| !item.target().is_pattern()));
        for same_name in names.chunk_by(|first, second| first.target() == second.target()) {
            for item in same_name {
                check(*item, same_name, patterns);
            }
        }
        for item in patterns {
            check(*item, names, patterns);
        }
    }
    UserResult { user, ineffective, is_complete: !comparer.has_given_up() }
}

/// `others` has every entry of the same action that could match a name that `item` does.
fn why_ineffective<'a>(
    item: UserEntry<'a>,
    others: impl Iterator<Item = UserEntry<'a>>,
    now: Timestamp,
    comparer: &Comparer,
) -> Option<Reason<'a>> {
    let meets = |other: &UserEntry| {
        !ptr::eq(other.entry, item.entry)
            && comparer.overlap(item.target(), other.target())
            && other.entry.start(now) < item.entry.end()
            && item.entry.start(now) < other.entry.end()
    };
    let (alike, opposed): (Vec<_>, Vec<_>) =
        others.filter(meets).partition(|other| other.rule().effect == item.rule().effect);
    if item.rule().is_allow() {
        let lasting = || opposed.iter().copied().filter(|deny| deny.entry.spans(item.entry, now));
        let denied: Vec<_> = lasting().map(UserEntry::target).collect();
        if !denied.is_empty() && comparer.is_inside(item.target(), &denied) {
            return Some(Reason::ShadowedBy(lasting().next()));
        }
    } else if opposed.is_empty() {
        return Some(Reason::NothingToDeny);
    }
    let covers = |outer: UserEntry, inner: UserEntry| {
        outer.entry.spans(inner.entry, now)
            && (inner.rule().budget.is_none() || inner.rule() == outer.rule())
            && comparer.is_inside(inner.target(), &[outer.target()])
    };
    // Of two equal entries the later one is redundant, and a role cannot count on what its users have besides.
    let is_preferred = |other: UserEntry| match other.role == item.role {
        true => ptr::from_ref(other.entry) < ptr::from_ref(item.entry) || !covers(item, other),
        false => item.role.is_none() || other.role_indices().any(|role| Some(role) == item.role),
    };
    alike.into_iter().find(|other| covers(*other, item) && is_preferred(*other)).map(Reason::CoveredBy)
}

fn describe(item: UserEntry, reason: Reason) -> Diagnostic {
    let rule = item.rule();
    let cite = |other: UserEntry| format!("`{}` at {}", other.rule(), other.origin());
    let warning = match reason {
        Reason::ShadowedBy(deny) => Diagnostic::warning(
            Code::ShadowedAllow,
            format!("`{rule}` has no effect, because of {}", deny.map(cite).unwrap_or_default()),
            "any deny beats any allow: narrow the deny, or remove the allow",
        ),
        Reason::NothingToDeny => Diagnostic::warning(
            Code::UselessDeny,
            format!("`{rule}` blocks nothing, since no allow overlaps it"),
            "check its spelling, or remove it",
        ),
        Reason::CoveredBy(other) => {
            Diagnostic::warning(Code::RedundantRule, format!("`{rule}` adds nothing to {}", cite(other)), "remove it")
        }
    };
    warning.at(item.origin())
}

impl Reason<'_> {
    fn is_shadowed(self) -> bool {
        matches!(self, Self::ShadowedBy(_))
    }
}

impl NeededEntries {
    fn new(roles: &Roles) -> Self {
        let flags = |role: &Arc<Role>| role.entries.iter().map(|_| AtomicBool::new(false)).collect();
        Self(roles.iter().map(flags).collect())
    }

    fn contains(&self, item: UserEntry) -> bool {
        self.flag(item).is_some_and(|flag| flag.load(Relaxed))
    }

    fn insert(&self, item: UserEntry) {
        if let Some(flag) = self.flag(item) {
            flag.store(true, Relaxed);
        }
    }

    /// `None` for a user's own entry.
    fn flag(&self, item: UserEntry) -> Option<&AtomicBool> {
        let role = &item.user.roles[item.role?].role;
        self.0.get(role.number?)?.get(role.entries.element_offset(item.entry)?)
    }
}
