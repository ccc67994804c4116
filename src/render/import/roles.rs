//! Folds the rules that several users share into roles.
//!
//! Rules that exactly the same users have become one role. So no rule is written twice, and no user gets one that it lacked.

use std::collections::{BTreeMap, HashSet};

use super::names::{MAX_LENGTH, slug, take_free};
use super::yaml::{UserManifest, WrittenRule};
use crate::manifest::Roles;
use crate::manifest::kinds::may_share_namespace;

/// How many groups of targets a name lists.
const MAX_GROUPS: usize = 3;

pub(super) struct FoldedRole<'a> {
    pub name: String,
    pub rules: Vec<WrittenRule<'a>>,
}

/// Moves the shared rules out of `users`, and names the new roles in their place.
pub(super) fn fold<'a>(
    users: &mut [&mut UserManifest<'a>],
    declared: &Roles,
    namespace: Option<&str>,
) -> Vec<FoldedRole<'a>> {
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
    let others = declared.iter().map(|role| &role.manifest.metadata);
    let near = others.filter(|other| may_share_namespace(other.namespace.as_deref(), namespace));
    let mut taken: HashSet<String> = near.map(|other| other.name.clone()).collect();
    let mut roles = Vec::new();
    for (indices, rules) in rules_by_users {
        if let [only] = indices[..] {
            users[only].rules = rules;
            continue;
        }
        let name = take_free(&describe(&rules), &mut taken);
        for index in indices {
            users[index].roles.push(name.clone());
        }
        roles.push(FoldedRole { name, rules });
    }
    roles.sort_by(|first, second| first.name.cmp(&second.name));
    roles
}

/// A name such as `read-write-logs-orders`: the actions, and then the targets. Reviewers trust a role's name, so one that
/// has no room for every target ends in `and-more`.
fn describe(rules: &[WrittenRule]) -> String {
    let has_allow = rules.iter().any(|written| written.rule.is_allow());
    let main: Vec<_> = rules.iter().map(|written| written.rule).filter(|rule| rule.is_allow() == has_allow).collect();
    let mut words: Vec<&str> = main.iter().map(|rule| rule.action.as_str()).collect();
    words.dedup();
    if !has_allow {
        words.insert(0, "deny");
    }
    let on_names = main.iter().filter(|rule| !rule.action.is_server_wide());
    let groups = target_groups(on_names.map(|rule| slug(rule.target.as_str(), "all")));
    let with =
        |shown: usize| words.iter().copied().chain(groups[..shown].iter().map(String::as_str)).collect::<Vec<_>>();
    let name = |shown: usize| with(shown).join("-") + if shown < groups.len() { "-and-more" } else { "" };
    let longest = (0..=groups.len().min(MAX_GROUPS)).rev().map(name).find(|name| name.len() <= MAX_LENGTH);
    slug(&longest.unwrap_or_else(|| name(0)), "role")
}

/// Targets with one first word are a group, named by the words that all of them begin with. `all` comes first.
fn target_groups(targets: impl Iterator<Item = String>) -> Vec<String> {
    let mut groups: BTreeMap<(bool, String), Vec<String>> = BTreeMap::new();
    for target in targets {
        let words: Vec<String> = target.split('-').map(str::to_owned).collect();
        let key = (target != "all", words.first().cloned().unwrap_or_default());
        let shared = groups.entry(key).or_insert_with(|| words.clone());
        shared.truncate(shared.iter().zip(&words).take_while(|(first, second)| first == second).count());
    }
    groups.into_values().map(|words| words.join("-")).collect()
}
