//! Recognises what a document is, and types it if it is ours.

use std::sync::{Arc, LazyLock};

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::shape::{Checker, Shape};
use super::{Loaded, NeedsSpelling, secret};
use crate::diagnostic::{Code, Diagnostics, ObjectId, Origin, Severity};
use crate::manifest::kinds::{API_VERSION, GROUP, Kind, Manifest, Metadata, schema_of};
use crate::manifest::yaml::{Data, Document, Node};
use crate::manifest::{closest, suggestion};

/// What the API server adds to `metadata`, and so what `kubectl get` prints.
const SERVER_METADATA: [&str; 11] = [
    "creationTimestamp",
    "deletionGracePeriodSeconds",
    "deletionTimestamp",
    "finalizers",
    "generateName",
    "generation",
    "managedFields",
    "ownerReferences",
    "resourceVersion",
    "selfLink",
    "uid",
];

static SHAPES: LazyLock<[Shape; Kind::ALL.len()]> = LazyLock::new(|| {
    Kind::ALL.map(|kind| {
        let metadata = Shape::of(&schema_of::<Metadata>()).ignoring(&SERVER_METADATA);
        Shape::envelope(metadata, Shape::of(&kind.spec_schema())).ignoring(&["apiVersion", "kind", "status", "sops"])
    })
});

/// `item` is the object's path inside the document.
pub(super) fn load(
    node: &Node,
    document: &Arc<Document>,
    item: &str,
    loaded: &mut Loaded,
) -> Result<(), NeedsSpelling> {
    let origin = Origin::in_document(document.clone(), item);
    let version = node.text_of("apiVersion").unwrap_or_default().trim();
    let kind = node.text_of("kind").unwrap_or_default().trim();
    // Checked for any kind, since a forgotten `---` could hide one of ours behind another program's object.
    if let Some(field) = node.repeated_field().filter(|field| matches!(&*field.key, "apiVersion" | "kind" | "items")) {
        let at = field.offset.map_or(origin, |offset| Origin::at_location(document.locate_offset(offset)));
        loaded.diagnostics.error(
            Code::RepeatedKey,
            at,
            format!("`{}` is written twice", field.key),
            "put a `---` line between two objects",
        );
        return Ok(());
    }
    let list = match node.get("items") {
        Some(items) if kind.ends_with("List") => Some((items, ".items")),
        _ => matches!(node.data, Data::List(_)).then_some((node, "")),
    };
    if let Some((items, key)) = list {
        let mut items = items.items().iter().enumerate();
        return items.try_for_each(|(index, inner)| load(inner, document, &format!("{item}{key}[{index}]"), loaded));
    }
    // Unless it is told which keys to encrypt, SOPS encrypts the kind too.
    if (version, kind) == ("v1", "Secret") || secret::is_encrypted(kind) {
        loaded.manifests.secrets.extend(secret::load(node, origin)?);
        return Ok(());
    }
    let Some(kind) = kind_of(version, kind, &origin, &mut loaded.diagnostics) else { return Ok(()) };
    let metadata = |key| node.get("metadata").and_then(|metadata| metadata.text_of(key)).map(str::to_owned);
    // An error that is known to be in a grant holds up nothing else, so one without a name gets an id too.
    let name = metadata("name").or_else(|| (kind == Kind::Grant).then(String::new));
    let id = name.map(|name| ObjectId { kind, namespace: metadata("namespace"), name });
    let origin = match &id {
        Some(id) => origin.of_object(id.clone()),
        None => origin,
    };

    let earlier = loaded.diagnostics.iter().count();
    let mut checker = Checker::new(document, &origin, &mut loaded.diagnostics);
    let object = checker.check(node, &SHAPES[kind as usize])?.filter(|_| !checker.is_unusable());
    let manifests = &mut loaded.manifests;
    let diagnostics = &mut loaded.diagnostics;
    let stored = object.and_then(|object| match kind {
        Kind::Server => deserialise(object, &origin, diagnostics).map(|manifest| manifests.servers.push(manifest)),
        Kind::Role => deserialise(object, &origin, diagnostics).map(|manifest| manifests.roles.push(manifest)),
        Kind::User => {
            deserialise(object, &origin, diagnostics).map(|manifest| manifests.users.push(Box::new(manifest)))
        }
        Kind::Policy => deserialise(object, &origin, diagnostics).map(|manifest| manifests.policies.push(manifest)),
        // The rest of a grant with a misspelt `expiresAt` would give access for ever.
        Kind::Grant if diagnostics.iter().skip(earlier).any(|found| found.severity == Severity::Error) => None,
        Kind::Grant => deserialise(object, &origin, diagnostics).map(|manifest| manifests.grants.push(manifest)),
    });
    if stored.is_none() {
        manifests.unreadable.extend(id);
    }
    Ok(())
}

/// Other programs' documents are skipped, so one that is nearly ours must be an error: under `prune` it would drop a user.
fn kind_of(version: &str, kind: &str, origin: &Origin, diagnostics: &mut Diagnostics) -> Option<Kind> {
    let known = Kind::ALL.into_iter().find(|known| known.as_str() == kind);
    if known.is_some() && version == API_VERSION {
        return known;
    }
    let names = Kind::ALL.map(Kind::as_str);
    let group = version.split('/').next().unwrap_or_default();
    let near_kind = closest(kind, names);
    if near_kind.is_none() && closest(group, [GROUP]).is_none() && !group.starts_with("manticore-auth") {
        return None;
    }
    if version != API_VERSION {
        let message = if version.is_empty() {
            "`apiVersion` is missing".into()
        } else {
            format!("unknown apiVersion `{version}`")
        };
        diagnostics.error(
            Code::UnknownApiVersion,
            origin.field("apiVersion"),
            message,
            format!("write `apiVersion: {API_VERSION}`"),
        );
    }
    if known.is_none() {
        let message = if kind.is_empty() { "`kind` is missing".into() } else { format!("unknown kind `{kind}`") };
        let word = if near_kind.is_some() { kind.to_owned() } else { format!("Manticore{kind}") };
        diagnostics.error(
            Code::UnknownKind,
            origin.field("kind"),
            message,
            suggestion(&word, names, format!("the kinds are {}", names.join(", "))),
        );
    }
    // Going on as the kind that was meant finds the rest of the object's mistakes in the same run.
    Kind::ALL.into_iter().find(|meant| Some(meant.as_str()) == near_kind)
}

fn deserialise<Spec: DeserializeOwned>(
    mut object: Value,
    origin: &Origin,
    diagnostics: &mut Diagnostics,
) -> Option<Manifest<Spec>> {
    let mut part = |key| object.get_mut(key).map_or_else(|| Value::Object(Default::default()), Value::take);
    match (serde_json::from_value(part("metadata")), serde_json::from_value(part("spec"))) {
        (Ok(metadata), Ok(spec)) => Some(Manifest { metadata, spec, origin: origin.clone() }),
        _ => {
            diagnostics.error(
                Code::WrongType,
                origin.field("spec"),
                "the spec is missing or does not match its kind",
                "compare it with `manticore-auth schema`",
            );
            None
        }
    }
}
