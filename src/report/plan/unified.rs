//! A plan as a unified diff of users and rules.

use std::collections::{BTreeSet, HashMap};

use similar::TextDiff;

use crate::access::{State, Username, printable};
use crate::plan::{Step, state_after};
use crate::reconcile::Outcome;
use crate::report::style::{ADDED, NOTE, REMOVED, paint};

pub fn unified(outcome: &Outcome) -> String {
    let mut text = String::new();
    for (node, before) in outcome.plan.nodes.iter().zip(&outcome.before) {
        let users: BTreeSet<_> = node.changes.iter().map(|change| &change.user).collect();
        let mut secrets: HashMap<_, Vec<_>> = HashMap::new();
        for change in &node.changes {
            let secret = match change.step {
                Step::SetPassword => "password",
                Step::SetToken | Step::RevokeToken => "token",
                Step::CreateUser if before.contains_key(&change.user) => "token",
                Step::ResetSalt => "salt",
                _ => continue,
            };
            secrets.entry(&change.user).or_default().push(secret);
        }
        let old = listing(before, &users, &secrets, "current");
        let new = listing(&state_after(before, &node.changes), &users, &secrets, "new");
        let name = printable(&node.node);
        let diff = TextDiff::from_lines(&old, &new)
            .unified_diff()
            .header(&format!("{name} (actual)"), &format!("{name} (desired)"))
            .to_string();
        for line in diff.lines() {
            let style =
                [('+', ADDED), ('-', REMOVED), ('@', NOTE)].into_iter().find(|(sign, _)| line.starts_with(*sign));
            text += &(style.map_or_else(|| line.to_owned(), |(_, style)| paint(style, line)) + "\n");
        }
    }
    text
}

/// Each line names its user, so that a hunk can be read by itself.
fn listing(state: &State, users: &BTreeSet<&Username>, secrets: &HashMap<&Username, Vec<&str>>, age: &str) -> String {
    let mut text = String::new();
    for (user, rules) in users.iter().filter_map(|user| state.get_key_value(*user)) {
        text += &format!("user {user}\n");
        text.extend(secrets.get(user).into_iter().flatten().map(|secret| format!("user {user}: {secret} ({age})\n")));
        text.extend(rules.iter().map(|rule| format!("user {user}: {rule}\n")));
    }
    text
}
