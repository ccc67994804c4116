//! `access-differs`: what a node showed each user, against what the manifests give it.

use super::listing::{Login, Observation, ObservedUser};
use super::{MAX_NAMED, UserDifference};
use crate::access::{Action, Effect};
use crate::diagnostic::{Code, Diagnostic, Origin, some_names};

/// Returns the findings, and adds the same facts in full to `differences`.
pub(super) fn compare(observation: &Observation, differences: &mut Vec<UserDifference>) -> Vec<Diagnostic> {
    let mut findings = Vec::new();
    for user in &observation.users {
        let subject = user.subject;
        let name = &subject.user.username;
        let extra: Vec<_> = user.listed.difference(&user.allowed).cloned().collect();
        let missing: Vec<_> = user.refused.iter().map(|refused| refused.shown_as.clone()).collect();
        let mut report = |origin: Option<Origin>, message: String, help: String| {
            let finding = Diagnostic::warning(Code::AccessDiffers, format!("user `{name}` {message}"), help);
            findings.push(finding.at(origin.unwrap_or_else(|| subject.origin())).for_user(name));
        };
        let login = login_difference(user);
        if let Some((message, help)) = login {
            report(None, message.into(), help.into());
        }
        if let Some(first) = extra.first() {
            let message = format!("sees {}, which the manifests do not let it read", some_names(&extra, MAX_NAMED));
            report(subject.rule_origin(Effect::Deny, first), message, help(user, first));
        }
        if let Some(first) = user.refused.first() {
            let message = format!("is refused {}, which the manifests let it read", some_names(&missing, MAX_NAMED));
            report(subject.rule_origin(Effect::Allow, &first.table), message, help(user, &first.table));
        }
        if login.is_some() || !extra.is_empty() || !missing.is_empty() {
            differences.push(UserDifference {
                node: observation.node.node.name.clone(),
                user: name.clone(),
                should_log_in: subject.is_enabled(),
                logs_in: if login.is_some() { !subject.is_enabled() } else { subject.is_enabled() },
                extra_tables: extra,
                missing_tables: missing,
            });
        }
    }
    findings
}

/// The message and the help.
fn login_difference(user: &ObservedUser) -> Option<(&'static str, &'static str)> {
    let subject = user.subject;
    let exists = user.server_rules.is_some();
    Some(match user.login {
        _ if subject.is_absent() && exists => ("is declared absent, and the server has it", "run `apply` to drop it"),
        _ if subject.is_enabled() && !exists => ("is not on the server", "run `apply` to create it"),
        Login::Refused if subject.is_enabled() => (
            "cannot log in with the password that we hold",
            "run `apply` to set it, or check `--secrets-dir` or `--secrets-store`",
        ),
        Login::Accepted if !subject.is_enabled() => {
            ("is disabled or has expired, and logs in", "run `apply` to lock it out")
        }
        _ => return None,
    })
}

/// Names the rule that makes the node differ on `table`.
fn help(user: &ObservedUser, table: &str) -> String {
    let declared = user.subject.rules.deciding(&Action::Read, table);
    let on_server = user.server_rules.and_then(|rules| rules.deciding(&Action::Read, table));
    match (declared, on_server) {
        _ if user.server_allows(table) == user.subject.may_read(table) => {
            format!("the rules are as declared, and the server matches them differently: name `{table}` exactly")
        }
        (_, Some(rule)) if user.subject.rules.counterpart(rule).is_none_or(|own| own.effect != rule.effect) => {
            format!("the server has `{rule}`, which the manifests do not: run `apply` to remove it, or declare it")
        }
        (Some(rule), _) => format!("the server lacks `{rule}`: run `apply`"),
        (None, _) => "run `apply`".to_owned(),
    }
}
