//! The server's rules for passwords. It logs a refused password in clear, so we check before sending.

use crate::access::Secret;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PasswordPolicy {
    pub medium: bool,
    pub min_length: usize,
}

impl Default for PasswordPolicy {
    fn default() -> Self {
        Self { medium: false, min_length: 8 }
    }
}

impl PasswordPolicy {
    pub const HELP: &str =
        "change the password, or make the server's `passwordPolicy` say what the server really demands";

    /// What is wrong with the password, without a hint of what it is.
    pub fn check(self, password: &Secret) -> Result<(), String> {
        let bytes = password.expose().as_bytes();
        let classes = [u8::is_ascii_lowercase, u8::is_ascii_uppercase, u8::is_ascii_digit, |byte: &u8| {
            !byte.is_ascii_alphanumeric()
        }];
        if bytes.is_empty() {
            Err("is empty".into())
        } else if bytes.contains(&0) {
            Err("holds a NUL, which SQL cannot carry".into())
        } else if bytes.len() < self.min_length {
            Err(format!("is shorter than the {} bytes that the password policy demands", self.min_length))
        } else if self.medium && !classes.iter().all(|class| bytes.iter().any(class)) {
            Err("needs a lower-case letter, a capital, a digit and another character under the password policy `Medium`".into())
        } else {
            Ok(())
        }
    }
}
