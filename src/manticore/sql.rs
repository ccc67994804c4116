//! Changes as statements. All of a user's text goes through [`quote`].

use crate::plan::{Change, Step};

const MASK: &str = "********";

/// The statement for a reader, with the password masked. `None` for what only the auth file can do.
pub fn masked_statement(change: &Change) -> Option<String> {
    statement(change, MASK)
}

pub(super) fn statement(Change { user, step, .. }: &Change, password: &str) -> Option<String> {
    let user = quote(user.as_str());
    Some(match step {
        Step::CreateUser => format!("CREATE USER {user} IDENTIFIED BY {}", quote(password)),
        Step::SetPassword | Step::LockPassword => format!("SET PASSWORD {} FOR {user}", quote(password)),
        // SQL cannot remove a token. It can replace it with one that nobody keeps.
        Step::SetToken | Step::RevokeToken => format!("TOKEN {user}"),
        Step::ResetSalt => return None,
        Step::Grant(rule) => {
            let option = match &rule.budget {
                _ if !rule.is_allow() => " WITH ALLOW 0".to_owned(),
                Some(budget) => format!(" WITH BUDGET {}", quote(&budget.to_json().to_string())),
                None => String::new(),
            };
            format!("GRANT {} ON {} TO {user}{option}", rule.action, quote(rule.target.as_str()))
        }
        Step::Revoke(rule) => format!("REVOKE {} ON {} FROM {user}", rule.action, quote(rule.target.as_str())),
        Step::DropUser => format!("DROP USER {user}"),
    })
}

/// The server takes `''` for a syntax error, and reads MySQL's `\0` and `\Z` as other characters.
pub(super) fn quote(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len() + 2);
    quoted.push('\'');
    for character in text.chars() {
        match character {
            '\'' => quoted.push_str("\\'"),
            '\\' => quoted.push_str("\\\\"),
            '\n' => quoted.push_str("\\n"),
            '\r' => quoted.push_str("\\r"),
            '\t' => quoted.push_str("\\t"),
            '\x08' => quoted.push_str("\\b"),
            other => quoted.push(other),
        }
    }
    quoted.push('\'');
    quoted
}
