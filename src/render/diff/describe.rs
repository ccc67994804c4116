//! A change in words, for each format to quote in its own way.

use std::collections::HashSet;
use std::fmt::Display;

use crate::access::{Action, printable};
use crate::diagnostic::{Code, some_of};
use crate::render::style::count;
use crate::review::Period;
use crate::review::diff::{Access, ChangeKind, Part, Revision, Risk, Row, Setting};

const MAX_EXCEPTIONS: usize = 10;
const MAX_ROLES: usize = 5;
const MAX_SERVERS: usize = 10;
const MAX_PARTS: usize = 10;
const UNPROVEN: &str = ", perhaps: the patterns are too complex to compare";

/// Whether the row's summary and its list of users say all that there is to say.
pub(super) fn is_fully_summarised(row: &Row) -> bool {
    row.is_uniform() && row.parts.len() <= MAX_PARTS
}

pub(super) struct Markup {
    /// For a name or a value.
    pub quote: fn(&dyn Display) -> String,
    /// For a sentence that has names in backticks.
    pub prose: fn(&str) -> String,
}

pub(super) const PLAIN: Markup =
    Markup { quote: |text| format!("`{}`", printable(&text.to_string())), prose: |text| printable(text).into_owned() };

/// A stable code, and a heading.
pub(super) fn code_and_heading(kind: &ChangeKind) -> (Code, &'static str) {
    match (kind.risk(), kind) {
        (Some(Risk::NewAdmin), _) => (Code::NewAdmin, "New admin"),
        (Some(Risk::NewWildcard), _) => (Code::NewWildcard, "New wildcard"),
        (Some(Risk::RemovedDeny), _) => (Code::RemovedDeny, "Deny removed"),
        (Some(Risk::LooserServer), _) => (Code::LooserServer, "Server loosened"),
        (_, ChangeKind::Gain(_)) => (Code::AccessGained, "Gain"),
        (_, ChangeKind::Loss(_)) => (Code::AccessLost, "Loss"),
        (_, ChangeKind::DropUser { .. }) => (Code::DroppedUser, "User dropped"),
        (_, ChangeKind::LeaveUser) => (Code::LeftBehind, "User left behind"),
        (_, ChangeKind::AddUser) => (Code::AddedUser, "New user"),
        (_, ChangeKind::WeakenPolicy(_)) => (Code::WeakenedPolicy, "Policy weakened"),
        (_, ChangeKind::TightenPolicy(_)) => (Code::TightenedPolicy, "Policy tightened"),
        (_, ChangeKind::ServerSetting(_)) => (Code::ServerSetting, "Server"),
        (_, ChangeKind::UserSetting(_)) => (Code::UserSetting, "Setting"),
        (_, ChangeKind::Budget(_)) => (Code::BudgetChanged, "Budget"),
        (_, ChangeKind::NoEffect(_)) => (Code::NoEffect, "No effect"),
    }
}

pub(super) fn headline(rows: &[Row]) -> String {
    let clause = |verb: &str, is_counted: fn(&ChangeKind) -> bool| {
        let counted = rows.iter().filter(|row| is_counted(row.first));
        let users: HashSet<_> = counted.flat_map(|row| row.users.iter().map(|user| (row.server, *user))).collect();
        let ending = if users.len() == 1 { "s" } else { "" };
        (!users.is_empty()).then(|| format!("{} {verb}{ending} access", count(users.len(), "user")))
    };
    let gains = clause("gain", |kind| matches!(kind, ChangeKind::Gain(_)));
    let losses = clause("lose", |kind| matches!(kind, ChangeKind::Loss(_)));
    let clauses: Vec<_> = gains.into_iter().chain(losses).collect();
    let access = if clauses.is_empty() { "Nobody's access changes".to_owned() } else { clauses.join(", and ") };
    match rows.iter().filter(|row| row.first.risk().is_some()).count() {
        0 => format!("{access}."),
        risks => format!("{access}. {}.", count(risks, "risk")),
    }
}

impl Markup {
    /// What the row changes, without the exceptions that differ from user to user.
    pub fn summary(&self, row: &Row) -> String {
        let parts: Vec<_> = row.parts.iter().take(MAX_PARTS).map(|part| self.part(part)).collect();
        match row.parts.len() - parts.len() {
            0 => parts.join("; "),
            more => format!("{}; and {more} more", parts.join("; ")),
        }
    }

    fn part(&self, part: &Part) -> String {
        match (&part.variants[..], &part.common) {
            ([only], _) => self.change(only.kind),
            (_, ChangeKind::Gain(access) | ChangeKind::Loss(access) | ChangeKind::NoEffect(access)) => {
                let is_unproven = |kind: &ChangeKind| matches!(kind, ChangeKind::Gain(access) | ChangeKind::Loss(access) if access.example.is_none());
                let doubt = if part.variants.iter().any(|variant| is_unproven(variant.kind)) { UNPROVEN } else { "" };
                let target = (self.quote)(&access.target);
                format!(
                    "{} on {target}{}, with exceptions by user{doubt}",
                    actions(&access.actions),
                    period(access.period)
                )
            }
            (_, common) => self.change(common),
        }
    }

    pub fn change(&self, kind: &ChangeKind) -> String {
        let quote = self.quote;
        match kind {
            ChangeKind::Gain(access) | ChangeKind::Loss(access) => self.access(access),
            ChangeKind::NoEffect(access) => format!(
                "{} on {}{}, which the deny on {} overrides",
                actions(&access.actions),
                quote(&access.target),
                period(access.period),
                self.exceptions(access)
            ),
            ChangeKind::DropUser { pruned, stays_on } => {
                let cause = if *pruned { "no longer declared, and `prune` is on" } else { "declared `Absent`" };
                let others = some_of(stays_on.iter().map(|server| quote(server)), MAX_SERVERS);
                if stays_on.is_empty() { cause.into() } else { format!("{cause}, but stays on {others}") }
            }
            ChangeKind::LeaveUser => {
                "no longer declared, but stays on the server with all its access, since `prune` is off or ignores it; write `state: Absent` to drop it".into()
            }
            ChangeKind::AddUser => "declared".into(),
            ChangeKind::WeakenPolicy(change) | ChangeKind::TightenPolicy(change) => {
                format!("rule {} of {} {}", quote(&change.rule), quote(&change.policy), (self.prose)(&change.detail))
            }
            ChangeKind::ServerSetting(Setting { field, from, to, .. }) | ChangeKind::UserSetting(Setting { field, from, to, .. }) => {
                format!("{}: {} → {}", quote(field), self.value(from), self.value(to))
            }
            ChangeKind::Budget(change) => format!(
                "{} on {}{}: {} → {}",
                actions(&change.actions),
                quote(&change.target),
                period(change.period),
                self.value(&change.from),
                self.value(&change.to)
            ),
        }
    }

    /// The row's first line, with its roles.
    pub fn cause(&self, row: &Row) -> String {
        let Some(line) = row.lines.first() else { return String::new() };
        let mut text = String::from(if line.revision == Revision::Base { "removed from " } else { "" });
        if let Some(location) = line.origin.location() {
            text += &(self.quote)(&format_args!("{}:{}", location.file, location.line));
        }
        if let Some(object) = line.origin.piped_object() {
            text += &format!(" in {}", (self.quote)(object));
        }
        if !row.roles.is_empty() {
            let noun = if row.roles.len() == 1 { "role" } else { "roles" };
            text += &format!(" ({noun} {})", some_of(row.roles.iter().map(|role| (self.quote)(role)), MAX_ROLES));
        }
        if !row.grants.is_empty() {
            text += &format!(", by {}", some_of(row.grants.iter().map(|grant| (self.quote)(grant)), MAX_ROLES));
        }
        text
    }

    fn access(&self, access: &Access) -> String {
        let quote = self.quote;
        let mut text = actions(&access.actions);
        if access.actions.iter().all(Action::is_server_wide) {
            return text + &period(access.period);
        }
        text += &format!(" on {}", quote(&access.target));
        if let Some(within) = &access.within {
            text += &format!(" within {}", quote(within));
        }
        if !access.except.is_empty() {
            text += &format!(" except {}", self.exceptions(access));
        }
        text += &period(access.period);
        match &access.example {
            Some(example) if example == access.target.as_str() => text,
            Some(example) => format!("{text}, such as {}", quote(example)),
            None => text + UNPROVEN,
        }
    }

    fn exceptions(&self, access: &Access) -> String {
        some_of(access.except.iter().map(|target| (self.quote)(target)), MAX_EXCEPTIONS)
    }

    fn value(&self, value: &Option<impl Display>) -> String {
        value.as_ref().map_or_else(|| "none".to_owned(), |value| (self.quote)(value))
    }
}

fn actions(actions: &[Action]) -> String {
    some_of(actions, usize::MAX)
}

fn period(Period { start, end }: Period) -> String {
    start.map(|start| format!(" from {start}")).into_iter().chain(end.map(|end| format!(" until {end}"))).collect()
}
