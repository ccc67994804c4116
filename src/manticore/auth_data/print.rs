//! Writes auth JSON, one user or rule a line.

use serde_json::{Value, json};

use super::{AuthData, PermissionRecord, UnknownKeys, UserRecord};

impl AuthData {
    /// Salts and hashes are included where they are known.
    pub fn to_json(&self) -> String {
        let mut text = String::from("{\n");
        for (key, value) in self.unknown_keys.iter().flat_map(|unknown_keys| unknown_keys.iter()) {
            text += &format!("  {}: {value},\n", json!(key));
        }
        text += &format!("  \"users\": {},\n", lines(self.users.iter().map(user)));
        text += &format!("  \"permissions\": {}\n}}\n", lines(self.permissions.iter().map(permission)));
        text
    }
}

fn lines(records: impl Iterator<Item = Value>) -> String {
    let records: Vec<_> = records.map(|record| format!("\n    {record}")).collect();
    if records.is_empty() { "[]".into() } else { format!("[{}\n  ]", records.join(",")) }
}

fn user(record: &UserRecord) -> Value {
    let mut user = json!({"username": record.name});
    if let Some(hashes) = &record.hashes {
        let stored = json!({
            "password_sha1_no_salt": hex::encode(hashes.password_sha1),
            "password_sha256": hex::encode(hashes.password_sha256),
            "bearer_sha256": hashes.token.map(|token| hex::encode(token.0)).unwrap_or_default(),
        });
        user["salt"] = hex::encode(hashes.salt.0).into();
        user["hashes"] = with_unknown_keys(stored, &record.unknown_hash_keys);
    }
    with_unknown_keys(user, &record.unknown_keys)
}

fn permission(PermissionRecord { user, rule, unknown_keys }: &PermissionRecord) -> Value {
    let mut permission =
        json!({"username": user, "action": rule.action, "target": rule.target, "allow": rule.is_allow()});
    if let Some(budget) = &rule.budget {
        permission["budget"] = budget.to_json();
    }
    with_unknown_keys(permission, unknown_keys)
}

fn with_unknown_keys(mut object: Value, unknown_keys: &UnknownKeys) -> Value {
    if let (Some(object), Some(unknown_keys)) = (object.as_object_mut(), unknown_keys) {
        object.extend((**unknown_keys).clone());
    }
    object
}
