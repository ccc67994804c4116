//! How stored credentials name the server that they belong to.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::layout::SERVERS_FOLDER;
use crate::manifest::kinds::may_share_namespace;

const ESCAPED_IN_PATHS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct ServerIdentity {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<String>,
    /// `None` for a server that only the `host` and `port` of the first release's credentials tell of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Those of its manifest, as `host:port`. They tell apart two servers whose manifests have one name.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub endpoints: Vec<String>,
    /// Its full names before it was renamed. A connection Secret may still be marked with one of them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub former_names: Vec<String>,
}

impl ServerIdentity {
    /// The folder, in the store, for its credentials whose usual place belongs to another server.
    pub fn folder(&self) -> String {
        let parts = self.namespace.iter().chain(&self.name);
        let escaped: Vec<_> = parts.map(|part| utf8_percent_encode(part, ESCAPED_IN_PATHS).to_string()).collect();
        format!("{SERVERS_FOLDER}/{}", escaped.join("_"))
    }

    pub fn has_name_of(&self, other: &Self) -> bool {
        self.name == other.name && may_share_namespace(self.namespace.as_deref(), other.namespace.as_deref())
    }

    /// `namespace/name`, or the name alone.
    pub fn full_name(&self) -> String {
        Vec::from_iter(self.namespace.iter().chain(&self.name).map(String::as_str)).join("/")
    }

    /// Every name that it has or had, with and without its namespace.
    pub fn all_names(&self) -> impl Iterator<Item = String> {
        [self.full_name()].into_iter().chain(self.name.clone()).chain(self.former_names.clone())
    }
}

impl fmt::Display for ServerIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name {
            Some(_) => write!(f, "server `{}`", self.full_name())?,
            None => f.write_str("a server")?,
        }
        self.endpoints.first().map_or(Ok(()), |endpoint| write!(f, " at {endpoint}"))
    }
}
