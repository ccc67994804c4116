//! `vault://MOUNT/PATH`.

use std::fmt;
use std::str::FromStr;

const SCHEME: &str = "vault://";

/// The mount and the path as one text, since a mount may have several parts and only the server knows where it ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VaultUrl(String);

impl VaultUrl {
    pub(super) fn path(&self) -> &str {
        &self.0
    }

    /// How messages name the secret at `path` under this one.
    pub(super) fn of(&self, path: &str) -> String {
        format!("{self}/{}", crate::access::printable(path)).trim_end_matches('/').to_owned()
    }
}

/// The error does not quote the text, which may have a token in it.
impl FromStr for VaultUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let path = text.strip_prefix(SCHEME).ok_or("it does not start with vault://")?.trim_end_matches('/');
        if path.contains([':', '@', '?', '#']) || path.contains(char::is_control) {
            Err("it has `:`, `@`, `?`, `#` or a control character; the address belongs in VAULT_ADDR")
        } else if !path.contains('/') {
            Err("it needs a mount and a path")
        } else if path.split('/').any(|part| ["", ".", ".."].contains(&part)) {
            Err("a part of its path is empty, `.` or `..`")
        } else {
            Ok(Self(path.to_owned()))
        }
    }
}

impl fmt::Display for VaultUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}", self.0)
    }
}
