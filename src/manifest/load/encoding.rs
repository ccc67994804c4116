//! Manifests that were saved in a legacy code page. Which one cannot be told, and in a comment it does not matter.

use std::char::REPLACEMENT_CHARACTER as UNREADABLE;
use std::sync::Arc;

use crate::files::{ReadError, decode};
use crate::manifest::yaml::{Data, Document, Node};

pub(super) fn decode_manifest(name: &str, bytes: Vec<u8>) -> Result<String, ReadError> {
    // A NUL means UTF-16, or no text at all.
    if std::str::from_utf8(&bytes).is_ok() || bytes.contains(&0) {
        return decode(bytes);
    }
    let text = decode(String::from_utf8_lossy(&bytes).into_owned().into_bytes())?;
    // The parser decides what is a comment, since `#` may also stand inside a quoted password.
    let documents = Document::split(name, &Arc::from(text.as_str()));
    let is_readable =
        |document: &Document| document.parse(false).is_ok_and(|node| node.as_ref().is_none_or(is_readable));
    if documents.iter().all(is_readable) { Ok(text) } else { Err(ReadError::Encoding { line: likeliest_line(&text) }) }
}

fn is_readable(node: &Node) -> bool {
    match &node.data {
        Data::Text(text) => !text.contains(UNREADABLE),
        Data::List(items) => items.iter().all(is_readable),
        Data::Map(fields) => fields.iter().all(|field| !field.key.contains(UNREADABLE) && is_readable(&field.value)),
        Data::Null | Data::Typed(..) | Data::Tagged => true,
    }
}

/// The first line with an unreadable byte before any `#`, else the first with one that is not a comment as a whole.
fn likeliest_line(text: &str) -> usize {
    let before_comment = |line: &str| line.split('#').next().is_some_and(|code| code.contains(UNREADABLE));
    let in_value = |line: &str| line.contains(UNREADABLE) && !line.trim_start().starts_with('#');
    let anywhere = || text.lines().position(|line| line.contains(UNREADABLE));
    let index = text.lines().position(before_comment).or_else(|| text.lines().position(in_value)).or_else(anywhere);
    index.unwrap_or(0) + 1
}

#[cfg(test)]
mod tests {
    use super::{ReadError, decode_manifest};

    #[test]
    fn a_code_page_is_read_where_only_comments_have_it() {
        assert!(decode_manifest("a", b"# caf\xe9\na: b # caf\xe9\n---\n# \xfc\n".to_vec()).is_ok());
        for (bytes, expected) in [
            (&b"# caf\xe9\nname: caf\xe9\n"[..], 2),
            (b"# caf\xe9\n\npassword: 'a #\xe9'\n", 3),
            (b"password: |\n  # \xe9\n", 2),
            (b"caf\xe9: a\n", 1),
        ] {
            let error = decode_manifest("a", bytes.to_vec()).unwrap_err();
            assert!(matches!(error, ReadError::Encoding { line } if line == expected), "{error}");
        }
    }
}
