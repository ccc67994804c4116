//! Finds the line that made an entry hold on one side of a comparison and not on the other.

use jiff::Timestamp;

use super::change::{Cause, Revision};
use crate::diagnostic::Origin;
use crate::manifest::kinds::UserState;
use crate::manifest::{Entry, User};
use crate::review::standing::Holding;

/// `held` is of `revision`, and `other` is the same user in the other one.
pub(super) fn blame(held: Holding, revision: Revision, other: Option<&User>, moment: Timestamp) -> Cause {
    let cause = by_state(held.user, revision, other, moment)
        .or_else(|| Some(Cause::new(revision, by_role(held, other)?)))
        .or_else(|| by_edit(held, revision, other?))
        .unwrap_or_else(|| Cause::new(revision, held.origin()));
    Cause { role: held.holder().map(str::to_owned), ..cause }
}

/// The other user has no rules at all.
fn by_state(user: &User, revision: Revision, other: Option<&User>, moment: Timestamp) -> Option<Cause> {
    let other = other.filter(|other| other.state_at(moment) != UserState::Present)?;
    let has_expired = other.manifest.spec.state.unwrap_or_default() == UserState::Present;
    let is_written =
        |user: &User| if has_expired { user.expires_at.is_some() } else { user.manifest.spec.state.is_some() };
    let (revision, user) = match revision {
        Revision::Head if is_written(user) => (Revision::Head, user),
        Revision::Head => (Revision::Base, other),
        Revision::Base => (Revision::Head, other),
    };
    Some(Cause::new(revision, user.manifest.origin.field(if has_expired { "spec.expiresAt" } else { "spec.state" })))
}

/// The reference to the first role on the way to the entry that the other user lacks.
fn by_role(held: Holding, other: Option<&User>) -> Option<Origin> {
    let lacks = |index: &usize| {
        let name = &held.user.roles[*index].role.manifest.metadata.name;
        !other.is_some_and(|other| other.roles.iter().any(|theirs| theirs.role.manifest.metadata.name == *name))
    };
    let link = &held.user.roles[held.way().take_while(lacks).last()?];
    let (names, origin) = match link.via.map(|index| &held.user.roles[index].role.manifest) {
        Some(role) => (&role.spec.roles, &role.origin),
        None => (&held.user.manifest.spec.roles, &held.user.manifest.origin),
    };
    let position = names.iter().position(|name| *name == link.role.manifest.metadata.name)?;
    Some(origin.field(format!("spec.roles[{position}]")))
}

/// The same user or role has the target on both sides, and another of the entry's fields differs.
fn by_edit(held: Holding, revision: Revision, other: &User) -> Option<Cause> {
    let is_same = |first: &Entry, second: &Entry| {
        (&first.rule, first.not_before, first.expires_at) == (&second.rule, second.not_before, second.expires_at)
    };
    let beside =
        |user| Holding::all(user).filter(|theirs| theirs.target() == held.target() && theirs.holder() == held.holder());
    let is_replaced = |theirs: &Holding| {
        theirs.rule().action == held.rule().action && !beside(held.user).any(|ours| is_same(ours.entry, theirs.entry))
    };
    let Some(twin) = beside(other).find(is_replaced) else {
        let has_other_actions = beside(other).any(|theirs| {
            theirs.rule().effect == held.rule().effect && theirs.written().targets == held.written().targets
        });
        return has_other_actions.then(|| Cause::new(revision, held.field("actions")));
    };
    let field = match (held.entry, twin.entry) {
        (ours, theirs) if ours.rule.effect != theirs.rule.effect => "effect",
        (ours, theirs) if ours.not_before != theirs.not_before => "notBefore",
        (ours, theirs) if ours.expires_at != theirs.expires_at => "expiresAt",
        _ => "budget",
    };
    Some(Cause::new(Revision::Head, if revision == Revision::Head { held } else { twin }.field(field)))
}
