//! What a node does with a statement, with the real server's quirks and messages.

use super::accounts::{ADMINISTER, Account, Accounts, RULES, rule_named, to_hex};
use super::server::Server;
use crate::manticore::in_memory::Reply;

/// The statements that change something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Statement {
    Create,
    Drop,
    Grant,
    Revoke,
    Password,
    Token,
    Reload,
}

impl Statement {
    pub fn of(text: &str) -> Option<Self> {
        Some(match text.split(' ').next()? {
            "CREATE" => Self::Create,
            "DROP" => Self::Drop,
            "GRANT" => Self::Grant,
            "REVOKE" => Self::Revoke,
            "SET" => Self::Password,
            "TOKEN" => Self::Token,
            "RELOAD" => Self::Reload,
            _ => return None,
        })
    }
}

/// The error is the server's message.
pub fn execute(server: &mut Server, node: usize, caller: &str, text: &str) -> Result<Reply, String> {
    let accounts = server.nodes[node].accounts();
    if text == "DUMP AUTH" {
        return Err("P01: syntax error, unexpected identifier near 'DUMP AUTH'".into());
    } else if accounts.get(caller).is_none_or(|own| own.rules & ADMINISTER == 0) {
        return Err(format!("Permission denied for user '{caller}'"));
    }
    // No simulated name or password has a quote in it.
    let quoted: Vec<_> = text.split('\'').skip(1).step_by(2).collect();
    let Some(statement) = Statement::of(text) else { return show(accounts, text, quoted.first().copied()) };
    if server.refuses == Some(statement) {
        return Err("failed to write the auth file".into());
    }
    let rule = || rule_named(text.split(' ').nth(1).unwrap(), quoted[0]);
    match statement {
        Statement::Create if accounts.get(quoted[0]).is_some() => {
            return Err(format!("user '{}' already exists", quoted[0]));
        }
        Statement::Create => {
            let mut account = Account::new(quoted[0], quoted[1], 0);
            let token = account.issue_token();
            server.commit(node, true, |accounts| accounts.insert(account));
            return Ok(Reply { columns: &["token", "username"], rows: vec![vec![token, account.name.into()]] });
        }
        Statement::Drop => {
            let name = existing(accounts, quoted[0])?.name;
            server.commit(node, true, |accounts| accounts.0.retain(|twin| !twin.name.eq_ignore_ascii_case(name)));
        }
        Statement::Grant => {
            let Account { name, rules, .. } = existing(accounts, quoted[1])?;
            if rules & rule() != 0 {
                return Err(format!("user '{name}' already has this permission"));
            }
            server.commit(node, true, |accounts| {
                if let Some(account) = accounts.get_mut(name) {
                    account.rules |= rule();
                }
            });
        }
        Statement::Revoke => {
            let name = existing(accounts, quoted[1])?.name;
            if !accounts.0.iter().any(|twin| twin.name.eq_ignore_ascii_case(name) && twin.rules & rule() != 0) {
                return Err(format!("user '{name}' does not have this permission"));
            }
            server.commit(node, true, |accounts| {
                for twin in accounts.0.iter_mut().filter(|twin| twin.name.eq_ignore_ascii_case(name)) {
                    twin.rules &= !rule();
                }
            });
        }
        Statement::Password => {
            let mut account = existing(accounts, quoted[1])?;
            account.set_password(quoted[0]);
            server.commit(node, false, |accounts| accounts.insert(account));
        }
        Statement::Token => {
            let mut account = existing(accounts, quoted[0])?;
            let token = account.issue_token();
            server.commit(node, false, |accounts| accounts.insert(account));
            return Ok(Reply { columns: &["username", "token"], rows: vec![vec![account.name.into(), token]] });
        }
        Statement::Reload => server.nodes[node].running = Some(server.nodes[node].file.clone()),
    }
    Ok(Reply::default())
}

fn show(accounts: &Accounts, text: &str, user: Option<&str>) -> Result<Reply, String> {
    let mut rows = Vec::new();
    let named = user.map(|user| existing(accounts, user)).transpose()?;
    if text == "SHOW USERS" {
        rows.extend(accounts.0.iter().map(|account| vec![account.name.to_owned()]));
    } else if text.starts_with("SHOW PERMISSIONS") {
        for account in if named.is_some() { named.as_slice() } else { &accounts.0 } {
            for (_, action, target) in RULES.iter().filter(|(rule, ..)| account.rules & rule != 0) {
                rows.push(vec![account.name.into(), (*action).into(), (*target).into(), "1".into(), String::new()]);
            }
        }
    } else if let Some(account) = named.filter(|_| text.starts_with("SHOW TOKEN")) {
        rows.push(vec![account.name.into(), account.token_hash.map(|hash| to_hex(&hash)).unwrap_or_default()]);
    } else {
        // No simulated account has `schema`, which the rest of SHOW needs.
        assert!(text.starts_with("SHOW STATUS"), "the simulated node does not know `{text}`");
        return Err("Permission denied".into());
    }
    Ok(Reply { columns: &[], rows })
}

fn existing(accounts: &Accounts, name: &str) -> Result<Account, String> {
    accounts.get(name).copied().ok_or_else(|| format!("user '{name}' not found"))
}
