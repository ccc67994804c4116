//! Loading and writing the auth file, with the server's layout and its refusals.

use std::collections::HashMap;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use serde_json::Value;

use super::lenient_json::{self, quote};
use super::node::Node;
use super::store::{Account, BUDDY, Store};
use crate::support::accounts::{Credentials, Rule};
use crate::support::wire::lossy;

pub fn load(node: &Node) -> Result<Store, String> {
    let path = &node.config.auth_file;
    let name = path.display();
    let bytes = fs::read(path).map_err(|error| format!("can not read the '{name}': {error}"))?;
    if fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
        return Err(format!("file '{name}' has permissions to all"));
    }
    let document = lenient_json::parse(&lossy(&bytes))
        .map_err(|error| format!("can not read the '{name}', error: {error}"))?
        .unwrap_or_default();
    if document.as_array().is_some_and(|items| !items.is_empty()) {
        return Err(format!("can not read the '{name}', error: wrong json"));
    }
    let entries = |key: &str| document[key].as_array().into_iter().flatten();

    let mut store = Store::default();
    let mut in_order = Vec::new();
    for entry in entries("users") {
        let credentials = credentials(entry)?;
        let refuse = |reason| format!("can not read users from the '{name}', error: {reason}");
        let user = member(entry, "username").map_err(refuse)?.as_str().unwrap_or_default();
        let account = Account { credentials: credentials.clone(), rules: Vec::new() };
        if store.accounts.insert(user.into(), account).is_some() {
            return Err(refuse(format!("multiple user {user} entries")));
        }
        in_order.push((user, credentials));
    }
    refuse_shared(&in_order, "salt", |credentials| &credentials.salt)?;
    refuse_shared(&in_order, "password_sha256", |credentials| &credentials.password_sha256)?;
    refuse_shared(&in_order, "bearer_sha256", |credentials| &credentials.bearer_sha256)?;
    for entry in entries("permissions") {
        add_rule(node, &mut store, entry)
            .map_err(|reason| format!("can not read perms from the '{name}', {reason}"))?;
    }
    Ok(store)
}

fn member<'a>(entry: &'a Value, key: &str) -> Result<&'a Value, String> {
    entry.get(key).ok_or_else(|| format!("No such member {key}"))
}

fn credentials(entry: &Value) -> Result<Credentials, String> {
    let hashes = &entry["hashes"];
    let has_token = hashes["bearer_sha256"].as_str().is_some_and(|hash| !hash.is_empty());
    Ok(Credentials {
        salt: hash(entry, "salt", 20)?,
        password_sha1: hash(hashes, "password_sha1_no_salt", 20)?,
        password_sha256: hash(hashes, "password_sha256", 32)?,
        bearer_sha256: if has_token { hash(hashes, "bearer_sha256", 32)? } else { Vec::new() },
    })
}

fn hash(parent: &Value, key: &str, size: usize) -> Result<Vec<u8>, String> {
    let text = parent[key].as_str().ok_or_else(|| format!("missed node '{key}'"))?;
    if text.len() / 2 != size {
        return Err(format!("node '{key}' has wrong hash size {}, expected {size}", text.len() / 2));
    }
    // The server checks the length alone.
    Ok(hex::decode(text).unwrap_or_else(|_| vec![0; size]))
}

fn refuse_shared(users: &[(&str, Credentials)], key: &str, field: fn(&Credentials) -> &[u8]) -> Result<(), String> {
    let mut owners = HashMap::new();
    for (user, credentials) in users {
        let value = field(credentials);
        if !value.is_empty()
            && let Some(owner) = owners.insert(value, user)
        {
            return Err(format!("duplicate '{key}' found, shared by users: {user}={owner}"));
        }
    }
    Ok(())
}

fn add_rule(node: &Node, store: &mut Store, entry: &Value) -> Result<(), String> {
    let field = |key| member(entry, key).map_err(|reason| format!("error: {reason}"));
    let text = |key| field(key).map(|value| value.as_str().unwrap_or_default());
    let user = text("username")?;
    let action = text("action")?;
    let target = text("target")?.trim_ascii();
    let allow = field("allow")?;
    let allow = allow.as_bool().unwrap_or_else(|| allow.as_f64().is_some_and(|number| number != 0.0));
    // The misspelling is the server's.
    let action = node.action_named(action).ok_or_else(|| format!("user: {user}, uknown action"))?;
    if target.is_empty() {
        return Err(format!("user: {user}, empty target"));
    }
    let account = store.accounts.get_mut(user).ok_or_else(|| format!("permission for unknown user: {user}"))?;
    let budget = entry.get("budget").map(lenient_json::reformat).unwrap_or_default();
    account.add(Rule { allow, budget, ..Rule::allow(action, target) });
    Ok(())
}

/// Budgets go in as they were typed, so the result need not be strict JSON.
pub fn render(store: &Store) -> String {
    let mut users = Vec::new();
    let mut rules = Vec::new();
    for (user, account) in store.accounts.iter().filter(|(user, _)| *user != BUDDY) {
        let user = quote(user);
        let Credentials { salt, password_sha1, password_sha256, bearer_sha256 } = &account.credentials;
        let [salt, sha1, sha256, bearer] = [salt, password_sha1, password_sha256, bearer_sha256].map(hex::encode);
        users.push(format!(
            "{{\n\"username\":{user},\n\"salt\":\"{salt}\",\n\"hashes\":{{\n\
             \"password_sha1_no_salt\":\"{sha1}\",\n\"password_sha256\":\"{sha256}\",\n\
             \"bearer_sha256\":\"{bearer}\"\n}}\n}}"
        ));
        for Rule { action, target, allow, budget } in &account.rules {
            let target = quote(target);
            let label = if budget.is_empty() { "" } else { ",\n\"budget\":" };
            rules.push(format!(
                "{{\n\"username\":{user},\n\"action\":\"{action}\",\n\"target\":{target},\n\
                 \"allow\":{allow}{label}{budget}\n}}"
            ));
        }
    }
    format!("{{\"users\":[\n{}\n],\"permissions\":[\n{}\n]\n}}", users.join(",\n"), rules.join(",\n"))
}

pub fn write(path: &Path, text: &str) -> Result<(), String> {
    let staged = path.with_added_extension("new");
    OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(&staged)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .and_then(|()| fs::rename(&staged, path))
        .map_err(|error| format!("failed to open {}: {error}", staged.display()))
}
