//! A change in words, for each format to quote in its own way.

use std::collections::HashSet;
use std::fmt::Display;

use crate::access::{Action, printable};
use crate::diagnostic::Code;
use crate::report::style::{count, some_of};
use crate::review::Period;
use crate::review::diff::{Access, Cause, Change, ChangeKind, Revision, Risk, Setting};

const MAX_EXCEPTIONS: usize = 10;

pub(super) struct Voice {
    /// For a name or a value.
    pub quote: fn(&dyn Display) -> String,
    /// For a sentence that has names in backticks.
    pub prose: fn(&str) -> String,
}

pub(super) const PLAIN: Voice =
    Voice { quote: |text| format!("`{}`", printable(&text.to_string())), prose: |text| printable(text).into_owned() };

/// A stable code, and a heading.
pub(super) fn kind(what: &ChangeKind) -> (Code, &'static str) {
    match (what.risk(), what) {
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

pub(super) fn headline(changes: &[Change]) -> String {
    let users = |wanted: fn(&ChangeKind) -> bool| {
        let fitting = changes.iter().filter(|change| wanted(&change.what));
        fitting.flat_map(|change| change.users.iter().map(|user| (&change.server, user))).collect::<HashSet<_>>().len()
    };
    let counts = [
        (users(|what| matches!(what, ChangeKind::Gain(_))), "gain"),
        (users(|what| matches!(what, ChangeKind::Loss(_))), "lose"),
    ];
    let clause = |(users, verb): (usize, &str)| {
        format!("{} {verb}{} access", count(users, "user"), if users == 1 { "s" } else { "" })
    };
    let clauses: Vec<_> = counts.into_iter().filter(|(users, _)| *users > 0).map(clause).collect();
    let access = if clauses.is_empty() { "Nobody's access changes".to_owned() } else { clauses.join(", and ") };
    match changes.iter().filter(|change| change.what.risk().is_some()).count() {
        0 => format!("{access}."),
        risks => format!("{access}. {}.", count(risks, "risk")),
    }
}

pub(super) fn has_several_servers(changes: &[Change]) -> bool {
    changes.windows(2).any(|pair| pair[0].server != pair[1].server)
}

impl Voice {
    pub fn what(&self, what: &ChangeKind) -> String {
        let quote = self.quote;
        match what {
            ChangeKind::Gain(access) | ChangeKind::Loss(access) => self.access(access),
            ChangeKind::NoEffect(access) => format!(
                "{} on {}{}, which the deny on {} swallows",
                actions(&access.actions),
                quote(&access.target),
                period(access.period),
                self.exceptions(access)
            ),
            ChangeKind::DropUser { pruned: true } => "no longer declared, and `prune` is on".into(),
            ChangeKind::DropUser { pruned: false } => "declared `Absent`".into(),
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

    pub fn cause(&self, cause: &Cause) -> String {
        let line = cause.origin.location().map(|at| (self.quote)(&format_args!("{}:{}", at.file, at.line)));
        let gone = if cause.revision == Revision::Base { "removed from " } else { "" };
        let role = cause.role.as_ref().map(|role| format!(" (role {})", (self.quote)(role)));
        format!("{gone}{}{}", line.unwrap_or_default(), role.unwrap_or_default())
    }

    fn access(&self, access: &Access) -> String {
        let (quote, mut text) = (self.quote, actions(&access.actions));
        if access.actions.iter().all(Action::is_server_wide) {
            return text + &period(access.period);
        }
        text += &format!(" on {}", quote(&access.target));
        text.extend(access.within.as_ref().map(|within| format!(" within {}", quote(within))));
        text.extend((!access.except.is_empty()).then(|| format!(" except {}", self.exceptions(access))));
        text += &period(access.period);
        match &access.example {
            Some(example) if example == access.target.as_str() => text,
            Some(example) => format!("{text}, such as {}", quote(example)),
            None => format!("{text}, perhaps: the patterns are too complex to compare"),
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
