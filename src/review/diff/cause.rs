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
        .or_else(|| by_grant(item, revision, other))
        .or_else(|| Some(ChangedLine::new(revision, by_role(item, other)?)))
        .or_else(|| by_edit(item, revision, other?))
        .unwrap_or_else(|| ChangedLine::new(revision, item.origin()));
    with_source(cause, item)
}

pub(super) fn with_source(line: ChangedLine, item: UserEntry) -> ChangedLine {
    ChangedLine { role: item.role_name().map(str::to_owned), grant: item.grant_label().cloned(), ..line }
}

/// The line that names the user in a grant that the other lacks, or the grant's time that differs.
fn by_grant(item: UserEntry, revision: Revision, other: Option<&User>) -> Option<ChangedLine> {
    let grant = item.grant()?;
    let Some(theirs) = other.into_iter().flat_map(|other| &other.grants).find(|it| it.label.name == grant.label.name)
    else {
        let position = grant.manifest.spec.users.iter().position(|name| *name == item.user.manifest.metadata.name)?;
        return Some(ChangedLine::new(revision, grant.manifest.origin.field(format!("spec.users[{position}]"))));
    };
    let field = if grant.expires_at != theirs.expires_at {
        "spec.expiresAt"
    } else {
        (grant.not_before != theirs.not_before).then_some("spec.notBefore")?
    };
    let head = if revision == Revision::Head { grant } else { theirs };
    Some(ChangedLine::new(Revision::Head, head.manifest.origin.field(field)))
}

/// What tells one of a user's roles from the others: the same role may also come through several grants.
fn role_identity(user: &User, index: usize) -> (&str, bool, Option<&str>) {
    let assigned = &user.roles[index];
    let grant = assigned.grant.map(|grant| user.grants[grant].label.name.as_str());
    (&assigned.role.manifest.metadata.name, assigned.role.number.is_some(), grant)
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
        let own = role_identity(item.user, *index);
        !other.is_some_and(|other| (0..other.roles.len()).any(|theirs| role_identity(other, theirs) == own))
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
    let source = item.role.map(|index| role_identity(item.user, index));
    let with_same_target = |user| {
        let has_same_source = move |theirs: &UserEntry| theirs.role.map(|index| role_identity(user, index)) == source;
        UserEntry::all(user).filter(|theirs| theirs.target() == item.target()).filter(has_same_source)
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
