//! A deny beats every allow of its account, so one in a granted role could take away what the user has from elsewhere.
//!
//! Grants are compared in pairs. Taken all together, two with the same deny would each hide what the other takes.

use std::sync::Arc;

use jiff::Timestamp;

use crate::access::{Comparer, Rule, TooComplex};
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::kinds::may_share_namespace;
use crate::manifest::{Grant, User};
use crate::review::Period;
use crate::review::active_entries::ActiveEntries;

/// Reports where `grant` would narrow what `user` has, or be narrowed by one of its grants, now or later. `user` does not
/// have `grant` yet, and `namespace` is its server's.
pub(super) fn check(
    user: &User,
    grant: &Arc<Grant>,
    namespace: Option<&str>,
    now: Timestamp,
    diagnostics: &mut Diagnostics,
) {
    let is_trusted = may_share_namespace(namespace, user.manifest.metadata.namespace.as_deref());
    let rule_count = user.entry_count() + grant.entries().count();
    let comparer = if is_trusted { Comparer::for_rules(rule_count) } else { Comparer::for_a_pass(rule_count) };
    let others = user.grants.iter().filter(|other| !other.has_expired(now));
    let pairs =
        [(grant, None)].into_iter().chain(others.flat_map(|other| [(grant, Some(other)), (other, Some(grant))]));
    for (denying, beside) in pairs.filter(|(denying, _)| denying.has_deny() && !grant.has_expired(now)) {
        let mut without = user.with_grants(|_| false);
        beside.into_iter().for_each(|beside| without.add_grant(beside));
        let loss = match first_loss(&without, denying, now, &comparer) {
            Ok(None) => continue,
            Ok(Some((deny, table))) => format!("would take `{}` on `{table}`", deny.action),
            Err(TooComplex) => "is too complex to compare, and may take access".to_owned(),
        };
        let name = &denying.label.name;
        let message = format!("a deny in a role of grant `{name}` {loss} from user `{}`", user.username);
        let help = "a grant only adds: grant a role without that deny, or list the tables in `permissions`";
        return diagnostics.error(Code::GrantDenies, grant.manifest.origin.field("spec.roles"), message, help);
    }
}

fn first_loss<'a>(
    without: &User,
    grant: &'a Arc<Grant>,
    now: Timestamp,
    comparer: &Comparer,
) -> Result<Option<(&'a Rule, String)>, TooComplex> {
    let entry_count = without.entry_count();
    comparer.spend(entry_count)?;
    let mut with = without.clone();
    with.add_grant(grant);
    for period in Period::all_for([&with], now) {
        let moment = period.start.unwrap_or(now);
        for deny in grant.entries().filter(|entry| !entry.rule.is_allow() && entry.is_active(moment)) {
            let Rule { action, target, .. } = &deny.rule;
            comparer.spend(entry_count)?;
            let active = ActiveEntries::of(Some(without), action, moment);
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
