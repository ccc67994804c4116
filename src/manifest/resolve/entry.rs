//! One rule of a `permissions` list, with its time window and where it was written.

use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value;

use super::suspicious::check_target;
use super::target::targets_as_written;
use super::time::time_field;
use crate::access::{Action, Budget, Effect, Rule};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Origin};
use crate::manifest::closest;
use crate::manifest::kinds::{Manifest, Permission};

const BUDGET_KEYS: [&str; 2] = ["queries_per_minute", "queries_per_day"];
/// The largest limit that survives the server's reading of it as a double.
const MAX_LIMIT: f64 = 9e15;

#[derive(Clone, Debug)]
pub struct Entry {
    pub rule: Rule,
    /// Behind a pointer, since few entries have one and there may be millions of entries.
    window: Option<Arc<Window>>,
    /// Its index in `permissions`.
    pub permission: u32,
    /// Its index in that permission's `targets`.
    pub target: u32,
    /// It is the lower-case twin of the entry before it, and was not written itself.
    pub is_twin: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub not_before: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
}

impl Window {
    /// `at` gives the origin of either field.
    pub fn parse(
        not_before: Option<&str>,
        expires_at: Option<&str>,
        at: impl Fn(&str) -> Origin,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let not_before = time_field(not_before, || at("notBefore"), diagnostics);
        let expires_at = time_field(expires_at, || at("expiresAt"), diagnostics);
        if not_before.zip(expires_at).is_some_and(|(start, end)| end <= start) {
            diagnostics.error(
                Code::EmptyWindow,
                at("expiresAt"),
                "`expiresAt` is not after `notBefore`, so the entry never applies",
                "correct one of the two times",
            );
        }
        Self { not_before, expires_at }
    }

    fn shared(self) -> Option<Arc<Self>> {
        self.not_before.or(self.expires_at).map(|_| Arc::new(self))
    }
}

impl Entry {
    /// The same entry, for the time that lies in `outer` too. That may be no time at all.
    pub(super) fn within(&self, outer: Window) -> Self {
        let not_before = self.not_before().max(outer.not_before);
        let expires_at = self.expires_at().into_iter().chain(outer.expires_at).min();
        Self { window: Window { not_before, expires_at }.shared(), ..self.clone() }
    }

    pub fn not_before(&self) -> Option<Timestamp> {
        self.window.as_ref()?.not_before
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        self.window.as_ref()?.expires_at
    }

    pub fn is_active(&self, now: Timestamp) -> bool {
        self.not_before().is_none_or(|start| start <= now) && self.expires_at().is_none_or(|end| now < end)
    }

    /// The first moment from `now` on at which it may hold.
    pub fn start(&self, now: Timestamp) -> Timestamp {
        self.not_before().map_or(now, |start| start.max(now))
    }

    pub fn end(&self) -> Timestamp {
        self.expires_at().unwrap_or(Timestamp::MAX)
    }

    /// Whether, from `now` on, it holds whenever `other` does.
    pub fn spans(&self, other: &Self, now: Timestamp) -> bool {
        self.start(now) <= other.start(now) && other.end() <= self.end()
    }

    /// `owner` is the origin of the user or role whose entry this is.
    pub fn origin(&self, owner: &Origin) -> Origin {
        owner.field(format!("spec.permissions[{}].targets[{}]", self.permission, self.target))
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.rule)?;
        if let Some(start) = self.not_before() {
            write!(f, " from {start}")?;
        }
        if let Some(end) = self.expires_at() {
            write!(f, " until {end}")?;
        }
        Ok(())
    }
}

/// The limits count what was written, so a target with capitals counts once.
pub(super) fn written_count(entries: &[Entry]) -> usize {
    entries.iter().filter(|entry| !entry.is_twin).count()
}

pub(super) fn entries_of<Spec>(
    permissions: &[Permission],
    owner: &Manifest<Spec>,
    diagnostics: &mut Diagnostics,
) -> Vec<Entry> {
    let action_count = Action::known().count();
    let expected = permissions.iter().map(|written| written.actions.len().min(action_count) * written.targets.len());
    let mut entries = Vec::with_capacity(expected.sum());
    for (permission, written) in (0..).zip(permissions) {
        let at = |field: &str| owner.origin.field(format!("spec.permissions[{permission}].{field}"));
        let window = Window::parse(written.not_before.as_deref(), written.expires_at.as_deref(), at, diagnostics);
        let window = window.shared();
        let budget = budget_of(written, at, diagnostics);
        let mut names = written.actions.clone();
        names.sort_unstable();
        names.dedup();
        let actions: Vec<Action> = names.into_iter().map(Action::from).collect();
        for (target, text) in (0..).zip(&written.targets) {
            let here = || at(&format!("targets[{target}]"));
            let mut add = |action: &Action, stored, is_twin| {
                let rule = Rule::new(action.clone(), stored, written.effect(), budget.clone());
                entries.push(Entry { rule, window: window.clone(), permission, target, is_twin });
            };
            let added = actions.iter().try_for_each(|action| {
                let wants_twin = action.is_on_tables() && written.exact_case != Some(true);
                for stored in targets_as_written(action, text)? {
                    let twin = stored.lower_case_twin().filter(|_| wants_twin);
                    add(action, stored, false);
                    if let Some(twin) = twin {
                        add(action, twin, true);
                    }
                }
                Ok::<(), Diagnostic>(())
            });
            let warning =
                || check_target(actions.first()?, text).filter(|warning| !owner.metadata.ignores(warning.code));
            if let Some(diagnostic) = added.err().or_else(warning) {
                diagnostics.push(diagnostic.at(here()));
            }
        }
    }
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
        } else if let Some(meant) = closest(key, BUDGET_KEYS).filter(|meant| meant != key) {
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
