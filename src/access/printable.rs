//! Keeps other people's text from steering a terminal or a line-based log.

use std::borrow::Cow;

/// Writes control and invisible characters as escapes, and leaves the rest alone.
pub fn printable(text: &str) -> Cow<'_, str> {
    // Nearly all text is plain ASCII. Without an early exit, that check takes many bytes at a time.
    let is_plain = text.bytes().fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~'));
    if is_plain || !text.chars().any(is_hidden) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_hidden(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    Cow::Owned(shown)
}

/// Besides controls: zero-width marks, line separators and the marks that reorder text.
fn is_hidden(character: char) -> bool {
    character.is_control()
        || matches!(character,
            '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

#[cfg(test)]
mod tests {
    use super::printable;

    #[test]
    fn escapes_only_what_cannot_be_seen() {
        assert_eq!(printable("žofia o'neil \\"), "žofia o'neil \\");
        assert_eq!(printable(" ~\x7f"), r" ~\u{7f}");
        assert_eq!(printable("a\nb\x1b[2J\u{202e}"), r"a\nb\u{1b}[2J\u{202e}");
    }
}
