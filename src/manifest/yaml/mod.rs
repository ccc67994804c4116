//! The only module that knows the YAML library.

mod document;
mod node;
mod parse;

pub(super) use document::Document;
pub(super) use node::{Data, Node};

/// One document, without a `---` marker.
pub fn to_string(value: &impl serde::Serialize) -> Result<String, impl std::error::Error + Send + Sync + 'static> {
    serde_yaml::to_string(value)
}

/// Text on one line that YAML 1.1 and 1.2 both read back as this text. The library leaves `no` and `1_0` bare.
pub fn scalar(text: &str) -> String {
    const KEYWORDS: [&str; 9] = ["true", "false", "null", "yes", "no", "on", "off", "y", "n"];
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"_-.".contains(&byte);
    if text.starts_with(|first: char| first.is_ascii_lowercase())
        && text.bytes().all(is_plain)
        && !KEYWORDS.contains(&text)
    {
        return text.to_owned();
    }
    let escaped = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        ' '..='~' => character.to_string(),
        _ if character.is_alphanumeric() => character.to_string(),
        _ => format!("\\U{:08x}", u32::from(character)),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}
