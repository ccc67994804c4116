//! Checks a user's `connectionSecret`.

mod template_warnings;

use super::names::{check_annotations, check_labels, check_secret_name, credentials_name};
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

pub(super) fn check_templates(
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
