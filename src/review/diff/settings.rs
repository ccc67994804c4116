//! Changes to the fields of users and servers that are not rules. Writing out a default is no change.

use serde::Serialize;

use super::access::Found;
use super::change::{Cause, Revision, Setting, What};
use crate::diagnostic::Origin;
use crate::manifest::kinds::{
    APPROVE, DEFAULT_MAX_DROPS, Metadata, ROTATE_PASSWORD, ROTATE_TOKEN, SecretKeyRef, Tenant,
};
use crate::manifest::{Server, User};

/// Each field's path and value.
type Fields = Vec<(&'static str, Option<String>)>;

pub(super) fn of_user(old: &User, new: &User) -> Found {
    if (&old.manifest.metadata, &old.manifest.spec) == (&new.manifest.metadata, &new.manifest.spec) {
        return Found::new();
    }
    let cause = |path| Cause::new(Revision::Head, new.manifest.origin.field(path));
    let changed = differences(user_fields(old), user_fields(new));
    changed.map(|(path, setting)| (What::UserSetting(setting), cause(path))).collect()
}

pub(super) fn of_server(old: Option<&Server>, new: Option<&Server>) -> Found {
    let (revision, origin): (_, &Origin) = match (old, new) {
        (_, Some(new)) => (Revision::Head, &new.manifest.origin),
        (Some(old), None) => (Revision::Base, &old.manifest.origin),
        (None, None) => return Found::new(),
    };
    let describe = |(path, setting): (&str, Setting)| {
        let setting = Setting { loosens: new.is_some_and(|new| loosens(setting.field, old, new)), ..setting };
        (What::ServerSetting(setting), Cause::new(revision, origin.field(path)))
    };
    differences(server_fields(old), server_fields(new)).map(describe).collect()
}

fn differences(old: Fields, new: Fields) -> impl Iterator<Item = (&'static str, Setting)> {
    old.into_iter().zip(new).filter(|(old, new)| old != new).map(|((path, from), (_, to))| {
        (path, Setting { field: path.trim_start_matches("spec."), from, to, loosens: false })
    })
}

fn user_fields(user: &User) -> Fields {
    let (metadata, spec) = (&user.manifest.metadata, &user.manifest.spec);
    let span = |duration| jiff::SignedDuration::try_from(duration).map(|span| format!("{span:#}")).ok();
    let token = spec.token.as_ref();
    vec![
        ("metadata.name", Some(name_of(metadata))),
        ("metadata.annotations.manticore-auth.dev/rotate-password", metadata.annotations.get(ROTATE_PASSWORD).cloned()),
        ("metadata.annotations.manticore-auth.dev/rotate-token", metadata.annotations.get(ROTATE_TOKEN).cloned()),
        ("spec.passwordSecretRef", secret(spec.password_secret_ref.as_ref(), "password")),
        ("spec.state", text(spec.state.unwrap_or_default())),
        ("spec.expiresAt", text(user.expires_at)),
        ("spec.token", token.map(|_| "kept".to_owned())),
        ("spec.token.rotateAfter", user.rotate_token_after.and_then(span)),
        ("spec.token.recreateUser", text(token.and_then(|token| token.recreate_user).unwrap_or(false))),
        ("spec.rotatePasswordAfter", user.rotate_password_after.and_then(span)),
        ("spec.deletionPolicy", text(spec.deletion_policy.unwrap_or_default())),
    ]
}

fn server_fields(server: Option<&Server>) -> Fields {
    let metadata = server.map(|server| &server.manifest.metadata);
    let spec = server.map(|server| server.manifest.spec.clone()).unwrap_or_default();
    let (admin, tls) = (spec.admin.as_ref(), spec.tls.as_ref());
    let tenant = |Tenant { namespaces, usernames, actions, targets }: &Tenant| {
        let parts = [list(namespaces), list(usernames), list(actions), list(targets)].map(Option::unwrap_or_default);
        let [namespaces, usernames, actions, targets] = parts;
        format!("{{namespaces: [{namespaces}], usernames: [{usernames}], actions: [{actions}], targets: [{targets}]}}")
    };
    vec![
        ("metadata.name", metadata.map(name_of)),
        (
            "metadata.annotations.manticore-auth.dev/approve",
            metadata.and_then(|it| it.annotations.get(APPROVE).cloned()),
        ),
        ("spec.endpoints", list(server.iter().flat_map(|server| &server.endpoints).map(ToString::to_string))),
        ("spec.resolveAll", text(spec.resolve_all.unwrap_or(false))),
        ("spec.admin.username", admin.map(|admin| admin.username.clone())),
        (
            "spec.admin.passwordSecretRef",
            secret(admin.and_then(|admin| admin.password_secret_ref.as_ref()), "password"),
        ),
        ("spec.tls", tls.map(|_| "required".to_owned())),
        ("spec.tls.caSecretRef", secret(tls.and_then(|tls| tls.ca_secret_ref.as_ref()), "ca.crt")),
        ("spec.tls.clientCertSecretRef", tls.and_then(|tls| Some(tls.client_cert_secret_ref.as_ref()?.name.clone()))),
        ("spec.tls.serverName", tls.and_then(|tls| tls.server_name.clone())),
        ("spec.prune", text(spec.prune.unwrap_or(false))),
        ("spec.maxDrops", text(max_drops(server))),
        ("spec.ignoreUsers", list(&spec.ignore_users)),
        ("spec.passwordPolicy", text(&spec.password_policy)),
        ("spec.mode", text(spec.mode.unwrap_or_default())),
        ("spec.interval", server.map(|server| format!("{:?}", server.interval))),
        ("spec.tenants", list(spec.tenants.iter().map(tenant))),
    ]
}

/// For a field that has changed.
fn loosens(field: &str, old: Option<&Server>, new: &Server) -> bool {
    let (before, spec) = (old.map(|old| old.manifest.spec.clone()).unwrap_or_default(), &new.manifest.spec);
    let was_permitted = |tenant: &Tenant| {
        before.tenants.iter().any(|old| {
            is_subset(&tenant.namespaces, &old.namespaces)
                && is_subset(&tenant.usernames, &old.usernames)
                && is_subset(&tenant.actions, &old.actions)
                && is_subset(&tenant.targets, &old.targets)
        })
    };
    match field {
        "prune" => spec.prune == Some(true),
        "maxDrops" => max_drops(Some(new)) > max_drops(old),
        "tls" => spec.tls.is_none(),
        // Either way: an ignored user escapes review, and one that no longer is may be pruned.
        "ignoreUsers" => spec.prune == Some(true) || !is_subset(&spec.ignore_users, &before.ignore_users),
        "mode" => old.is_some(),
        "tenants" => !spec.tenants.iter().all(was_permitted),
        _ => false,
    }
}

pub(super) fn is_subset<T: PartialEq>(part: &[T], whole: &[T]) -> bool {
    part.iter().all(|item| whole.contains(item))
}

fn max_drops(server: Option<&Server>) -> usize {
    server.and_then(|server| server.manifest.spec.max_drops).map_or(DEFAULT_MAX_DROPS, |limit| limit as usize)
}

fn name_of(Metadata { name, namespace, .. }: &Metadata) -> String {
    namespace.as_ref().map_or_else(|| name.clone(), |namespace| format!("{namespace}/{name}"))
}

fn secret(reference: Option<&SecretKeyRef>, default_key: &str) -> Option<String> {
    reference.map(|SecretKeyRef { name, key }| format!("{name}/{}", key.as_deref().unwrap_or(default_key)))
}

fn text(value: impl Serialize) -> Option<String> {
    match serde_json::to_value(value).ok()? {
        serde_json::Value::Null => None,
        serde_json::Value::String(text) => Some(text),
        other => Some(other.to_string()),
    }
}

/// Order means nothing in these lists.
fn list(items: impl IntoIterator<Item = impl Serialize>) -> Option<String> {
    let items: std::collections::BTreeSet<_> = items.into_iter().filter_map(text).collect();
    (!items.is_empty()).then(|| Vec::from_iter(items).join(", "))
}
