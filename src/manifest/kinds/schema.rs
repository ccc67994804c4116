//! JSON Schemas, made from the kinds' types.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use serde_json::{Value, json};

use super::{API_VERSION, Kind, Metadata};

/// A schema in the subset that JSON Schema and Kubernetes share: no references, nulls or defaults.
pub fn schema_of<T: JsonSchema>() -> Value {
    let plain = RecursiveTransform(|schema: &mut schemars::Schema| {
        let Some(schema) = schema.as_object_mut() else { return };
        schema.retain(|key, _| !matches!(key.as_str(), "default" | "title" | "$schema"));
        if let Some(Value::Array(types)) = schema.get("type") {
            let kept = types.iter().find(|name| *name != "null").cloned().unwrap_or_default();
            schema.insert("type".into(), kept);
        }
        if let Some(Value::Array(choices)) = schema.get_mut("enum") {
            choices.retain(|choice| !choice.is_null());
        }
        if schema.get("format").is_some_and(|format| format != "date-time") {
            schema.shift_remove("format");
        }
    });
    let settings = SchemaSettings::draft07().with(|settings| {
        settings.inline_subschemas = true;
        settings.meta_schema = None;
    });
    settings.with_transform(plain).into_generator().into_root_schema_for::<T>().to_value()
}

/// For editors. It marks unknown fields, and lets documents of other kinds pass.
pub fn editor_schema() -> Value {
    let of_kind = |kind: Kind| {
        let mut spec = kind.spec_schema();
        forbid_unknown_fields(&mut spec);
        json!({
            "if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]},
            "then": {
                "required": ["apiVersion", "metadata"],
                "properties": {"apiVersion": {"const": API_VERSION}, "metadata": schema_of::<Metadata>(), "spec": spec},
            },
        })
    };
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "manticore-auth manifests",
        "properties": {
            "apiVersion": {"type": "string", "examples": [API_VERSION]},
            "kind": {"type": "string", "examples": Kind::ALL},
        },
        "allOf": Kind::ALL.map(of_kind),
    })
}

fn forbid_unknown_fields(schema: &mut Value) {
    if let Some(fields) = schema.get_mut("properties").and_then(Value::as_object_mut) {
        for field in fields.values_mut() {
            forbid_unknown_fields(field);
        }
        schema["additionalProperties"] = false.into();
    }
    if let Some(items) = schema.get_mut("items") {
        forbid_unknown_fields(items);
    }
}
