//! The CustomResourceDefinitions. They use nothing that Kubernetes 1.20 lacks.

use serde_json::{Value, json};

use super::resource::{NoDetails, ServerDetails, Status, UserDetails, VERSION, plural};
use crate::manifest::kinds::{GROUP, Kind, schema_of};

pub fn crd(kind: Kind) -> Value {
    let (short_name, mut status) = match kind {
        Kind::Server => ("mcserver", schema_of::<Status<ServerDetails>>()),
        Kind::Role => ("mcrole", schema_of::<Status<NoDetails>>()),
        Kind::User => ("mcuser", schema_of::<Status<UserDetails>>()),
        Kind::Policy => ("mcpolicy", schema_of::<Status<NoDetails>>()),
        Kind::Grant => ("mcgrant", schema_of::<Status<NoDetails>>()),
    };
    // Flux takes a resource without a status for healthy. No manifest has a status, so this causes no diff.
    status["default"] = json!({"observedGeneration": -1});
    let spec = kind.spec_schema();
    json!({
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": format!("{}.{GROUP}", plural(kind))},
        "spec": {
            "group": GROUP,
            "scope": "Namespaced",
            "names": {
                "kind": kind,
                "listKind": format!("{kind}List"),
                "plural": plural(kind),
                "singular": kind.as_str().to_lowercase(),
                "shortNames": [short_name],
                "categories": ["manticore"],
            },
            "versions": [{
                "name": VERSION,
                "served": true,
                "storage": true,
                "subresources": {"status": {}},
                "additionalPrinterColumns": columns(kind),
                "schema": {"openAPIV3Schema": {
                    "description": spec["description"],
                    "type": "object",
                    "properties": {
                        "apiVersion": {"type": "string"},
                        "kind": {"type": "string"},
                        "metadata": {"type": "object"},
                        "spec": spec,
                        "status": status,
                    },
                }},
            }],
        },
    })
}

fn columns(kind: Kind) -> Vec<Value> {
    let column = |name: &str, kind: &str, path: &str| json!({"name": name, "type": kind, "jsonPath": path});
    let ready = |name, field| column(name, "string", &format!(".status.conditions[?(@.type==\"Ready\")].{field}"));
    let mut columns =
        vec![ready("Ready", "status"), ready(if kind == Kind::Grant { "State" } else { "Reason" }, "reason")];
    columns.extend(match kind {
        Kind::Server => vec![
            column("Version", "string", ".status.version"),
            column("Users", "integer", ".status.users"),
            column("Undeclared", "integer", ".status.undeclaredCount"),
            column("Plan", "string", ".status.plan.digest"),
        ],
        Kind::User => vec![
            column("Username", "string", ".status.username"),
            column("Server", "string", ".status.server.name"),
            column("Secret", "string", ".status.secretName"),
            // The type `date` shows an age, which a time in the future does not have.
            column("Expires", "string", ".status.expiresAt"),
            column("Next-Rotation", "string", ".status.nextRotation"),
        ],
        Kind::Grant => {
            vec![column("Users", "string", ".spec.users"), column("Expires", "string", ".spec.expiresAt")]
        }
        Kind::Role | Kind::Policy => Vec::new(),
    });
    let mut message = ready("Message", "message");
    message["priority"] = 1.into();
    columns.extend([column("Age", "date", ".metadata.creationTimestamp"), message]);
    columns
}
