//! `Secret` documents among the manifests, as `sops -d` or `kustomize build` print them.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::NeedsSpelling;
use crate::access::Secret;
use crate::diagnostic::Origin;
use crate::manifest::yaml::{Data, Node};

#[derive(Clone, Debug)]
pub struct SecretDocument {
    pub name: String,
    pub namespace: Option<String>,
    /// A value, or why it cannot be used. Most Secrets are other programs', so that matters only on a look-up.
    pub values: BTreeMap<String, Result<Secret, &'static str>>,
    pub origin: Origin,
}

impl SecretDocument {
    /// The cause for a value that SOPS has encrypted.
    pub const ENCRYPTED: &'static str = "is still encrypted; pipe the file through `sops -d`, and add `-f -`";

    /// Whether it may be any Secret that has `key`, since its name is encrypted too.
    pub fn may_hide(&self, key: &str) -> bool {
        is_encrypted(&self.name) && self.values.contains_key(key)
    }
}

pub(super) fn is_encrypted(text: &str) -> bool {
    text.starts_with("ENC[")
}

pub(super) fn load(node: &Node, origin: Origin) -> Result<Option<SecretDocument>, NeedsSpelling> {
    let Some(metadata) = node.get("metadata") else { return Ok(None) };
    let text = |node: Option<&Node>| match node {
        Some(Node { data: Data::Typed(_, None), .. }) => Err(NeedsSpelling),
        _ => Ok(node.and_then(Node::text).map(str::to_owned)),
    };
    let (Some(name), namespace) = (text(metadata.get("name"))?, text(metadata.get("namespace"))?) else {
        return Ok(None);
    };
    let mut values = BTreeMap::new();
    // As in Kubernetes, `stringData` wins.
    for (section, encoded) in [("data", true), ("stringData", false)] {
        let Some(section) = node.get(section) else { continue };
        for field in section.fields() {
            let value = match text(Some(&field.value))? {
                None => Err("is not text"),
                Some(text) if is_encrypted(&text) => Err(SecretDocument::ENCRYPTED),
                Some(text) if encoded => {
                    decode(&text).ok_or("is not base64 of UTF-8 text; plain text belongs under `stringData`")
                }
                Some(text) => Ok(Secret::from_line(&text)),
            };
            values.insert(field.key.to_string(), value);
        }
        if let Some(field) = section.repeated_field() {
            values.insert(field.key.to_string(), Err("is written twice"));
        }
    }
    Ok(Some(SecretDocument { name, namespace, values, origin }))
}

fn decode(text: &str) -> Option<Secret> {
    let bytes = BASE64_STANDARD.decode(text.split_whitespace().collect::<String>()).ok()?;
    crate::files::decode(bytes).ok().map(|text| Secret::from_line(&text))
}
