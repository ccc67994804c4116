//! A plan as a unified diff of users and rules.

use std::collections::{BTreeSet, HashMap};

use similar::TextDiff;

use crate::access::{State, Username, printable};
use crate::plan::{Step, state_after};
use crate::reconcile::Outcome;
use crate::render::style::{ADDED, NOTE, REMOVED, paint};

pub fn unified(outcome: &Outcome) -> String {
    let mut text = String::new();
    for (node, before) in outcome.plan.nodes.iter().zip(&outcome.before) {
        let users: BTreeSet<_> = node.changes.iter().map(|change| &change.user).collect();
        let mut old_secrets: HashMap<_, Vec<_>> = HashMap::new();
        let mut new_secrets: HashMap<_, Vec<_>> = HashMap::new();
        for change in &node.changes {
            let (secret, afterwards) = match change.step {
                Step::SetPassword => ("password", "new"),
                Step::LockPassword => ("password", "locked"),
                Step::SetToken => ("token", "new"),
                Step::RevokeToken => ("token", "revoked"),
                Step::CreateUser if before.contains_key(&change.user) => ("token", "new"),
                Step::ResetSalt => ("salt", "new"),
                Step::CreateUser | Step::DropUser | Step::Grant(_) | Step::Revoke(_) => continue,
            };
            old_secrets.entry(&change.user).or_default().push(format!("{secret} (current)"));
            new_secrets.entry(&change.user).or_default().push(format!("{secret} ({afterwards})"));
        }
        let old = listing(before, &users, &old_secrets);
        let new = listing(&state_after(before, &node.changes), &users, &new_secrets);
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
fn listing(state: &State, users: &BTreeSet<&Username>, secrets: &HashMap<&Username, Vec<String>>) -> String {
    let mut text = String::new();
    for (user, rules) in users.iter().filter_map(|user| state.get_key_value(*user)) {
        text += &format!("user {user}\n");
        text.extend(secrets.get(user).into_iter().flatten().map(|secret| format!("user {user}: {secret}\n")));
        text.extend(rules.iter().map(|rule| format!("user {user}: {rule}\n")));
    }
    text
}
