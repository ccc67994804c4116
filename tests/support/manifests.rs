//! Manifests as one-line documents, and rules as short text.

use super::client::Client;

pub const PASSWORD: &str = "App-pass-1";

/// `metadata` and `spec` are the insides of YAML flow mappings.
pub fn document(kind: &str, metadata: &str, spec: &str) -> String {
    format!(
        "---\napiVersion: manticore-auth.dev/v1alpha1\nkind: Manticore{kind}\nmetadata: {{{metadata}}}\nspec: {{{spec}}}\n"
    )
}

pub fn object(kind: &str, name: &str, spec: &str) -> String {
    document(kind, &format!("name: {name}"), spec)
}

pub fn user(name: &str, spec: &str) -> String {
    object("User", name, spec)
}

pub fn server(spec: &str) -> String {
    object("Server", "search", spec)
}

/// `permissions` from text such as `read logs_*, !read logs_private`, where `!` denies.
pub fn may(rules: &str) -> String {
    let entry = |rule: &str| {
        let (action, target) = rule.trim().split_once(' ').unwrap();
        let effect = if action.starts_with('!') { "Deny" } else { "Allow" };
        format!("{{actions: [{}], targets: ['{target}'], effect: {effect}}}", action.trim_start_matches('!'))
    };
    format!(
        "permissions: [{}]",
        rules.split(',').filter(|rule| !rule.is_empty()).map(entry).collect::<Vec<_>>().join(", ")
    )
}

/// A user whose password is in the secret `<name>`.
pub fn with_secret(name: &str, rules: &str) -> String {
    user(name, &format!("passwordSecretRef: {{name: {name}}}, {}", may(rules)))
}

/// A user's rules on a server, in the form that [`may`] takes.
pub fn rules_on(server: &Client, user: &str) -> String {
    let rules = server
        .rules(user)
        .into_iter()
        .map(|rule| format!("{}{} {}", if rule.allow { "" } else { "!" }, rule.action, rule.target));
    rules.collect::<Vec<_>>().join(", ")
}
