//! One rule of a `permissions` list, with its time window and where it was written.

use jiff::Timestamp;
use serde_json::Value;

use super::target::normalise_target;
use super::time::time_field;
use crate::access::{Action, Budget, Effect, Rule};
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::closest;
use crate::manifest::kinds::Permission;

const BUDGET_KEYS: [&str; 2] = ["queries_per_minute", "queries_per_day"];
/// The largest limit that survives the server's reading of it as a double.
const MAX_LIMIT: f64 = 9e15;

#[derive(Clone, Debug)]
pub struct Entry {
    pub rule: Rule,
    pub not_before: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// Its index in `permissions`.
    pub permission: u32,
    /// Its index in that permission's `targets`.
    pub target: u32,
}

impl Entry {
    pub fn is_active(&self, now: Timestamp) -> bool {
        self.not_before.is_none_or(|start| start <= now) && self.expires_at.is_none_or(|end| now < end)
    }

    /// `holder` is the origin of the user or role whose entry this is.
    pub fn origin(&self, owner: &Origin) -> Origin {
        owner.field(format!("spec.permissions[{}].targets[{}]", self.permission, self.target))
    }
}

pub(super) fn entries_of(permissions: &[Permission], owner: &Origin, diagnostics: &mut Diagnostics) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (permission, written) in (0..).zip(permissions) {
        let at = |field: &str| owner.field(format!("spec.permissions[{permission}].{field}"));
        let not_before = time_field(written.not_before.as_deref(), || at("notBefore"), diagnostics);
        let expires_at = time_field(written.expires_at.as_deref(), || at("expiresAt"), diagnostics);
        if not_before.zip(expires_at).is_some_and(|(start, end)| end <= start) {
            diagnostics.error(
                Code::EmptyWindow,
                at("expiresAt"),
                "`expiresAt` is not after `notBefore`, so the entry never applies",
                "correct one of the two times",
            );
        }
        let budget = budget_of(written, at, diagnostics);
        let mut actions = written.actions.clone();
        actions.sort_unstable();
        actions.dedup();
        for (target, text) in (0..).zip(&written.targets) {
            let here = || at(&format!("targets[{target}]"));
            if text.trim().contains([',', ' ']) {
                diagnostics.warning(
                    Code::SuspiciousTarget,
                    here(),
                    format!("`{text}` is one target, and no table has such a name"),
                    "give each target an item of its own",
                );
            }
            for action in actions.iter().map(|&name| Action::from(name)) {
                match normalise_target(&action, text) {
                    Ok(stored) => entries.extend(stored.into_iter().map(|stored| {
                        let rule = Rule::new(action.clone(), stored, written.effect(), budget.clone());
                        Entry { rule, not_before, expires_at, permission, target }
                    })),
                    Err(bad) => {
                        diagnostics.push(bad.at(here()));
                        break;
                    }
                }
            }
        }
    }
    entries.shrink_to_fit();
    entries
}

fn budget_of(written: &Permission, at: impl Fn(&str) -> Origin, diagnostics: &mut Diagnostics) -> Option<Budget> {
    if written.budget.is_empty() {
        return None;
    }
    if written.effect() == Effect::Deny {
        diagnostics.error(
            Code::InvalidBudget,
            at("budget"),
            "a deny cannot have a budget",
            "remove the budget, or `effect: Deny`",
        );
    }
    for (key, limit) in &written.budget {
        let here = || at(&format!("budget.{key}"));
        if key.is_empty() || !key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            diagnostics.error(
                Code::InvalidBudget,
                here(),
                format!("`{key}` cannot be the name of a limit"),
                "use letters, digits and `_`, as in queries_per_minute",
            );
        } else if !limit.as_f64().is_some_and(|limit| (0.0..=MAX_LIMIT).contains(&limit)) {
            diagnostics.error(
                Code::InvalidBudget,
                here(),
                format!("the limit `{key}` is out of range"),
                "use a number from 0 to 9e15",
            );
        } else if let Some(meant) = (!BUDGET_KEYS.contains(&key.as_str())).then(|| closest(key, BUDGET_KEYS)).flatten()
        {
            diagnostics.warning(
                Code::UnknownBudgetKey,
                here(),
                format!("the server knows no limit `{key}`"),
                format!("did you mean `{meant}`?"),
            );
        }
    }
    Budget::from_json(&written.budget.iter().map(|(key, limit)| (key.clone(), Value::Number(limit.clone()))).collect())
}
