//! Users and their rules in memory, and the permission check.

use std::collections::BTreeMap;

use super::{random_bytes, wildcard};
use crate::support::accounts::{ACTIONS, Credentials, Rule};

pub const BUDDY: &str = "system.buddy";

#[derive(Clone)]
pub struct Account {
    pub credentials: Credentials,
    pub rules: Vec<Rule>,
}

#[derive(Clone, Default)]
pub struct Store {
    pub accounts: BTreeMap<String, Account>,
}

#[derive(Clone)]
pub enum Change {
    Create(String, Credentials),
    SetCredentials(String, Credentials),
    Drop(Vec<String>),
    Grant(String, Rule),
    Revoke(Vec<(String, Rule)>),
}

impl Change {
    pub fn replicates(&self) -> bool {
        !matches!(self, Self::SetCredentials(..))
    }

    fn users(&self) -> Vec<&String> {
        match self {
            Self::Create(user, _) | Self::SetCredentials(user, _) | Self::Grant(user, _) => {
                vec![user]
            }
            Self::Drop(users) => users.iter().collect(),
            Self::Revoke(rules) => rules.iter().map(|(user, _)| user).collect(),
        }
    }
}

/// The accounts that a change touched, as they were.
pub struct Undo(Vec<(String, Option<Account>)>);

impl Store {
    pub fn add_buddy(&mut self) {
        let credentials = Credentials::new(&random_bytes::<20>(), &hex::encode(random_bytes::<20>()));
        self.accounts.insert(BUDDY.into(), Account { credentials, rules: Rule::everything().into() });
    }

    /// Takes over loaded data. A Buddy that was dropped stays away until the next start.
    pub fn replace(&mut self, mut loaded: Self) {
        loaded.accounts.remove(BUDDY);
        if self.accounts.contains_key(BUDDY) {
            loaded.add_buddy();
        }
        *self = loaded;
    }

    pub fn apply(&mut self, change: &Change) -> Undo {
        let users = change.users().into_iter();
        let undo = Undo(users.map(|user| (user.clone(), self.accounts.get(user).cloned())).collect());
        match change {
            Change::Create(user, credentials) | Change::SetCredentials(user, credentials) => {
                let rules = self.accounts.remove(user).map(|old| old.rules).unwrap_or_default();
                self.accounts.insert(user.clone(), Account { credentials: credentials.clone(), rules });
            }
            Change::Drop(users) => self.accounts.retain(|user, _| !users.contains(user)),
            Change::Grant(user, rule) => {
                if let Some(account) = self.accounts.get_mut(user) {
                    account.rules.retain(|old| (&old.action, &old.target) != (&rule.action, &rule.target));
                    account.add(rule.clone());
                }
            }
            Change::Revoke(rules) => {
                for (user, rule) in rules {
                    if let Some(account) = self.accounts.get_mut(user) {
                        account.rules.retain(|old| old != rule);
                    }
                }
            }
        }
        undo
    }

    pub fn restore(&mut self, undo: Undo) {
        for (user, account) in undo.0 {
            match account {
                Some(account) => self.accounts.insert(user, account),
                None => self.accounts.remove(&user),
            };
        }
    }

    /// Without a table, any allow will do, unless `*` is denied.
    pub fn allows(&self, user: &str, action: &str, table: Option<&str>) -> bool {
        let rules = self.accounts.get(user).into_iter().flat_map(|account| &account.rules);
        let deciding: Vec<_> = rules
            .filter(|rule| rule.action == action)
            .filter(|rule| match table {
                Some(table) => wildcard::matches(&rule.target, table),
                None => rule.allow || rule.target == "*",
            })
            .collect();
        !deciding.is_empty() && deciding.iter().all(|rule| rule.allow)
    }
}

impl Account {
    /// Keeps the order in which the server lists rules: by action, denies first, patterns last.
    pub fn add(&mut self, rule: Rule) {
        self.rules.push(rule);
        self.rules.sort_by_key(|rule| {
            let rank = ACTIONS.iter().take_while(|action| **action != rule.action).count();
            (rank, rule.allow, wildcard::is_pattern(&rule.target))
        });
    }
}
