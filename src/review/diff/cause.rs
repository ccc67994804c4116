//! Finds the line that made an entry hold on one side of a comparison and not on the other.

use jiff::Timestamp;

use super::change::{ChangedLine, Revision};
use crate::diagnostic::Origin;
use crate::manifest::kinds::UserState;
use crate::manifest::{Entry, User};
use crate::review::user_entry::UserEntry;

/// `item` is of `revision`, and `other` is the same user in the other one.
pub(super) fn line_behind(item: UserEntry, revision: Revision, other: Option<&User>, moment: Timestamp) -> ChangedLine {
    let cause = by_state(item.user, revision, other, moment)
        .or_else(|| Some(ChangedLine::new(revision, by_role(item, other)?)))
        .or_else(|| by_edit(item, revision, other?))
        .unwrap_or_else(|| ChangedLine::new(revision, item.origin()));
    ChangedLine { role: item.role_name().map(str::to_owned), ..cause }
}

/// The `state` or `expiresAt` that leaves the other side without any rule.
fn by_state(user: &User, revision: Revision, other: Option<&User>, moment: Timestamp) -> Option<ChangedLine> {
    let other = other.filter(|other| other.state_at(moment) != UserState::Present)?;
    let has_expired = other.manifest.spec.state.unwrap_or_default() == UserState::Present;
    let is_written =
        |user: &User| if has_expired { user.expires_at.is_some() } else { user.manifest.spec.state.is_some() };
    let (revision, user) = match revision {
        Revision::Head if is_written(user) => (Revision::Head, user),
        Revision::Head => (Revision::Base, other),
        Revision::Base => (Revision::Head, other),
    };
    Some(ChangedLine::new(
        revision,
        user.manifest.origin.field(if has_expired { "spec.expiresAt" } else { "spec.state" }),
    ))
}

/// The reference to the first role on the way to the entry that the other user lacks.
fn by_role(item: UserEntry, other: Option<&User>) -> Option<Origin> {
    let lacks = |index: &usize| {
        let name = &item.user.roles[*index].role.manifest.metadata.name;
        !other.is_some_and(|other| other.roles.iter().any(|theirs| theirs.role.manifest.metadata.name == *name))
    };
    let assigned = &item.user.roles[item.role_indices().take_while(lacks).last()?];
    let (names, origin) = match assigned.via.map(|index| &item.user.roles[index].role.manifest) {
        Some(role) => (&role.spec.roles, &role.origin),
        None => (&item.user.manifest.spec.roles, &item.user.manifest.origin),
    };
    let position = names.iter().position(|name| *name == assigned.role.manifest.metadata.name)?;
    Some(origin.field(format!("spec.roles[{position}]")))
}

/// The field that differs, where the same user or role has the target on both sides.
fn by_edit(item: UserEntry, revision: Revision, other: &User) -> Option<ChangedLine> {
    let is_same = |first: &Entry, second: &Entry| {
        (&first.rule, first.not_before(), first.expires_at())
            == (&second.rule, second.not_before(), second.expires_at())
    };
    let with_same_target = |user| {
        UserEntry::all(user).filter(|theirs| theirs.target() == item.target() && theirs.role_name() == item.role_name())
    };
    let is_replaced = |theirs: &UserEntry| {
        theirs.rule().action == item.rule().action
            && !with_same_target(item.user).any(|ours| is_same(ours.entry, theirs.entry))
    };
    let Some(replacement) = with_same_target(other).find(is_replaced) else {
        let has_other_actions = with_same_target(other)
            .any(|theirs| theirs.rule().effect == item.rule().effect && theirs.has_same_targets_as(item));
        return has_other_actions.then(|| ChangedLine::new(revision, item.field("actions")));
    };
    let field = match (item.entry, replacement.entry) {
        (ours, theirs) if ours.rule.effect != theirs.rule.effect => "effect",
        (ours, theirs) if ours.not_before() != theirs.not_before() => "notBefore",
        (ours, theirs) if ours.expires_at() != theirs.expires_at() => "expiresAt",
        _ => "budget",
    };
    Some(ChangedLine::new(Revision::Head, if revision == Revision::Head { item } else { replacement }.field(field)))
}
