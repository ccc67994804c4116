//! The access report. Every format has the same rows: one for each rule of each user, and one for a user without any.

mod csv;
mod html;

use jiff::Timestamp;
use serde::Serialize;

pub use self::csv::{csv, csv_for_excel};
pub use self::html::html;
use super::json::document;
use super::style::{CHANGED, FAINT, STRONG, count, paint};
use crate::access::{Rule, Target, Username, printable};
use crate::diagnostic::{Location, some_of};
use crate::manifest::GrantLabel;
use crate::manifest::kinds::UserState;
use crate::review::inventory::{Inventory, Privilege, RuleAccess, Source, Status, UserAccess};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row<'a> {
    server: &'a str,
    user: &'a Username,
    state: UserState,
    #[serde(flatten)]
    rule: Option<&'a Rule>,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    privilege: Option<Privilege>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    except: &'a [&'a Target],
    #[serde(skip_serializing_if = "Option::is_none")]
    not_before: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    roles: &'a [&'a str],
    #[serde(skip_serializing_if = "Option::is_none")]
    grant: Option<&'a GrantLabel>,
    #[serde(flatten)]
    location: Option<&'a Location>,
}

impl<'a> Row<'a> {
    fn new(user: &'a UserAccess, access: Option<&'a RuleAccess>) -> Self {
        Self {
            server: &user.server,
            user: user.name,
            state: user.state,
            rule: access.map(|access| access.rule),
            status: access.map(|access| access.status),
            privilege: access.and_then(RuleAccess::privilege),
            except: access.map_or(&[], |access| &access.except),
            not_before: access.and_then(|access| access.not_before),
            expires_at: access.map_or(user.expires_at, |access| access.expires_at),
            roles: access.map_or(&[], |access| &access.role_chain),
            grant: access.and_then(|access| access.grant),
            location: access.and_then(|access| access.location.as_ref()),
        }
    }
}

fn rows<'a>(inventory: &'a Inventory) -> impl Iterator<Item = Row<'a>> {
    inventory.users.iter().flat_map(|user| {
        let without_rules = user.rules.is_empty().then(|| Row::new(user, None));
        user.rules.iter().map(|access| Row::new(user, Some(access))).chain(without_rules)
    })
}

pub fn json(inventory: &Inventory) -> String {
    #[derive(Serialize)]
    struct InventoryJson<'a> {
        at: Timestamp,
        source: Source,
        rows: Vec<Row<'a>>,
    }
    document(InventoryJson { at: inventory.at, source: inventory.source, rows: rows(inventory).collect() })
}

pub fn text(inventory: &Inventory, names_servers: bool) -> String {
    let mut text = String::new();
    for user in &inventory.users {
        text += &paint(STRONG, user.name);
        if names_servers {
            text += &format!(" on {}", printable(&user.server));
        }
        if user.state != UserState::Present {
            text += &format!(" ({:?})", user.state);
        }
        text += if user.rules.is_empty() { "\n  no rules\n" } else { "\n" };
        text.extend(user.rules.iter().map(rule_text));
    }
    let with = |privilege| inventory.users.iter().filter(|user| user.privilege() == Some(privilege)).count();
    let users = count(inventory.users.len(), "user");
    format!(
        "{text}\n{users}: {} with admin, and {} more with a wildcard.\n",
        with(Privilege::Admin),
        with(Privilege::Wildcard)
    )
}

fn rule_text(access: &RuleAccess) -> String {
    let mut text = format!("  {}", access.rule);
    if !access.except.is_empty() {
        text += &format!(" except {}", some_of(&access.except, usize::MAX));
    }
    if let Some(start) = access.not_before {
        text += &format!(" from {start}");
    }
    if let Some(end) = access.expires_at {
        text += &format!(" until {end}");
    }
    if access.status != Status::Active {
        text += &paint(CHANGED, format!(" [{}]", <&str>::from(access.status)));
    }
    if !access.role_chain.is_empty() {
        text += &format!(", through role {}", printable(&access.role_chain.join(" -> ")));
    }
    if let Some(grant) = access.grant {
        text += &format!(", by {grant}");
    }
    if let Some(location) = &access.location {
        text += &paint(FAINT, format!(" ({location})"));
    }
    text + "\n"
}
