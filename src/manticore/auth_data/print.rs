//! Writes auth JSON, one user or rule a line.

use serde_json::{Value, json};

use super::{AuthData, PermissionRecord, Rest, UserRecord};

impl AuthData {
    /// Salts and hashes are included where they are known.
    pub fn to_json(&self) -> String {
        let mut text = String::from("{\n");
        for (key, value) in self.rest.iter().flat_map(|rest| rest.iter()) {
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
        user["hashes"] = with_rest(stored, &record.rest_of_hashes);
    }
    with_rest(user, &record.rest)
}

fn permission(PermissionRecord { user, rule, rest }: &PermissionRecord) -> Value {
    let mut permission =
        json!({"username": user, "action": rule.action, "target": rule.target, "allow": rule.is_allow()});
    if let Some(budget) = &rule.budget {
        permission["budget"] = budget.to_json();
    }
    with_rest(permission, rest)
}

fn with_rest(mut object: Value, rest: &Rest) -> Value {
    if let (Some(object), Some(rest)) = (object.as_object_mut(), rest) {
        object.extend((**rest).clone());
    }
    object
}
