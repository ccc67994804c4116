//! Names of objects and secrets, which also become file names.

use std::borrow::Borrow;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::kinds::{Manifest, SecretKeyRef};

/// The secret that the credentials of the user with this `metadata.name` go to.
pub fn credentials_name(name: &str) -> String {
    format!("{name}-manticore")
}

/// Leaves room for the suffix of a user's credentials within Kubernetes' 253 characters.
const MAX_NAME: usize = 243;
const LABEL_HELP: &str = "use up to 63 letters, digits, `-`, `_` and `.`, with a letter or digit at each end; \
    a key may begin with a lower-case domain and `/`";

/// Keeps the first of objects with one namespace and name.
pub(super) fn without_repeats<Spec, Item: Borrow<Manifest<Spec>>>(
    mut manifests: Vec<Item>,
    diagnostics: &mut Diagnostics,
) -> Vec<Item> {
    let mut seen: HashMap<_, &Origin> = HashMap::with_capacity(manifests.len());
    let mut keep = Vec::with_capacity(manifests.len());
    for Manifest { metadata, origin, .. } in manifests.iter().map(Item::borrow) {
        let first = *seen.entry((&metadata.namespace, &metadata.name)).or_insert(origin);
        let is_first = std::ptr::eq(first, origin);
        keep.push(is_first);
        if let Some(object) = origin.object().filter(|_| !is_first) {
            let message = format!("{object} is declared twice, first at {}", first.field("metadata.name"));
            let help = help_for_repeat("remove one, or rename it", first, origin);
            diagnostics.error(Code::DuplicateObject, origin.field("metadata.name"), message, help);
        }
    }
    let mut keep = keep.into_iter();
    manifests.retain(|_| keep.next().unwrap_or(true));
    manifests
}

/// The same thing declared in two folders is most likely meant for two environments.
pub(super) fn help_for_repeat(usual: &str, first: &Origin, second: &Origin) -> String {
    let folder = |origin: &Origin| Some(Path::new(&*origin.location()?.file).parent()?.to_owned());
    if folder(first) == folder(second) {
        return usual.to_owned();
    }
    format!(
        "if the folders are environments, give the server and users of each a `metadata.namespace` of their own, as \
         examples/environments does, or pass one at a time, as in `-f shared -f prod`; otherwise {usual}"
    )
}

pub(super) fn check_metadata<Spec>(manifest: &Manifest<Spec>, diagnostics: &mut Diagnostics) {
    let metadata = &manifest.metadata;
    let at = |path: &str| manifest.origin.field(path);
    let help = "use lower-case letters, digits, `-` and `.`; a user's `spec.username` may be any text";
    if !is_file_name(&metadata.name) || metadata.name.len() > MAX_NAME {
        diagnostics.error(
            Code::InvalidName,
            at("metadata.name"),
            format!("`{}` cannot be an object's name", metadata.name),
            help,
        );
    } else if !is_dns_name(&metadata.name) {
        diagnostics.warning(
            Code::KubernetesStricter,
            at("metadata.name"),
            format!("Kubernetes refuses the name `{}`", metadata.name),
            help,
        );
    }
    if let Some(namespace) =
        metadata.namespace.as_ref().filter(|namespace| !is_dns_label(namespace) || namespace.len() > 63)
    {
        let message = format!("Kubernetes refuses the namespace `{namespace}`");
        diagnostics.warning(
            Code::KubernetesStricter,
            at("metadata.namespace"),
            message,
            "use up to 63 lower-case letters, digits and `-`",
        );
    }
    check_labels(&metadata.labels, |key| at(&format!("metadata.labels.{key}")), diagnostics);
}

pub(super) fn check_labels(
    labels: &BTreeMap<String, String>,
    origin: impl Fn(&str) -> Origin,
    diagnostics: &mut Diagnostics,
) {
    for (key, value) in labels {
        if !is_label_key(key) || !(value.is_empty() || is_label_text(value)) {
            let message = format!("Kubernetes refuses the label `{key}`");
            diagnostics.warning(Code::KubernetesStricter, origin(key), message, LABEL_HELP);
        }
    }
}

/// An annotation's key is as a label's, but its prefix may have capitals. Its value may be any text.
pub(super) fn check_annotations(
    annotations: &BTreeMap<String, String>,
    origin: impl Fn(&str) -> Origin,
    diagnostics: &mut Diagnostics,
) {
    for key in annotations.keys().filter(|key| !is_label_key(&key.to_ascii_lowercase())) {
        let message = format!("Kubernetes refuses `{key}` as the key of an annotation");
        diagnostics.warning(Code::KubernetesStricter, origin(key), message, LABEL_HELP);
    }
}

/// For a Secret that we create.
pub(super) fn check_secret_name(name: &str, origin: impl Fn() -> Origin, diagnostics: &mut Diagnostics) {
    check_secret_ref(Some(&SecretKeyRef { name: name.to_owned(), key: None }), &origin, diagnostics);
    if is_key(name) && !is_dns_name(name) {
        let message = format!("Kubernetes refuses the name `{name}`");
        diagnostics.warning(Code::KubernetesStricter, origin(), message, "use lower-case letters, digits, `-` and `.`");
    }
}

pub(super) fn check_secret_ref(
    reference: Option<&SecretKeyRef>,
    origin: impl Fn() -> Origin,
    diagnostics: &mut Diagnostics,
) {
    let Some(SecretKeyRef { name, key }) = reference else { return };
    // The message does not quote it: text that cannot be a name may well be the password itself.
    if !is_key(name) || !key.as_deref().is_none_or(is_key) {
        let help = "name a secret and its key with letters, digits, `-`, `_` and `.`; the password itself does not belong here";
        diagnostics.error(Code::InvalidName, origin(), "this is not the name and key of a secret", help);
    }
}

fn is_key(text: &str) -> bool {
    is_file_name(text)
        && text.len() <= 253
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

pub(super) fn is_file_name(name: &str) -> bool {
    !name.is_empty()
        && !name.starts_with('.')
        && !name.contains(|character: char| character == '/' || character.is_control())
}

fn is_dns_name(text: &str) -> bool {
    text.len() <= 253 && text.split('.').all(is_dns_label)
}

fn is_label_key(key: &str) -> bool {
    key.split_once('/').map_or_else(|| is_label_text(key), |(prefix, name)| is_dns_name(prefix) && is_label_text(name))
}

fn is_dns_label(text: &str) -> bool {
    let fits = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    !text.is_empty() && text.bytes().all(fits) && !text.starts_with('-') && !text.ends_with('-')
}

fn is_label_text(text: &str) -> bool {
    let is_end = |character: char| character.is_ascii_alphanumeric();
    text.len() <= 63
        && text.starts_with(is_end)
        && text.ends_with(is_end)
        && text.chars().all(|character| is_end(character) || "-_.".contains(character))
}
