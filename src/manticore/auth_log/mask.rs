//! Keeps hashes and tokens out of what is passed on.

use std::borrow::Cow;

/// The shortest hash, a SHA-1. A token that a client sent as its username is longer.
pub(super) const WHOLE_HASH: usize = 40;
/// An error may quote the auth file, and be cut in the middle of a hash.
pub(super) const PART_OF_HASH: usize = 12;

/// Replaces each run of `shortest` or more hex digits.
pub(super) fn masked(text: &str, shortest: usize) -> Cow<'_, str> {
    let bytes = text.as_bytes();
    let mut result = String::new();
    let mut copied = 0;
    let mut probe = shortest - 1;
    // Such a run covers one of every `shortest` bytes, so most bytes can be skipped.
    while probe < bytes.len() {
        let after = bytes[probe..].iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
        let before = bytes[..probe].iter().rev().take_while(|byte| byte.is_ascii_hexdigit()).count();
        if after > 0 && before + after >= shortest {
            result += &text[copied..probe - before];
            result += "[hidden]";
            copied = probe + after;
        }
        probe += after + shortest;
    }
    if copied == 0 { Cow::Borrowed(text) } else { Cow::Owned(result + &text[copied..]) }
}
