//! What `can` and `who-can` found.

use serde::Serialize;

use super::style::{ADDED, CHANGED, FAINT, REMOVED, STRONG, count, paint};
use crate::access::{Action, Rule, Target, Username, printable};
use crate::diagnostic::Location;
use crate::manifest::GrantLabel;
use crate::manifest::kinds::UserState;
use crate::review::Answer;

pub struct Question<'a> {
    pub action: &'a Action,
    pub target: &'a Target,
}

#[derive(Serialize)]
pub struct AnswerJson<'a> {
    user: &'a Username,
    allowed: bool,
    /// Where the question has a pattern, the name that decided.
    example: &'a str,
    state: UserState,
    rule: Option<&'a Rule>,
    roles: &'a [&'a str],
    #[serde(skip_serializing_if = "Option::is_none")]
    grant: Option<&'a GrantLabel>,
    #[serde(flatten)]
    location: Option<Location>,
    unreliable: Vec<&'a Rule>,
    #[serde(rename = "oppositeFor", skip_serializing_if = "Option::is_none")]
    opposite_for: Option<&'a str>,
}

impl<'a> From<&'a Answer<'a>> for AnswerJson<'a> {
    fn from(answer: &'a Answer) -> Self {
        Self {
            user: answer.user,
            allowed: answer.allowed,
            example: &answer.table,
            state: answer.state,
            rule: answer.rule.as_ref(),
            roles: &answer.roles,
            grant: answer.grant,
            location: answer.origin.location(),
            unreliable: answer.unreliable.iter().map(|(rule, _)| rule).collect(),
            opposite_for: answer.opposite_for.as_deref(),
        }
    }
}

impl Question<'_> {
    pub fn can(&self, answer: &Answer) -> String {
        let heading = match answer.allowed {
            true => format!("{} {} has", paint(ADDED.bold(), "yes:"), answer.user),
            false => format!("{} {} lacks", paint(REMOVED.bold(), "no:"), answer.user),
        };
        let table = if answer.allowed { self.target.as_str() } else { &answer.table };
        format!("{heading} {}\n{}", self.access(table), self.explanation(answer))
    }

    /// For one of several servers.
    pub fn no_such_user(username: &str) -> String {
        format!("{} there is no user {} here\n", paint(REMOVED.bold(), "no:"), printable(username))
    }

    pub fn who_can(&self, answers: &[Answer]) -> String {
        let mut text = String::new();
        for answer in answers {
            let doubt = if answer.allowed { "" } else { " (probably not)" };
            let is_example = answer.table != self.target.as_str();
            let example = if is_example { format!(", such as on {}", printable(&answer.table)) } else { String::new() };
            text += &format!("{}{example}{doubt}\n{}", paint(STRONG, answer.user), self.explanation(answer));
        }
        let who = match answers.iter().filter(|answer| answer.allowed).count() {
            0 => "Nobody has".to_owned(),
            1 => "1 user has".to_owned(),
            users => format!("{} have", count(users, "user")),
        };
        format!("{text}{who} {}.\n", self.access(self.target.as_str()))
    }

    fn access(&self, table: &str) -> String {
        match self.action {
            action if action.is_server_wide() => action.to_string(),
            action => format!("{action} on {}", printable(table)),
        }
    }

    fn explanation(&self, answer: &Answer) -> String {
        let mut text = match (&answer.rule, answer.state) {
            (Some(rule), _) => format!("  {rule}"),
            (None, UserState::Present) => "  no rule matches".to_owned(),
            (None, UserState::Disabled) => "  the user is disabled or has expired".to_owned(),
            (None, UserState::Absent) => "  the user is declared absent".to_owned(),
        };
        if !answer.roles.is_empty() {
            text += &format!(", through role {}", printable(&answer.roles.join(" -> ")));
        }
        if let Some(grant) = answer.grant {
            text += &format!(", by {grant}");
        }
        if answer.origin.is_known() {
            text += &paint(FAINT, format!(" ({})", answer.origin));
        }
        for (rule, form) in &answer.unreliable {
            let warning = paint(CHANGED, "unreliable:");
            text += &format!("\n  {warning} the server may give a different answer for `{rule}`, because {form}");
        }
        if let Some(name) = &answer.opposite_for {
            let opposite = if answer.allowed { "no" } else { "yes" };
            let warning = paint(CHANGED, "letter case:");
            text += &format!("\n  {warning} the answer is {opposite} if the table's own name is `{}`", printable(name));
        }
        text + "\n"
    }
}
