//! `GRANT` and `REVOKE`.

use super::changes::Accepted;
use super::execute::{Caller, Outcome, affected};
use super::lenient_json;
use super::store::Change;
use crate::support::accounts::Rule;

impl Caller<'_> {
    pub fn grant(&self, user: &str, rule: Rule) -> Outcome {
        refuse_resource(&rule.target)?;
        self.change("grant permission", user, || {
            let action = self.action(&rule.action)?;
            let target = rule.target.trim_ascii();
            if target.is_empty() {
                return Err("empty 'target'".into());
            }
            lenient_json::parse(&rule.budget).map_err(|error| format!("can not read user 'budget', error: {error}"))?;
            if self.is_global(action) && target != "*" {
                let action = action.to_ascii_uppercase();
                return Err(format!("{action} permission for user '{user}' is only allowed with target '*'"));
            }
            self.existing(user)?;
            let state = self.node.state();
            let mut held = state.store.accounts.get(user).into_iter().flat_map(|account| &account.rules);
            if held.any(|held| held.action == action && held.target == target) {
                return Err(format!("user '{user}' already has '{action}' permission on '{target}'"));
            }
            let entry = format!("granted {action} on '{target}' to user '{user}'");
            let rule = Rule { action: action.into(), target: target.into(), ..rule };
            Ok(Accepted(Change::Grant(user.into(), rule), entry, affected(1)))
        })
    }

    /// Takes the rule from every case twin of the user and of the target.
    pub fn revoke(&self, user: &str, Rule { action, target, .. }: &Rule) -> Outcome {
        refuse_resource(target)?;
        self.change("revoke permission", user, || {
            self.existing(user)?;
            if self.is_global(self.action(action)?) && target != "*" {
                return Err(format!("REVOKE {} requires ON '*'", action.to_ascii_uppercase()));
            }
            let state = self.node.state();
            let revoked: Vec<_> = (state.store.accounts.iter())
                .filter(|(name, _)| name.eq_ignore_ascii_case(user))
                .flat_map(|(name, account)| account.rules.iter().map(|rule| (name.clone(), rule.clone())))
                .filter(|(_, rule)| rule.action == *action && rule.target.eq_ignore_ascii_case(target))
                .collect();
            if revoked.is_empty() {
                return Err(format!("user '{user}' does not have '{action}' permission on '{target}'"));
            }
            let entry = format!("revoked {action} on '{target}' to user '{user}'");
            let reply = affected(revoked.len());
            Ok(Accepted(Change::Revoke(revoked), entry, reply))
        })
    }

    fn action(&self, word: &str) -> Result<&str, String> {
        self.node.action_named(word).ok_or_else(|| format!("unknown action '{word}'"))
    }

    fn is_global(&self, action: &str) -> bool {
        action == "admin" || self.node.options.extra_action.as_deref() == Some(action)
    }
}

/// Names such as `table/products` are left to Buddy, which is not running.
fn refuse_resource(target: &str) -> Result<(), String> {
    if target.contains('/') { Err("unsupported auth target".into()) } else { Ok(()) }
}
