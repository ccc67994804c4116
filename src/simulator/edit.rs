//! What a person does to the manifests.

use super::accounts::{READ_ORDERS, READ_PRODUCTS, REPLICATE};
use super::declaration::{
    AGES, Annotation, Declaration, Files, GIVEN_PASSWORDS, HOUR, Listing, OVERLAPS, State, Token,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Edit {
    AddToken,
    AllowRecreation,
    AddTokenAge,
    RemoveToken,
    AddOverlap,
    ChangeOverlap,
    RemoveOverlap,
    AddAge,
    ChangeAge,
    RemoveAge,
    /// It also removes the overlap and the age, which a given password may not have.
    AddPasswordRef,
    ChangePassword,
    RemovePasswordRef,
    AddSecret,
    RenameSecret,
    BreakTemplate,
    FixTemplate,
    RemoveSecret,
    /// Each of the three adds its annotation, or gives it a new value.
    AnnotatePassword,
    AnnotateToken,
    AnnotateNow,
    RemoveAnnotations,
    Enable,
    Disable,
    Absent,
    /// In two hours.
    AddExpiry,
    RemoveExpiry,
    DiscardPassword,
    KeepPassword,
    Revoke,
    Grant,
    /// A ManticoreGrant, for two hours.
    AddGrant,
    DeleteGrant,
    RemoveReplication,
    /// From `app` to `shop`, or back.
    RenameUser,
    RemoveUser,
    IgnoreUser,
    DeclareUser,
    /// To `renamed`, or back.
    RenameServer,
    RemoveServer,
    AddServer,
    Prune,
    StopPruning,
    AddManageUsers,
    RemoveManageUsers,
    Typo,
    Unparsable,
    FixFiles,
}

impl Edit {
    /// `None` where it does not apply, or changes nothing.
    pub fn made_to(self, before: &Declaration, now: i64) -> Option<Declaration> {
        let mut after = *before;
        let has_server = before.server_name.is_some();
        let is_generated = before.given_password.is_none();
        match self {
            Self::FixFiles => after.files = Files::Valid,
            _ if before.files == Files::Unparsable => {}
            Self::Typo => after.files = Files::Typo,
            Self::Unparsable => after.files = Files::Unparsable,
            Self::RenameServer => {
                after.server_name = Some(if before.server_name? == "search" { "renamed" } else { "search" });
            }
            Self::RemoveServer if !before.prunes && !before.has_manage_users && before.is_declared() => {
                after.server_name = None;
            }
            Self::AddServer if !has_server => after.server_name = Some("search"),
            Self::Prune if has_server => after.prunes = true,
            Self::StopPruning => after.prunes = false,
            Self::AddManageUsers if has_server => after.has_manage_users = true,
            Self::RemoveManageUsers => after.has_manage_users = false,
            Self::DeclareUser => after.listing = Listing::Declared,
            Self::IgnoreUser if has_server => after.listing = Listing::Ignored,
            Self::RemoveUser => after.listing = Listing::Removed,
            _ if !before.is_declared() => {}
            Self::AddToken => after.token = before.token.or(Some(Token::default())),
            Self::AllowRecreation => after.token.as_mut()?.recreates_user = true,
            Self::AddTokenAge => after.token.as_mut()?.age = Some(AGES[1]),
            Self::RemoveToken => after.token = None,
            Self::AddOverlap if is_generated => after.overlap = before.overlap.or(Some(OVERLAPS[0])),
            Self::ChangeOverlap => after.overlap = Some(other(OVERLAPS, before.overlap?)),
            Self::RemoveOverlap => after.overlap = None,
            Self::AddAge if is_generated => after.password_age = before.password_age.or(Some(AGES[1])),
            Self::ChangeAge => after.password_age = Some(other(AGES, before.password_age?)),
            Self::RemoveAge => after.password_age = None,
            Self::AddPasswordRef if is_generated => {
                (after.given_password, after.overlap, after.password_age) = (Some(GIVEN_PASSWORDS[0]), None, None);
            }
            Self::ChangePassword => after.given_password = Some(other(GIVEN_PASSWORDS, before.given_password?)),
            Self::RemovePasswordRef => after.given_password = None,
            Self::AddSecret => after.connection_secret = before.connection_secret.or(Some("app-db")),
            Self::RenameSecret => after.connection_secret = Some(other(["app-db", "db"], before.connection_secret?)),
            Self::BreakTemplate => after.has_failing_template = before.connection_secret.is_some(),
            Self::FixTemplate => after.has_failing_template = false,
            Self::RemoveSecret => (after.connection_secret, after.has_failing_template) = (None, false),
            Self::AnnotatePassword => annotate(&mut after, Annotation::Password),
            Self::AnnotateToken => annotate(&mut after, Annotation::Token),
            Self::AnnotateNow => annotate(&mut after, Annotation::Now),
            Self::RemoveAnnotations => after.annotations = [None; 3],
            Self::Enable => after.state = State::Present,
            Self::Disable => after.state = State::Disabled,
            Self::Absent => after.state = State::Absent,
            Self::AddExpiry => after.expires_at = before.expires_at.or(Some(now + 2 * HOUR)),
            Self::RemoveExpiry => after.expires_at = None,
            Self::DiscardPassword => after.discards_password = true,
            Self::KeepPassword => after.discards_password = false,
            Self::Revoke => after.rules &= !(READ_PRODUCTS | READ_ORDERS),
            Self::Grant if before.rules & READ_PRODUCTS == 0 => after.rules |= READ_PRODUCTS,
            Self::Grant => after.rules |= READ_ORDERS,
            Self::AddGrant => after.grant_ends_at = before.grant_ends_at.or(Some(now + 2 * HOUR)),
            Self::DeleteGrant => after.grant_ends_at = None,
            Self::RemoveReplication => after.rules &= !REPLICATE,
            Self::RenameUser => after.username = other(["app", "shop"], before.username),
            Self::RemoveServer
            | Self::AddServer
            | Self::Prune
            | Self::AddManageUsers
            | Self::IgnoreUser
            | Self::AddOverlap
            | Self::AddAge
            | Self::AddPasswordRef => {}
        }
        (after != *before).then_some(after)
    }
}

fn other<T: PartialEq>([first, second]: [T; 2], current: T) -> T {
    if current == first { second } else { first }
}

fn annotate(declaration: &mut Declaration, annotation: Annotation) {
    let index = annotation as usize;
    declaration.annotation_counts[index] += 1;
    declaration.annotations[index] = Some(declaration.annotation_counts[index]);
}
