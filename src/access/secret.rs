//! A password, token or key that cannot be printed by accident.

use secrecy::{ExposeSecret, SecretString};
use subtle::ConstantTimeEq;

/// Has no `Display` or `Serialize`, a redacted `Debug`, and is wiped when dropped.
#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl Secret {
    pub fn new(value: impl Into<String>) -> Self {
        Self(SecretString::from(value.into()))
    }

    /// A stored value without the line end that editors and `echo` add.
    pub fn from_line(text: &str) -> Self {
        Self::new(text.trim_end_matches(['\r', '\n']))
    }

    /// Whether it has white space that an editor may have left.
    pub fn has_stray_space(&self) -> bool {
        self.expose().trim() != self.expose() || self.expose().contains(['\r', '\n'])
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.expose().as_bytes().ct_eq(other.expose().as_bytes()).into()
    }
}

impl Eq for Secret {}

#[cfg(test)]
mod tests {
    use super::Secret;

    #[test]
    fn debug_output_hides_the_value() {
        assert!(!format!("{:?}", Secret::new("hunter22")).contains("hunter22"));
    }

    #[test]
    fn only_line_ends_are_dropped() {
        assert_eq!(Secret::from_line(" a b \r\n").expose(), " a b ");
    }
}
