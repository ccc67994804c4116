//! A deny beats every allow of its account, so one in a granted role could take away what the user has from elsewhere.

use std::sync::Arc;

use jiff::Timestamp;

use crate::access::{Comparer, Rule, TooComplex};
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::kinds::may_share_namespace;
use crate::manifest::{Grant, User};
use crate::review::Period;
use crate::review::active_entries::ActiveEntries;

/// Reports each grant without which `user` would have more, now or later. `namespace` is its server's.
pub(super) fn check(user: &User, namespace: Option<&str>, now: Timestamp, diagnostics: &mut Diagnostics) {
    let is_trusted = may_share_namespace(namespace, user.manifest.metadata.namespace.as_deref());
    let rule_count = user.entry_count();
    let comparer = if is_trusted { Comparer::for_rules(rule_count) } else { Comparer::for_a_pass(rule_count) };
    for grant in user.grants.iter().filter(|grant| grant.has_deny() && !grant.has_expired(now)) {
        let loss = match first_loss(user, grant, now, &comparer) {
            Ok(None) => continue,
            Ok(Some((deny, table))) => format!("would take `{}` on `{table}`", deny.action),
            Err(TooComplex) => "is too complex to compare, and may take access".to_owned(),
        };
        let message = format!("a deny in a role of grant `{}` {loss} from user `{}`", grant.label.name, user.username);
        let help = "a grant only adds: grant a role without that deny, or list the tables in `permissions`";
        diagnostics.error(Code::GrantDenies, grant.manifest.origin.field("spec.roles"), message, help);
    }
}

fn first_loss<'a>(
    user: &User,
    grant: &'a Arc<Grant>,
    now: Timestamp,
    comparer: &Comparer,
) -> Result<Option<(&'a Rule, String)>, TooComplex> {
    let entry_count = user.entry_count();
    comparer.spend(entry_count)?;
    let without = user.with_grants(|other| !Arc::ptr_eq(other, grant));
    for period in Period::all_for([user], now) {
        let moment = period.start.unwrap_or(now);
        for deny in grant.entries().filter(|entry| !entry.rule.is_allow() && entry.is_active(moment)) {
            let Rule { action, target, .. } = &deny.rule;
            comparer.spend(entry_count)?;
            let active = ActiveEntries::of(Some(&without), action, moment);
            let denied = active.denies.near(target);
            for allowed in active.allows.near(target).iter() {
                if let Some(table) = comparer.example(&[allowed, target], &denied)? {
                    return Ok(Some((&deny.rule, table)));
                }
            }
        }
    }
    Ok(None)
}
