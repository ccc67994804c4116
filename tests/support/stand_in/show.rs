//! The statements that only report.

use super::execute::{Caller, Outcome, table};
use super::{Refusal, VERSION, wildcard};
use crate::support::session::Reply;

impl Caller<'_> {
    pub fn show_users(&self) -> Reply {
        table(["username"], self.node.state().store.accounts.keys().map(|user| [user.clone()]))
    }

    pub fn show_permissions(&self, user: Option<String>) -> Outcome {
        let users = self.visible_users(user)?;
        let state = self.node.state();
        let accounts = users.iter().filter_map(|user| state.store.accounts.get_key_value(user));
        let rows = accounts.flat_map(|(user, account)| {
            account
                .rules
                .iter()
                .cloned()
                .map(|rule| [user.clone(), rule.action, rule.target, u8::from(rule.allow).to_string(), rule.budget])
        });
        Ok(table(["username", "action", "target", "allow", "budget"], rows))
    }

    pub fn show_usage(&self, user: Option<String>) -> Outcome {
        let users = self.visible_users(user)?.into_iter();
        let rows = users.map(|user| [user, String::new(), String::new(), String::new()]);
        Ok(table(["username", "queries_per_min", "queries_per_day", "last_login"], rows))
    }

    pub fn show_token(&self, user: String) -> Reply {
        let row = self.node.credentials(&user).map(|known| [user, hex::encode(known.bearer_sha256)]);
        table(["username", "token"], row)
    }

    pub fn show_status(&self, like: Option<&str>) -> Reply {
        let mut rows = vec![["version".to_owned(), VERSION.to_owned()]];
        if let Some(group) = self.node.group.get() {
            rows.extend(group.status(self.node));
        }
        let pattern = like.unwrap_or("%").replace('%', "*").replace('_', "?");
        rows.retain(|[name, _]| wildcard::matches(&pattern, name));
        table(["Counter", "Value"], rows)
    }

    pub fn show_settings(&self) -> Reply {
        let settings = self.node.config.settings.iter();
        table(["Setting_name", "Value"], settings.map(|(name, value)| [format!("searchd.{name}"), value.clone()]))
    }

    /// Without `admin`, the list is quietly cut down to the caller.
    fn visible_users(&self, named: Option<String>) -> Result<Vec<String>, Refusal> {
        let store = &self.node.state().store;
        match named {
            Some(user) if self.node.has_auth() && !store.accounts.contains_key(&user) => {
                Err(Refusal::access(format!("user '{user}' not found")))
            }
            Some(user) => Ok(vec![user]),
            None if store.allows(&self.user, "admin", None) => Ok(store.accounts.keys().cloned().collect()),
            None => Ok(vec![self.user.clone()]),
        }
    }
}

/// `SELECT` without a table.
pub fn values(names: Vec<String>) -> Reply {
    let row = names.iter().map(|name| match name.as_str() {
        "@@max_allowed_packet" => "134217728",
        "@@wait_timeout" => "28800",
        "@@version_comment" => "git branch main...origin/main",
        variable if variable.starts_with("@@") => "<empty>",
        literal => literal,
    });
    Reply { rows: vec![row.map(String::from).collect()], columns: names, affected: 0 }
}
