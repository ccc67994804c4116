//! Serializes a secret into a store. `Secret` has no `Serialize`, so that none reaches an output by accident.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::access::Secret;

pub fn serialize<S: Serializer>(secret: &Option<Secret>, serializer: S) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(Secret::expose).serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Secret>, D::Error> {
    Ok(Option::<String>::deserialize(deserializer)?.map(Secret::new))
}
