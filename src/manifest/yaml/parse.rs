//! Turns a document's text into [`Node`]s, within limits on size, nesting and aliases.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::de::{
    self, DeserializeSeed, Deserializer, EnumAccess, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor,
};
use serde_json::Value;

use super::node::{Data, Field, Node};

const MAX_VALUES: usize = 4_000_000;
/// Aliases may multiply a document to this many values for each of its bytes.
const MAX_EXPANSION: usize = 20;
/// The parser refuses 128 levels, but only after a scan that is quadratic in the open brackets.
const MAX_OPEN_BRACKETS: usize = 2_000;

const TOO_DEEP: &str = "the document is nested more than 128 levels deep";
const TOO_MANY: &str = "the document holds too many values once its aliases are expanded";

/// A line and column within the document, from 1. The text never quotes a value.
#[derive(Debug)]
pub struct SyntaxError {
    pub line: usize,
    pub column: usize,
    pub message: String,
    pub help: &'static str,
}

/// With `spelling`, a second pass learns how each number and boolean was written.
pub(super) fn parse(text: &str, spelling: bool) -> Result<Vec<Node<'_>>, SyntaxError> {
    check_size(text)?;
    let values_left = Cell::new((text.len() * MAX_EXPANSION).min(MAX_VALUES) + 1);
    let builder = Builder { text, values_left: &values_left };
    let documents = serde_yaml::Deserializer::from_str(text).map(|document| builder.deserialize(document));
    let mut nodes = documents.collect::<Result<Vec<_>, _>>()?;
    if spelling {
        for (node, document) in nodes.iter_mut().zip(serde_yaml::Deserializer::from_str(text)) {
            SpellingReader(builder, node).deserialize(document)?;
        }
    }
    if text.contains("<<") {
        for node in &mut nodes {
            node.merge();
        }
    }
    Ok(nodes)
}

/// The parser reads a whole document before we see any of it, so its cost is bounded here.
fn check_size(text: &str) -> Result<(), SyntaxError> {
    let mut open = 0_usize;
    let mut values = 0;
    let mut line = 1;
    let mut previous = 0;
    for byte in text.bytes() {
        match byte {
            b'[' | b'{' => open += 1,
            b']' | b'}' => open = open.saturating_sub(1),
            b'\n' => line += 1,
            _ => {}
        }
        values += usize::from(matches!((previous, byte), (_, b',' | b'\n' | b'[' | b'{') | (b'-' | b'?', b' ')));
        previous = byte;
        if open > MAX_OPEN_BRACKETS || values > MAX_VALUES {
            let message = if values > MAX_VALUES { "the document holds more than 4 million values" } else { TOO_DEEP };
            return Err(SyntaxError {
                line,
                column: 1,
                message: message.into(),
                help: "split it into smaller documents",
            });
        }
    }
    Ok(())
}

impl From<serde_yaml::Error> for SyntaxError {
    fn from(error: serde_yaml::Error) -> Self {
        let (line, column) = error.location().map_or((1, 1), |at| (at.line(), at.column()));
        let full = error.to_string();
        let has = |part| full.contains(part);
        // Line numbers in the text count from the document's start, and a path may quote a key.
        let cause = full.split(" at line ").next().and_then(|cause| cause.rsplit(": ").next()).unwrap_or_default();
        let (message, help) = if has("repetition limit") || has(TOO_MANY) {
            (TOO_MANY, "use fewer aliases; a role shares permissions without copying them")
        } else if has("recursion limit") {
            (TOO_DEEP, "flatten it, and check for an alias that refers to itself")
        } else if has("unknown anchor") || has("scanning an alias") {
            ("`*` starts an alias here, and no anchor has that name", "put a pattern in quotes: \"*\"")
        } else if has("invalid type") {
            ("a key is not plain text", "if this is a template, render it first")
        } else if has("invalid value") {
            ("a value does not match its `!!` tag", "remove the tag")
        } else {
            (cause, "check the indentation (spaces, not tabs), and quote text that holds `: `, `#`, `*` or `%`")
        };
        Self { line, column, message: message.to_owned(), help }
    }
}

#[derive(Clone, Copy)]
struct Builder<'a, 'b> {
    text: &'a str,
    values_left: &'b Cell<usize>,
}

impl<'a> Builder<'a, '_> {
    fn node<E: de::Error>(self, offset: Option<usize>, data: Data<'a>) -> Result<Node<'a>, E> {
        self.spend(if let Data::Text(text) = &data { text.len() } else { 0 })?;
        Ok(Node { offset, data })
    }

    fn spend<E: de::Error>(self, bytes: usize) -> Result<(), E> {
        let left = self.values_left.get().checked_sub(1 + bytes / 32).ok_or_else(|| E::custom(TOO_MANY))?;
        self.values_left.set(left);
        Ok(())
    }

    fn typed<E: de::Error>(self, value: impl Into<Value>) -> Result<Node<'a>, E> {
        self.node(None, Data::Typed(Box::new(value.into()), None))
    }

    fn offset_of(self, scalar: &str) -> Option<usize> {
        scalar.as_ptr().addr().checked_sub(self.text.as_ptr().addr()).filter(|&offset| offset < self.text.len())
    }
}

impl<'a> DeserializeSeed<'a> for Builder<'a, '_> {
    type Value = Node<'a>;

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<Node<'a>, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for Builder<'a, '_> {
    type Value = Node<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Node<'a>, E> {
        self.node(None, Data::Null)
    }

    fn visit_none<E: de::Error>(self) -> Result<Node<'a>, E> {
        self.visit_unit()
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Node<'a>, E> {
        self.typed(value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Node<'a>, E> {
        self.typed(value)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Node<'a>, E> {
        self.typed(value)
    }

    fn visit_i128<E: de::Error>(self, value: i128) -> Result<Node<'a>, E> {
        self.typed(value as f64)
    }

    fn visit_u128<E: de::Error>(self, value: u128) -> Result<Node<'a>, E> {
        self.typed(value as f64)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Node<'a>, E> {
        self.typed(value)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Node<'a>, E> {
        self.node(None, Data::Text(Cow::Owned(text.to_owned())))
    }

    fn visit_borrowed_str<E: de::Error>(self, text: &'a str) -> Result<Node<'a>, E> {
        let offset = self.offset_of(text);
        let quoted =
            offset.is_none_or(|offset| self.text.as_bytes()[..offset].last().is_some_and(|byte| b"'\"".contains(byte)));
        // Kubernetes reads YAML 1.1, where these words are booleans and `007` is a number.
        let typed = match text {
            _ if quoted => None,
            "yes" | "Yes" | "YES" | "on" | "On" | "ON" | "y" | "Y" => Some(Value::Bool(true)),
            "no" | "No" | "NO" | "off" | "Off" | "OFF" | "n" | "N" => Some(Value::Bool(false)),
            _ if text.bytes().all(|byte| byte.is_ascii_digit()) => Some(Value::Null),
            _ => None,
        };
        let text = Cow::Borrowed(text);
        match typed {
            Some(value) => self.node(offset, Data::Typed(Box::new(value), Some(text))),
            None => self.node(offset, Data::Text(text)),
        }
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut sequence: A) -> Result<Node<'a>, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = sequence.next_element_seed(self)? {
            items.push(item);
        }
        self.node(items.first().and_then(|item| item.offset), Data::List(items))
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Node<'a>, A::Error> {
        let mut fields = Vec::new();
        while let Some(key) = map.next_key_seed(Spelling)? {
            self.spend(key.len())?;
            fields.push(Field { offset: self.offset_of(&key), key, value: map.next_value_seed(self)? });
        }
        self.node(fields.first().and_then(|field| field.offset), Data::Map(fields))
    }

    fn visit_enum<A: EnumAccess<'a>>(self, tagged: A) -> Result<Node<'a>, A::Error> {
        tagged.variant::<IgnoredAny>()?.1.newtype_variant::<IgnoredAny>()?;
        self.node(None, Data::Tagged)
    }
}

/// A scalar as it was written, whatever it looks like.
struct Spelling;

impl<'a> DeserializeSeed<'a> for Spelling {
    type Value = Cow<'a, str>;

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl<'a> Visitor<'a> for Spelling {
    type Value = Cow<'a, str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text")
    }

    fn visit_borrowed_str<E: de::Error>(self, text: &'a str) -> Result<Self::Value, E> {
        Ok(Cow::Borrowed(text))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Cow::Owned(text.to_owned()))
    }
}

/// Reads a document a second time, and stores in each number and boolean of its nodes how it was written.
struct SpellingReader<'a, 'b, 'c>(Builder<'a, 'b>, &'c mut Node<'a>);

impl<'a> DeserializeSeed<'a> for SpellingReader<'a, '_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<(), D::Error> {
        match &mut self.1.data {
            Data::List(_) | Data::Map(_) => deserializer.deserialize_any(self),
            Data::Typed(_, spelling) => {
                let text = Spelling.deserialize(deserializer)?;
                self.1.offset = self.0.offset_of(&text);
                *spelling = Some(text);
                Ok(())
            }
            _ => deserializer.deserialize_ignored_any(IgnoredAny).map(drop),
        }
    }
}

impl<'a> Visitor<'a> for SpellingReader<'a, '_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list or a mapping")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut sequence: A) -> Result<(), A::Error> {
        let Data::List(items) = &mut self.1.data else { return Ok(()) };
        items.iter_mut().try_for_each(|item| sequence.next_element_seed(SpellingReader(self.0, item)).map(drop))
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        let Data::Map(fields) = &mut self.1.data else { return Ok(()) };
        fields
            .iter_mut()
            .try_for_each(|field| map.next_entry_seed(Spelling, SpellingReader(self.0, &mut field.value)).map(drop))
    }
}
