//! The report as one page, with its style, script and data inside it. Its own policy forbids it the network.
//!
//! The data is JSON in which what repeats is listed once and referred to by number. The script puts it on the page only as
//! text, never as markup.

use std::collections::HashMap;
use std::hash::Hash;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::access::printable;
use crate::diagnostic::Location;
use crate::manifest::Role;
use crate::review::inventory::{Inventory, RuleAccess, UserAccess};

const BODY: &str = include_str!("page/body.html");
const STYLE: &str = include_str!("page/style.css");
const SCRIPT: &str = concat!(
    "'use strict';\n",
    include_str!("page/data.js"),
    include_str!("page/lists.js"),
    include_str!("page/matrix.js"),
    include_str!("page/roles.js"),
    include_str!("page/main.js"),
);

pub fn html(inventory: &Inventory) -> String {
    let hash = |text: &str| BASE64_STANDARD.encode(Sha256::digest(text));
    let policy = format!(
        "default-src 'none'; base-uri 'none'; form-action 'none'; style-src 'sha256-{}'; script-src 'sha256-{}'",
        hash(STYLE),
        hash(SCRIPT)
    );
    // Without a `<`, no name can end the element that holds the data.
    let data = data(inventory).to_string().replace('<', "\\u003c");
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{policy}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>Manticore access report</title>\n<style>{STYLE}</style>\n</head>\n<body>\n{BODY}\
         <script id=\"data\" type=\"application/json\">{data}</script>\n<script>{SCRIPT}</script>\n</body>\n</html>\n"
    )
}

/// page/data.js reads these lists by position.
fn data(inventory: &Inventory) -> Value {
    let mut rules = Numbered::default();
    let mut chains = Numbered::default();
    let mut exceptions = Numbered::default();
    let mut users = Vec::with_capacity(inventory.users.len());
    for UserAccess { server, name, state, expires_at, expiry_location, roles, rules: accesses } in &inventory.users {
        let mut numbers = Vec::with_capacity(accesses.len() * 3);
        for access in accesses {
            let RuleAccess { rule, status, except, not_before, expires_at, role_chain, grant, location } = access;
            numbers
                .push(rules.number_of((rule, status, not_before, expires_at, location, grant), || rule_json(access)));
            numbers.push(chains.number_of(role_chain, || role_chain.iter().map(|name| printable(name)).collect()));
            numbers.push(exceptions.number_of(except, || except.iter().map(ToString::to_string).collect()));
        }
        let expiry_source = expiry_location.as_ref().map(source);
        users.push(json!([printable(server), name.to_string(), state, expires_at, expiry_source, roles, numbers]));
    }
    json!({
        "at": inventory.at,
        "source": inventory.source,
        "users": users,
        "rules": rules.values,
        "chains": chains.values,
        "exceptions": exceptions.values,
        "roles": inventory.roles.iter().copied().map(role_json).collect::<Value>(),
    })
}

fn rule_json(access: &RuleAccess) -> Value {
    let rule = access.rule;
    json!([
        rule.action.to_string(),
        rule.target.to_string(),
        rule.effect,
        rule.budget.as_ref().map(ToString::to_string),
        access.status,
        access.privilege(),
        access.not_before,
        access.expires_at,
        access.location.as_ref().map(source),
        access.grant.map(ToString::to_string),
    ])
}

fn source(location: &Location) -> String {
    format!("{}:{}", printable(&location.file), location.line)
}

fn role_json(role: &Role) -> Value {
    let metadata = &role.manifest.metadata;
    let rules: Vec<String> = role.entries.iter().map(ToString::to_string).collect();
    json!([printable(&metadata.name), metadata.namespace.as_deref().map(printable), role.includes, rules])
}

/// Values in the order of their first use.
struct Numbered<Key> {
    numbers: HashMap<Key, usize>,
    values: Vec<Value>,
}

impl<Key> Default for Numbered<Key> {
    fn default() -> Self {
        Self { numbers: HashMap::new(), values: Vec::new() }
    }
}

impl<Key: Eq + Hash> Numbered<Key> {
    fn number_of(&mut self, key: Key, value: impl FnOnce() -> Value) -> usize {
        *self.numbers.entry(key).or_insert_with(|| {
            self.values.push(value());
            self.values.len() - 1
        })
    }
}
