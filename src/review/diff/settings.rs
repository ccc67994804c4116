//! Changes to the fields of users and servers that are not rules. Writing out a default is no change.
//!
//! Each spec is destructured without `..`, so that a new field does not compile until it is listed here.

use std::time::Duration;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::change::CausedChanges;
use super::change::{ChangeKind, ChangedLine, Revision, Setting};
use crate::access::Action;
use crate::diagnostic::Origin;
use crate::manifest::kinds::{
    APPROVE, Admin, ConnectionSecretSpec, DEFAULT_MAX_DROPS, FIRST_LOGIN, Metadata, ROTATE_NOW, ROTATE_PASSWORD,
    ROTATE_TOKEN, SecretKeyRef, ServerSpec, Tenant, Tls, Token, UserSpec,
};
use crate::manifest::{Server, User, parse_duration};

/// Whether going from the first spec to the second lets more happen, or protects less. The first is `None` for a new
/// server.
type Loosens = fn(Option<&ServerSpec>, &ServerSpec) -> bool;

struct Field {
    path: &'static str,
    value: Option<String>,
    /// Asked only when the value has changed.
    loosens: Loosens,
}

impl Field {
    fn new(path: &'static str, value: Option<String>) -> Self {
        Self { path, value, loosens: |_, _| false }
    }

    fn loosens_if(self, loosens: Loosens) -> Self {
        Self { loosens, ..self }
    }

    fn change_from(self, old: Self, loosens: bool) -> Setting {
        Setting { field: self.path.trim_start_matches("spec."), from: old.value, to: self.value, loosens }
    }
}

pub(super) fn of_user(old: &User, new: &User) -> CausedChanges {
    if old.manifest.metadata == new.manifest.metadata && old.manifest.spec == new.manifest.spec {
        return CausedChanges::new();
    }
    let describe = |(before, after): (Field, Field)| {
        let cause = ChangedLine::new(Revision::Head, new.manifest.origin.field(after.path));
        (ChangeKind::UserSetting(after.change_from(before, false)), cause)
    };
    changed_fields(user_fields(old), user_fields(new)).map(describe).collect()
}

pub(super) fn of_server(old: Option<&Server>, new: Option<&Server>) -> CausedChanges {
    let (revision, origin): (_, &Origin) = match (old, new) {
        (_, Some(new)) => (Revision::Head, &new.manifest.origin),
        (Some(old), None) => (Revision::Base, &old.manifest.origin),
        (None, None) => return CausedChanges::new(),
    };
    let describe = |(before, after): (Field, Field)| {
        let loosens = new.is_some_and(|new| (after.loosens)(old.map(|old| &old.manifest.spec), &new.manifest.spec));
        let cause = ChangedLine::new(revision, origin.field(after.path));
        (ChangeKind::ServerSetting(after.change_from(before, loosens)), cause)
    };
    changed_fields(server_fields(old), server_fields(new)).map(describe).collect()
}

fn changed_fields(old: Vec<Field>, new: Vec<Field>) -> impl Iterator<Item = (Field, Field)> {
    old.into_iter().zip(new).filter(|(old, new)| old.value != new.value)
}

fn user_fields(user: &User) -> Vec<Field> {
    let UserSpec {
        // Users are paired by server and username, so a change to either shows as one user that goes and one that comes.
        server_ref: _,
        username: _,
        // These show as gains and losses.
        roles: _,
        permissions: _,
        // The parsed time is compared, since one moment has many spellings.
        expires_at: _,
        password_secret_ref,
        state,
        discard_password,
        token,
        rotate_password_after,
        rotation_overlap,
        connection_secret,
        deletion_policy,
    } = &user.manifest.spec;
    let Token { rotate_after, recreate_user } = token.clone().unwrap_or_default();
    let metadata = &user.manifest.metadata;
    let annotation = |name| metadata.annotations.get(name).cloned();
    vec![
        Field::new("metadata.name", Some(name_of(metadata))),
        Field::new("metadata.annotations.manticore-auth.dev/rotate-password", annotation(ROTATE_PASSWORD)),
        Field::new("metadata.annotations.manticore-auth.dev/rotate-token", annotation(ROTATE_TOKEN)),
        Field::new("metadata.annotations.manticore-auth.dev/rotate-now", annotation(ROTATE_NOW)),
        Field::new("spec.passwordSecretRef", secret(password_secret_ref.as_ref(), "password")),
        Field::new("spec.state", text(state.unwrap_or_default())),
        Field::new("spec.expiresAt", text(user.expires_at)),
        Field::new("spec.discardPassword", text(discard_password.unwrap_or(false))),
        Field::new("spec.token", token.as_ref().map(|_| "kept".to_owned())),
        Field::new("spec.token.rotateAfter", duration(rotate_after.as_deref())),
        Field::new("spec.token.recreateUser", text(recreate_user.unwrap_or(false))),
        Field::new("spec.rotatePasswordAfter", duration(rotate_password_after.as_deref())),
        Field::new("spec.rotationOverlap", duration(rotation_overlap.as_deref())),
        Field::new("spec.connectionSecret", connection_secret.as_ref().map(connection_secret_summary)),
        Field::new("spec.deletionPolicy", text(deletion_policy.unwrap_or_default())),
    ]
}

fn server_fields(server: Option<&Server>) -> Vec<Field> {
    let spec = server.map(|server| server.manifest.spec.clone()).unwrap_or_default();
    let ServerSpec {
        // The parsed values are compared, since they have their defaults filled in.
        endpoints: _,
        interval: _,
        resolve_all,
        admin,
        tls,
        prune,
        max_drops,
        ignore_users,
        manage_users,
        extra_actions,
        password_policy,
        mode,
        connection,
        rotation_window,
        tenants,
    } = &spec;
    let (admin_name, admin_secret) =
        admin.as_ref().map(|Admin { username, password_secret_ref }| (username, password_secret_ref.as_ref())).unzip();
    let Tls { ca_secret_ref, client_cert_secret_ref, server_name } = tls.clone().unwrap_or_default();
    let metadata = server.map(|server| &server.manifest.metadata);
    let annotation = |name| metadata?.annotations.get(name).cloned();
    vec![
        Field::new("metadata.name", metadata.map(name_of)),
        Field::new("metadata.annotations.manticore-auth.dev/approve", annotation(APPROVE)),
        Field::new("metadata.annotations.manticore-auth.dev/first-login", annotation(FIRST_LOGIN)),
        Field::new("spec.endpoints", list(server.iter().flat_map(|server| &server.endpoints).map(ToString::to_string))),
        Field::new("spec.resolveAll", text(resolve_all.unwrap_or(false))),
        Field::new("spec.admin.username", admin_name.cloned()),
        Field::new("spec.admin.passwordSecretRef", secret(admin_secret.flatten(), "password")),
        Field::new("spec.tls", tls.as_ref().map(|_| "required".to_owned())).loosens_if(|_, new| new.tls.is_none()),
        Field::new("spec.tls.caSecretRef", secret(ca_secret_ref.as_ref(), "ca.crt")),
        Field::new("spec.tls.clientCertSecretRef", client_cert_secret_ref.map(|secret| secret.name)),
        Field::new("spec.tls.serverName", server_name),
        Field::new("spec.prune", text(prune.unwrap_or(false))).loosens_if(|_, new| new.prune == Some(true)),
        Field::new("spec.maxDrops", text(drop_limit(*max_drops)))
            .loosens_if(|old, new| drop_limit(new.max_drops) > drop_limit(old.and_then(|old| old.max_drops))),
        Field::new("spec.ignoreUsers", list(ignore_users)).loosens_if(loosens_ignored_users),
        Field::new("spec.manageUsers", manage_users.as_ref().and_then(list)).loosens_if(loosens_managed_users),
        Field::new("spec.extraActions", list(extra_actions.iter().map(|name| Action::from(*name).to_string()))),
        Field::new("spec.passwordPolicy", text(password_policy)),
        Field::new("spec.mode", text(mode.unwrap_or_default())).loosens_if(|old, _| old.is_some()),
        Field::new("spec.interval", server.map(|server| format!("{:?}", server.interval))),
        Field::new("spec.connection", text(connection)),
        Field::new("spec.rotationWindow", text(rotation_window)),
        Field::new("spec.tenants", list(tenants.iter().map(tenant))).loosens_if(widens_tenants),
    ]
}

/// A user that becomes ignored escapes review, and one that stops being ignored may be pruned.
fn loosens_ignored_users(old: Option<&ServerSpec>, new: &ServerSpec) -> bool {
    new.prune == Some(true) || !is_subset(&new.ignore_users, old.map_or(&[], |old| &old.ignore_users))
}

/// A user that is no longer managed escapes review, and one that becomes managed may be pruned.
fn loosens_managed_users(old: Option<&ServerSpec>, new: &ServerSpec) -> bool {
    let Some(old) = old else { return false };
    let includes = |whole: &ServerSpec, part: &ServerSpec| match (&whole.manage_users, &part.manage_users) {
        (Some(whole), Some(part)) => is_subset(part, whole),
        (whole, _) => whole.is_none(),
    };
    !includes(new, old) || (new.prune == Some(true) && !includes(old, new))
}

fn widens_tenants(old: Option<&ServerSpec>, new: &ServerSpec) -> bool {
    let was_permitted = |new: &Tenant| {
        let Tenant { namespaces, namespace_selector, usernames, actions, targets, .. } = new;
        let is_within = |new: Option<u32>, old: Option<u32>| new.unwrap_or(u32::MAX) <= old.unwrap_or(u32::MAX);
        let interval = |tenant: &Tenant| crate::manifest::parse_duration(tenant.min_rotation_interval.as_ref()?).ok();
        old.iter().flat_map(|old| &old.tenants).any(|old| {
            is_subset(namespaces, &old.namespaces)
                && is_subset(usernames, &old.usernames)
                && is_subset(actions, &old.actions)
                && is_subset(targets, &old.targets)
                && (namespace_selector.is_none() || *namespace_selector == old.namespace_selector)
                && is_within(new.max_users, old.max_users)
                && is_within(new.max_rules, old.max_rules)
                && interval(new) >= interval(old)
        })
    };
    !new.tenants.iter().all(was_permitted)
}

pub(super) fn is_subset<T: PartialEq>(part: &[T], whole: &[T]) -> bool {
    part.iter().all(|item| whole.contains(item))
}

/// A template is not quoted, since somebody may have written a password into it. The checksum shows that one changed.
fn connection_secret_summary(secret: &ConnectionSecretSpec) -> String {
    let checksum = Sha256::digest(text(secret).unwrap_or_default());
    let keys = list(secret.data.keys()).unwrap_or_else(|| "the default keys".to_owned());
    format!("{} with {keys} (checksum {})", secret.name, hex::encode(&checksum[..3]))
}

fn drop_limit(max_drops: Option<u32>) -> usize {
    max_drops.map_or(DEFAULT_MAX_DROPS, |limit| limit as usize)
}

fn tenant(tenant: &Tenant) -> String {
    let Tenant {
        namespaces,
        namespace_selector,
        usernames,
        actions,
        targets,
        max_users,
        max_rules,
        min_rotation_interval,
    } = tenant;
    let optional = [
        ("namespaceSelector", text(namespace_selector)),
        ("maxUsers", text(max_users)),
        ("maxRules", text(max_rules)),
        ("minRotationInterval", text(min_rotation_interval)),
    ];
    let optional: String =
        optional.into_iter().filter_map(|(name, value)| Some(format!(", {name}: {}", value?))).collect();
    format!(
        "{{namespaces: [{}], usernames: [{}], actions: [{}], targets: [{}]{optional}}}",
        list(namespaces).unwrap_or_default(),
        list(usernames).unwrap_or_default(),
        list(actions).unwrap_or_default(),
        list(targets).unwrap_or_default()
    )
}

fn name_of(Metadata { name, namespace, .. }: &Metadata) -> String {
    namespace.as_ref().map_or_else(|| name.clone(), |namespace| format!("{namespace}/{name}"))
}

fn secret(reference: Option<&SecretKeyRef>, default_key: &str) -> Option<String> {
    reference.map(|SecretKeyRef { name, key }| format!("{name}/{}", key.as_deref().unwrap_or(default_key)))
}

/// In one spelling, so that `1d` and `24h` are no change.
fn duration(written: Option<&str>) -> Option<String> {
    let parsed: Duration = parse_duration(written?).ok()?;
    jiff::SignedDuration::try_from(parsed).map(|span| format!("{span:#}")).ok()
}

fn text(value: impl Serialize) -> Option<String> {
    match serde_json::to_value(value).ok()? {
        serde_json::Value::Null => None,
        serde_json::Value::String(text) => Some(text),
        other => Some(other.to_string()),
    }
}

/// Sorted, since order means nothing in these lists.
fn list(items: impl IntoIterator<Item = impl Serialize>) -> Option<String> {
    let items: std::collections::BTreeSet<_> = items.into_iter().filter_map(text).collect();
    (!items.is_empty()).then(|| Vec::from_iter(items).join(", "))
}
