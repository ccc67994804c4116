//! Checks a document against its kind's schema. Unlike a deserialiser it goes on after a mistake, and never quotes a value.

use std::fmt::Write;

use serde_json::{Map, Value};

use super::NeedsSpelling;
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::yaml::{Data, Document, Node};
use crate::manifest::{closest, suggestion};

/// Where somebody would write a password inside a reference to a secret.
const FIELDS_FOR_A_VALUE: [&str; 8] =
    ["value", "literal", "plaintext", "text", "data", "stringdata", "secret", "token"];

pub(super) enum Shape {
    Object { fields: Vec<(String, Shape)>, required: Vec<String> },
    Map(Box<Shape>),
    List { item: Box<Shape>, may_be_empty: bool },
    Choice(Vec<String>),
    Text,
    Integer { maximum: u64 },
    Number,
    Boolean,
    Ignored,
}

impl Shape {
    pub(super) fn of(schema: &Value) -> Self {
        let texts = |key: &str| {
            schema[key].as_array().into_iter().flatten().filter_map(Value::as_str).map(str::to_owned).collect()
        };
        match schema["type"].as_str().unwrap_or_default() {
            "object" if schema["additionalProperties"].is_object() => {
                Self::Map(Box::new(Self::of(&schema["additionalProperties"])))
            }
            "object" => {
                let fields = schema["properties"].as_object().into_iter().flatten();
                Self::Object {
                    fields: fields.map(|(key, inner)| (key.clone(), Self::of(inner))).collect(),
                    required: texts("required"),
                }
            }
            "array" => {
                Self::List { item: Box::new(Self::of(&schema["items"])), may_be_empty: schema["minItems"].is_null() }
            }
            "string" if schema["enum"].is_array() => Self::Choice(texts("enum")),
            "integer" => Self::Integer { maximum: schema["maximum"].as_u64().unwrap_or(u32::MAX.into()) },
            "number" => Self::Number,
            "boolean" => Self::Boolean,
            _ => Self::Text,
        }
    }

    pub(super) fn envelope(metadata: Self, spec: Self) -> Self {
        Self::Object {
            fields: vec![("metadata".into(), metadata), ("spec".into(), spec)],
            required: vec!["metadata".into()],
        }
    }

    pub(super) fn ignoring(mut self, keys: &[&str]) -> Self {
        if let Self::Object { fields, .. } = &mut self {
            fields.extend(keys.iter().map(|key| (key.to_string(), Self::Ignored)));
        }
        self
    }

    fn expectation(&self) -> (&'static str, String) {
        match self {
            Self::Object { fields, .. } => {
                ("a mapping", format!("its fields are {}", names(fields).collect::<Vec<_>>().join(", ")))
            }
            Self::Map(_) => ("a mapping", "write it as {key: value}".into()),
            Self::List { .. } => ("a list", "put the value in brackets: [value]".into()),
            Self::Choice(choices) => ("a word", format!("use one of {}", choices.join(", "))),
            Self::Text | Self::Ignored => ("text", "write one value, in quotes".into()),
            Self::Integer { maximum } => {
                ("a whole number", format!("write one from 0 to {maximum}, without quotes or leading zeros"))
            }
            Self::Number => ("a number", "write it without quotes, separators or leading zeros".into()),
            Self::Boolean => ("true or false", "write it without quotes".into()),
        }
    }
}

fn names(fields: &[(String, Shape)]) -> impl Iterator<Item = &str> {
    fields.iter().filter(|(_, shape)| !matches!(shape, Shape::Ignored)).map(|(key, _)| key.as_str())
}

pub(super) struct Checker<'a> {
    document: &'a Document,
    origin: &'a Origin,
    diagnostics: &'a mut Diagnostics,
    path: String,
    is_unusable: bool,
}

type Checked = Result<Option<Value>, NeedsSpelling>;

impl<'a> Checker<'a> {
    pub(super) fn new(document: &'a Document, origin: &'a Origin, diagnostics: &'a mut Diagnostics) -> Self {
        Self { document, origin, diagnostics, path: String::new(), is_unusable: false }
    }

    /// Whether the object has no usable name, so that nothing more can be said about it.
    pub(super) fn is_unusable(&self) -> bool {
        self.is_unusable
    }

    /// What fits the shape. A part that does not is reported and left out, so that the rest can still be resolved.
    pub(super) fn check(&mut self, node: &Node, shape: &Shape) -> Checked {
        if let Some(field) = node.repeated_field() {
            let at = field
                .offset
                .map_or_else(|| self.here(), |offset| self.origin.fixed_at(self.document.locate_offset(offset)));
            self.diagnostics.error(
                Code::RepeatedKey,
                at,
                format!("`{}` is written twice", field.key),
                "keep one, or join their values",
            );
        }
        Ok(match (shape, &node.data) {
            (Shape::Object { fields, required }, Data::Map(_)) => self.object(node, fields, required)?,
            (Shape::Map(inner), Data::Map(fields)) => {
                let mut map = Map::new();
                for field in fields {
                    let value = self.below(format_args!(".{}", field.key), |this| this.check(&field.value, inner))?;
                    map.extend(value.map(|value| (field.key.to_string(), value)));
                }
                Some(Value::Object(map))
            }
            (Shape::List { may_be_empty: false, .. }, Data::List(items)) if items.is_empty() => {
                self.error(Code::EmptyList, format!("`{}` is empty", self.name()), "give it at least one value")
            }
            (Shape::List { item, .. }, Data::List(items)) => {
                let mut list = Vec::with_capacity(items.len());
                for (index, node) in items.iter().enumerate() {
                    let value = self.below(format_args!("[{index}]"), |this| this.check(node, item))?;
                    // An empty entry keeps the indices of the others, so that later diagnostics get the right line.
                    list.extend(value.or_else(|| placeholder(item)));
                }
                Some(Value::Array(list))
            }
            (Shape::Choice(choices), Data::Text(word)) => self.choice(word, choices),
            (Shape::Text, Data::Text(text)) => Some(text.as_ref().into()),
            (Shape::Text, Data::Typed(_, None)) => return Err(NeedsSpelling),
            (Shape::Text, Data::Typed(_, Some(text))) => {
                self.warn_of_kubernetes(
                    format!("Kubernetes does not read this value of `{}` as text", self.name()),
                    "put it in quotes",
                );
                Some(text.as_ref().into())
            }
            (Shape::Integer { maximum }, Data::Typed(value, _))
                if value.as_u64().is_some_and(|number| number <= *maximum) =>
            {
                Some((**value).clone())
            }
            (Shape::Number, Data::Typed(value, _)) if value.is_number() => Some((**value).clone()),
            (Shape::Boolean, Data::Typed(value, _)) if value.is_boolean() => Some((**value).clone()),
            _ => {
                let (expected, help) = shape.expectation();
                self.error(Code::WrongType, format!("`{}` must be {expected}", self.name()), help)
            }
        })
    }

    fn object(&mut self, node: &Node, fields: &[(String, Shape)], required: &[String]) -> Checked {
        let mut object = Map::with_capacity(node.fields().len());
        let mut misspelt = Vec::new();
        for field in node.fields() {
            let value = self.below(format_args!(".{}", field.key), |this| {
                match (fields.iter().find(|(key, _)| *key == field.key), &field.value.data) {
                    (None, _) => {
                        misspelt.extend(this.unknown_field(&field.key, &field.value, fields));
                        Ok(None)
                    }
                    // A bare `tls:` looks like a demand for TLS, and Kubernetes would drop it.
                    (Some((key, Shape::Object { .. })), Data::Null) if key != "spec" => Ok(this.error(
                        Code::EmptyValue,
                        format!("`{key}` has no value"),
                        format!("fill it in, write `{key}: {{}}`, or remove the line"),
                    )),
                    (Some((_, Shape::Ignored)), _) | (_, Data::Null) => Ok(None),
                    (Some((_, shape)), _) => this.check(&field.value, shape),
                }
            })?;
            object.extend(value.map(|value| (field.key.to_string(), value)));
        }
        let mut is_complete = true;
        for key in required.iter().filter(|key| !object.contains_key(*key)) {
            is_complete = false;
            let reported = misspelt.contains(&key.as_str())
                || node.get(key).is_some_and(|value| !matches!(value.data, Data::Null));
            if !reported {
                self.error(
                    Code::MissingField,
                    format!("`{key}` is missing"),
                    format!("add `{key}` to {}", self.name()),
                );
            }
        }
        self.is_unusable |= !is_complete && matches!(self.path.as_str(), "" | ".metadata" | ".spec");
        Ok(is_complete.then_some(Value::Object(object)))
    }

    /// Returns the field that was probably meant.
    fn unknown_field<'f>(&mut self, key: &str, value: &Node, fields: &'f [(String, Shape)]) -> Option<&'f str> {
        let meant = closest(key, fields.iter().map(|(key, _)| key.as_str()));
        let lower = key.to_lowercase();
        // In `{password:hunter2}` and in `{hunter2}` the password is the key.
        let is_secret = closest(key, ["password"]).is_some()
            || (["pass", "pwd"].iter().any(|word| lower.starts_with(word))
                && !lower.contains("ref")
                && !lower.contains("polic"));
        let is_in_reference = self.path.contains("SecretRef.");
        let holds_value = matches!(value.data, Data::Null) || FIELDS_FOR_A_VALUE.contains(&lower.as_str());
        if is_in_reference && key == "namespace" {
            let help = "remove it: a secret is always looked for in the namespace of the object that names it";
            self.error(Code::UnknownField, "unknown field `namespace`", help);
        } else if meant.is_none() && (is_secret || (is_in_reference && holds_value)) {
            let help = "keep the password in a secret and name it in `passwordSecretRef: {name: ..., key: ...}`; if it was committed, change it";
            self.error(Code::InlineSecret, "a manifest must not hold a password", help);
        } else {
            let shown = key.split([':', '=', ' ']).next().unwrap_or_default();
            let known = format!("the fields here are {}", names(fields).collect::<Vec<_>>().join(", "));
            self.error(Code::UnknownField, format!("unknown field `{shown}`"), suggestion(key, meant, known));
        }
        meant
    }

    fn choice(&mut self, word: &str, choices: &[String]) -> Option<Value> {
        let Some(choice) = choices.iter().find(|choice| choice.eq_ignore_ascii_case(word.trim())) else {
            let help =
                suggestion(word, choices.iter().map(String::as_str), format!("use one of {}", choices.join(", ")));
            return self.error(Code::UnknownValue, format!("`{word}` is not a value of `{}`", self.name()), help);
        };
        if choice != word {
            self.warn_of_kubernetes(format!("Kubernetes refuses `{word}`"), format!("write `{choice}`"));
        }
        Some(choice.as_str().into())
    }

    fn below(&mut self, step: std::fmt::Arguments, check: impl FnOnce(&mut Self) -> Checked) -> Checked {
        let length = self.path.len();
        let _ = self.path.write_fmt(step);
        let checked = check(self);
        self.path.truncate(length);
        checked
    }

    fn name(&self) -> &str {
        self.path.strip_prefix('.').unwrap_or("the object")
    }

    fn here(&self) -> Origin {
        self.origin.field(self.path.trim_start_matches('.'))
    }

    fn error(&mut self, code: Code, message: impl std::fmt::Display, help: impl std::fmt::Display) -> Option<Value> {
        let here = self.here();
        // The path of an unknown field is the user's text, which may be the very password.
        let origin = match (code, here.location()) {
            (Code::InlineSecret | Code::UnknownField, Some(location)) => here.fixed_at(location),
            _ => here,
        };
        self.diagnostics.error(code, origin, message, help);
        None
    }

    fn warn_of_kubernetes(&mut self, message: String, help: impl std::fmt::Display) {
        self.diagnostics.warning(Code::KubernetesStricter, self.here(), message, help);
    }
}

/// An object with only its required fields, each empty. `None` if one of them cannot be empty.
fn placeholder(shape: &Shape) -> Option<Value> {
    let Shape::Object { fields, required } = shape else { return None };
    let empty = |(key, shape): &(String, Shape)| match shape {
        Shape::List { .. } => Some((key.clone(), Value::Array(Vec::new()))),
        Shape::Text => Some((key.clone(), Value::String(String::new()))),
        _ => None,
    };
    fields.iter().filter(|(key, _)| required.contains(key)).map(empty).collect::<Option<Map<_, _>>>().map(Value::Object)
}
