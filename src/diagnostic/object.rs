//! The identity of a manifest or a Kubernetes resource.

use std::fmt;

use serde::Serialize;

use crate::access::printable;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, strum::Display, strum::IntoStaticStr)]
pub enum Kind {
    #[strum(serialize = "ManticoreServer")]
    Server,
    #[strum(serialize = "ManticoreRole")]
    Role,
    #[strum(serialize = "ManticoreUser")]
    User,
    #[strum(serialize = "ManticorePolicy")]
    Policy,
    #[strum(serialize = "ManticoreGrant")]
    Grant,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct ObjectId {
    pub kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<String>,
    pub name: String,
}

impl Kind {
    pub const ALL: [Self; 5] = [Self::Server, Self::Role, Self::User, Self::Policy, Self::Grant];

    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

impl Serialize for Kind {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.kind)?;
        if let Some(namespace) = &self.namespace {
            write!(f, "{}/", printable(namespace))?;
        }
        f.write_str(&printable(&self.name))
    }
}
