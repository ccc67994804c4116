//! A made-up organisation: 50 roles with patterns and denies, a policy, and users with three roles each.

use std::collections::BTreeSet;

const ROLES: usize = 50;

/// With `is_changed`, ten roles gain `new_*`.
pub fn organisation(users: usize, is_changed: bool) -> String {
    shared_objects(is_changed) + &(0..users).map(|number| member(number, "")).collect::<String>()
}

/// The roles and the policy.
pub fn shared_objects(is_changed: bool) -> String {
    let role = |number: usize| {
        let mut targets: Vec<String> = (0..8).map(|part| format!("\"d{number}_{part}_*\"")).collect();
        if is_changed && number.is_multiple_of(5) {
            targets.push("\"new_*\"".into());
        }
        let allow = entry("read", &targets.join(", "));
        let deny = entry("read", &format!("\"*_pii{number}\""));
        object("Role", &format!("r{number}"), &format!("  permissions:\n{allow}{deny}      effect: Deny\n"))
    };
    let rules = "  rules:
    - {name: no-payment-writes, actions: [write], targets: [\"pay*x\"]}
    - {name: no-secrets, targets: [\"secret_*\"]}
";
    (0..ROLES).map(role).collect::<String>() + &object("Policy", "guardrails", rules)
}

/// `more` is further lines of its spec.
pub fn member(number: usize, more: &str) -> String {
    let roles = BTreeSet::from([number, number / ROLES, number * 7].map(|role| format!("r{}", role % ROLES)));
    let roles = Vec::from_iter(roles).join(", ");
    let own = format!("\"own{number}_*\"");
    let entries = entry("read", &own) + &entry("write", &own) + &entry("read", &format!("\"own{number}_private*\""));
    object(
        "User",
        &format!("u{number}"),
        &format!("{more}  roles: [{roles}]\n  permissions:\n{entries}      effect: Deny\n"),
    )
}

fn entry(action: &str, targets: &str) -> String {
    format!("    - actions: [{action}]\n      targets: [{targets}]\n")
}

fn object(kind: &str, name: &str, spec: &str) -> String {
    format!(
        "---\napiVersion: manticore-auth.dev/v1alpha1\nkind: Manticore{kind}\nmetadata:\n  name: {name}\nspec:\n{spec}"
    )
}
