//! Checks a user's `connectionSecret`.

mod template_warnings;

use std::collections::HashMap;

use super::names::{check_annotations, check_labels, check_secret_name};
use super::{Server, User, credentials_name};
use crate::access::Secret;
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::kinds::{ConnectionSecretSpec, Manifest, UserSpec};
use crate::manifest::template::{self, Variable};

const MAX_KEYS: usize = 16;
const MAX_KEY_LENGTH: usize = 253;

/// What can be checked of one user alone.
pub(super) fn check(manifest: &Manifest<UserSpec>, diagnostics: &mut Diagnostics) {
    let Some(secret) = &manifest.spec.connection_secret else { return };
    let at = |path: &str| manifest.origin.field(format!("spec.connectionSecret{path}"));
    check_secret_name(&secret.name, || at(".name"), diagnostics);
    check_labels(&secret.labels, |key| at(&format!(".labels.{key}")), diagnostics);
    check_annotations(&secret.annotations, |key| at(&format!(".annotations.{key}")), diagnostics);
    let is_password_source =
        manifest.spec.password_secret_ref.as_ref().is_some_and(|source| source.name == secret.name);
    if is_password_source || secret.name == credentials_name(&manifest.metadata.name) {
        let message = format!("the secret `{}` already holds this user's password", secret.name);
        diagnostics.error(Code::DuplicateSecret, at(".name"), message, "give the connection Secret another name");
    }
    if secret.data.len() > MAX_KEYS {
        let message = format!("a connection Secret may have {MAX_KEYS} keys at most");
        return diagnostics.error(Code::TooLarge, at(".data"), message, "remove some");
    }
    for key in secret.data.keys().filter(|key| !is_valid_key(key)) {
        let help =
            "use letters, digits, `-`, `_` and `.`, but not `.owner`, and do not begin with `..` or `.manticore-auth-`";
        diagnostics.error(
            Code::InvalidName,
            at(&format!(".data.{key}")),
            format!("`{key}` cannot be the key of a Secret"),
            help,
        );
    }
    let has_token = manifest.spec.token.is_some();
    check_templates(secret, &manifest.origin, |variable| variable != Variable::Token || has_token, diagnostics);
    template_warnings::check(manifest, secret, diagnostics);
}

/// What takes the other users and the server to check.
pub(super) fn check_together(users: &[User], server: Option<&Server>, diagnostics: &mut Diagnostics) {
    let with_secrets = || users.iter().filter_map(|user| Some((user, user.manifest.spec.connection_secret.as_ref()?)));
    if with_secrets().next().is_none() {
        return;
    }
    let namespace = |user: &'_ User| user.manifest.metadata.namespace.clone();
    let mut owners: HashMap<_, _> =
        users.iter().map(|user| ((namespace(user), user.credentials_name()), user)).collect();
    let spec = server.map(|server| &server.manifest.spec);
    let has_http_port =
        spec.is_some_and(|spec| spec.connection.as_ref().is_some_and(|given| given.http_port.is_some()));
    for (user, secret) in with_secrets() {
        let other = owners.insert((namespace(user), secret.name.clone()), user);
        if let Some(other) = other.filter(|other| other.username != user.username) {
            let message = format!(
                "the secret `{}` is also the connection Secret of the user at {}",
                secret.name, other.manifest.origin
            );
            let origin = user.manifest.origin.field("spec.connectionSecret.name");
            diagnostics.error(Code::DuplicateSecret, origin, message, "give each user a connection Secret of its own");
        }
        // Flags can give the host and the CA, but not the HTTP port. Any other error was reported with the user.
        let mut alone = Diagnostics::default();
        check(&user.manifest, &mut alone);
        if !has_http_port && !alone.has_errors() {
            let has_token = user.manifest.spec.token.is_some();
            let is_known = |variable| match variable {
                Variable::HttpPort | Variable::Url => false,
                other => other != Variable::Token || has_token,
            };
            check_templates(secret, &user.manifest.origin, is_known, diagnostics);
        }
    }
}

fn check_templates(
    secret: &ConnectionSecretSpec,
    user: &Origin,
    is_known: impl Fn(Variable) -> bool,
    diagnostics: &mut Diagnostics,
) {
    for (key, text) in &secret.data {
        if let Err(error) = template::render(text, &|variable| is_known(variable).then(|| Secret::new("example"))) {
            let origin = user.field(format!("spec.connectionSecret.data.{key}"));
            diagnostics.error(
                Code::InvalidTemplate,
                origin,
                format!("the template of `{key}` {}", error.cause),
                error.help,
            );
        }
    }
}

/// A key is also a file's name, so it cannot be that of one of our own files. Kubernetes refuses `.` and `..*` too.
fn is_valid_key(key: &str) -> bool {
    (1..=MAX_KEY_LENGTH).contains(&key.len())
        && !matches!(key, "." | ".owner")
        && !key.starts_with("..")
        && !key.starts_with(".manticore-auth-")
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.'))
}
