//! Reads auth JSON, and refuses what the server refuses or would read differently from a person.

use std::collections::HashSet;

use rayon::prelude::*;
use serde_json::Map;

use super::{AuthData, PermissionRecord, UnknownKeys, UserRecord};
use crate::access::{Action, Budget, Effect, Rule, Target, Username, printable};
use crate::manticore::hashes::{Hashes, Salt, TokenHash, from_hex};
use crate::manticore::json::{self, Json, Kind, Malformed};

impl AuthData {
    pub(in crate::manticore) fn parse(text: &str) -> Result<Self, Malformed> {
        let root = json::parse(text)?;
        let unknown_keys = unknown_keys_of(&root, &["users", "permissions"])?;
        if unknown_keys.as_ref().is_some_and(|unknown_keys| unknown_keys.keys().any(|key| key != "version"))
            && root.get("users").is_none()
        {
            return Err(root.error("there is no `users` list, so this is not auth data"));
        }
        let mut names = HashSet::new();
        let mut users = Vec::new();
        for json in list(&root, "users")? {
            let user = user(json)?;
            if !names.insert(user.name.clone()) {
                return Err(json.error(format!("user `{}` is listed twice", user.name)));
            }
            users.push(user);
        }
        // All results are collected first, because a parallel collect into a `Result` returns any error, not the first.
        let permissions: Vec<_> = list(&root, "permissions")?.par_iter().map(|json| permission(json, &names)).collect();
        Ok(Self { users, permissions: permissions.into_iter().collect::<Result<_, _>>()?, unknown_keys })
    }
}

fn list<'j, 'a>(root: &'j Json<'a>, key: &str) -> Result<&'j [Json<'a>], Malformed> {
    match root.get(key) {
        None | Some(Json { kind: Kind::Null, .. }) => Ok(&[]),
        Some(Json { kind: Kind::List(items), .. }) => Ok(items),
        Some(other) => Err(other.error(format!("`{key}` is not a list"))),
    }
}

fn user(json: &Json) -> Result<UserRecord, Malformed> {
    let unknown_keys = unknown_keys_of(json, &["username", "salt", "hashes"])?;
    let name = username(json)?;
    let Some(stored) = json.get("hashes") else {
        return Ok(UserRecord { unknown_keys, ..UserRecord::new(&name, None) });
    };
    let unknown_hash_keys = unknown_keys_of(stored, &["password_sha1_no_salt", "password_sha256", "bearer_sha256"])?;
    let has_token = stored.text_of("bearer_sha256").is_some_and(|text| !text.is_empty());
    let hashes = Hashes {
        salt: Salt(bytes(json, "salt", &name)?),
        password_sha1: bytes(stored, "password_sha1_no_salt", &name)?,
        password_sha256: bytes(stored, "password_sha256", &name)?,
        token: has_token.then(|| bytes(stored, "bearer_sha256", &name)).transpose()?.map(TokenHash),
    };
    Ok(UserRecord { name, hashes: Some(hashes), unknown_keys, unknown_hash_keys })
}

fn permission(json: &Json, users: &HashSet<Username>) -> Result<PermissionRecord, Malformed> {
    let unknown_keys = unknown_keys_of(json, &["username", "action", "target", "allow", "budget"])?;
    let name = username(json)?;
    let user = users
        .get(&name)
        .ok_or_else(|| json.error(format!("a rule is for `{name}`, who is not among the users")))?
        .clone();
    let written =
        json.text_of("action").filter(|text| !text.is_empty()).ok_or_else(|| json.error("a rule has no `action`"))?;
    // The server takes any beginning of an action's name for that action.
    let begins =
        |known: &Action| known.as_str().get(..written.len()).is_some_and(|start| start.eq_ignore_ascii_case(written));
    let action = Action::known().find(begins).unwrap_or_else(|| Action::named(written));
    let target =
        json.text_of("target").and_then(Target::new).ok_or_else(|| json.error("a rule has no `target` in quotes"))?;
    let allow = match json.get("allow").map(|allow| &allow.kind) {
        Some(Kind::Bool(allow)) => *allow,
        Some(Kind::Number(number)) if matches!(number.as_u64(), Some(0 | 1)) => number.as_u64() == Some(1),
        _ => return Err(json.error("a rule's `allow` is not true or false")),
    };
    let budget = json.get("budget").and_then(|budget| Budget::from_json(&budget.to_value()));
    Ok(PermissionRecord {
        user,
        rule: Rule::new(action, target, if allow { Effect::Allow } else { Effect::Deny }, budget),
        unknown_keys,
    })
}

fn username(json: &Json) -> Result<Username, Malformed> {
    json.text_of("username").and_then(Username::new).ok_or_else(|| json.error("an entry has no `username` in quotes"))
}

fn bytes<const BYTES: usize>(json: &Json, key: &str, user: &Username) -> Result<[u8; BYTES], Malformed> {
    let wrong =
        || json.get(key).unwrap_or(json).error(format!("`{key}` of user `{user}` is not {} hex digits", BYTES * 2));
    json.text_of(key).and_then(from_hex).ok_or_else(wrong)
}

/// The fields beside `known`. A known key must not repeat: the server takes the first, and most tools the last.
fn unknown_keys_of(json: &Json, known: &[&str]) -> Result<UnknownKeys, Malformed> {
    let Kind::Object(fields) = &json.kind else { return Err(json.error("an object was expected here")) };
    let mut unknown_keys = None::<Box<Map<_, _>>>;
    let mut seen = 0_u8;
    for (key, value) in fields {
        match known.iter().position(|known| known == key) {
            Some(index) if seen & (1 << index) != 0 => {
                return Err(value.error(format!("`{}` is written twice", printable(key))));
            }
            Some(index) => seen |= 1 << index,
            None => drop(unknown_keys.get_or_insert_default().insert(key.to_string(), value.to_value())),
        }
    }
    Ok(unknown_keys)
}
