//! Folds the rules that several users share into roles.
//!
//! Rules that exactly the same users have become one role. So no rule is written twice, and no user gets one that it lacked.

use std::collections::{BTreeMap, HashSet};

use super::names::slug;
use super::yaml::{UserManifest, WrittenRule};
use crate::manifest::Roles;

pub(super) struct FoldedRole<'a> {
    pub name: String,
    pub rules: Vec<WrittenRule<'a>>,
}

/// Moves the shared rules out of `users`, and names the new roles in their place.
pub(super) fn fold<'a>(users: &mut [&mut UserManifest<'a>], declared: &Roles) -> Vec<FoldedRole<'a>> {
    let mut users_by_rule: BTreeMap<WrittenRule, Vec<usize>> = BTreeMap::new();
    for (index, user) in users.iter_mut().enumerate() {
        for rule in user.rules.drain(..) {
            users_by_rule.entry(rule).or_default().push(index);
        }
    }
    let mut rules_by_users: BTreeMap<Vec<usize>, Vec<WrittenRule>> = BTreeMap::new();
    for (rule, indices) in users_by_rule {
        rules_by_users.entry(indices).or_default().push(rule);
    }
    let mut taken: HashSet<String> = declared.iter().map(|role| role.manifest.metadata.name.clone()).collect();
    let mut roles = Vec::new();
    for (indices, rules) in rules_by_users {
        if let [only] = indices[..] {
            users[only].rules = rules;
            continue;
        }
        let base = describe(&rules);
        let mut name = base.clone();
        let mut number = 1;
        while !taken.insert(name.clone()) {
            number += 1;
            name = format!("{base}-{number}");
        }
        for index in indices {
            users[index].roles.push(name.clone());
        }
        roles.push(FoldedRole { name, rules });
    }
    roles.sort_by(|first, second| first.name.cmp(&second.name));
    roles
}

/// A name such as `read-write-logs`: the actions, and the words that all the targets begin with, or the first target.
fn describe(rules: &[WrittenRule]) -> String {
    let has_allow = rules.iter().any(|written| written.rule.is_allow());
    let main: Vec<_> = rules.iter().map(|written| written.rule).filter(|rule| rule.is_allow() == has_allow).collect();
    let mut words: Vec<&str> = main.iter().map(|rule| rule.action.as_str()).collect();
    words.dedup();
    if !has_allow {
        words.insert(0, "deny");
    }
    let on_names = main.iter().filter(|rule| !rule.action.is_server_wide());
    let targets: Vec<String> = on_names.map(|rule| slug(rule.target.as_str(), "all")).collect();
    if let Some(first) = targets.first() {
        let shared_words = |other: &String| first.split('-').zip(other.split('-')).take_while(|(a, b)| a == b).count();
        let shared = targets.iter().map(shared_words).min().filter(|count| *count > 0);
        words.extend(first.split('-').take(shared.unwrap_or(usize::MAX)));
    }
    slug(&words.join("-"), "role")
}
