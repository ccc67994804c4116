//! Targets whose only wildcard is `*`. Nearly all are such, and they can be compared as plain text.

#[derive(Clone, Copy)]
pub(super) struct StarPattern<'a>(&'a str);

impl<'a> StarPattern<'a> {
    pub fn of(text: &'a str) -> Option<Self> {
        (!text.bytes().any(|byte| matches!(byte, b'?' | b'%' | b'\\'))).then_some(Self(text))
    }

    pub fn matches(self, name: &str) -> bool {
        let Some((prefix, rest)) = self.0.split_once('*') else { return self.0 == name };
        let (middle, suffix) = rest.rsplit_once('*').unwrap_or(("", rest));
        let Some(inner) = name.strip_prefix(prefix).and_then(|name| name.strip_suffix(suffix)) else { return false };
        // Taking each part at its first place leaves the most room for the parts after it.
        let mut parts = middle.split('*').filter(|part| !part.is_empty());
        parts.try_fold(inner, |left, part| left.split_once(part).map(|(_, after)| after)).is_some()
    }

    /// Whether it matches every name that `inner` does.
    ///
    /// A `*` in the text of `inner` can be matched only by a `*`, so that text stands for all of its names. For the same
    /// reason, several such patterns together contain `inner` only if one of them does.
    pub fn contains(self, inner: Self) -> bool {
        self.matches(inner.0)
    }
}
