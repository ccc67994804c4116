//! Which resource owns which account, and what becomes of an account that its resource no longer asks for.

use std::collections::HashSet;

use super::owner_list::OwnerList;
use super::peers::PeerNames;
use super::snapshot::{Snapshot, UserResource};
use crate::access::Username;
use crate::manifest::Server;
use crate::manifest::kinds::{Mode, UserState};
use crate::operator::resource::AccountRecord;

/// An entry of a user's `status.accounts` that is about this server.
#[derive(Clone)]
pub struct OwnedAccount {
    pub record: AccountRecord,
    pub username: Username,
    pub disposition: Disposition,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disposition {
    /// The spec asks for this account.
    Current,
    /// The spec asks for another. This one stays until that works, and meanwhile only loses access.
    Superseded,
    Drop,
    /// The resource lets go of the account, which stays on the server.
    Retain(RetainCause),
    /// The resource now owns the same account through another ManticoreServer.
    HandOver,
    /// The entry is removed: the operator did not write it, or another resource owns the account.
    Invalid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum RetainCause {
    #[strum(to_string = "`deletionPolicy` is `Retain`")]
    DeletionPolicy,
    #[strum(to_string = "its ManticoreServer is gone")]
    ServerGone,
    #[strum(to_string = "the operator logs in with it")]
    AccountInUse,
    #[strum(to_string = "another ManticoreServer on the same node uses it")]
    UsedByPeer,
    #[strum(to_string = "the server's `ignoreUsers` or `manageUsers` excludes it")]
    NotManaged,
    #[strum(to_string = "the server's mode is `Observe`")]
    Observing,
}

/// The accounts of each user of the snapshot, in the same order. `server` is `None` if it is gone.
pub fn owned_accounts(
    snapshot: &Snapshot,
    server: Option<&Server>,
    peers: &PeerNames,
    owners: &OwnerList,
) -> Vec<Vec<OwnedAccount>> {
    let mut taken = HashSet::new();
    let mut owned_account = |user: &UserResource, record: &AccountRecord| {
        let username = Username::new(&record.username)?;
        let resealed = snapshot.server.as_ref().and_then(|object| owners.reseal(record, object, &user.object));
        let record = resealed.as_ref().unwrap_or(record);
        let is_valid = snapshot.server.as_ref().is_none_or(|object| {
            record.is_valid_for(object, &user.object) && !peers.has_prior_owner(object, &user.object, &username)
        });
        let disposition = if is_valid && taken.insert(username.folded()) {
            while_declared(snapshot, user, record).unwrap_or_else(|| once_released(server, peers, user, &username))
        } else {
            Disposition::Invalid
        };
        Some(OwnedAccount { record: record.clone(), username, disposition })
    };
    let of_user = |user: &UserResource| {
        let here = user.object.accounts().iter().filter(|record| record.server == snapshot.key);
        here.filter_map(|record| owned_account(user, record)).collect()
    };
    snapshot.users.iter().map(of_user).collect()
}

/// `None` once the resource has no more use for the account.
fn while_declared(snapshot: &Snapshot, resource: &UserResource, record: &AccountRecord) -> Option<Disposition> {
    let user = &resource.object;
    if user.is_deleting {
        return None;
    }
    let is_wanted = |record: &AccountRecord| record.server == resource.server && record.username == user.username();
    if is_wanted(record) {
        return Some(Disposition::Current);
    }
    // The unreadable field may be the one that still asks for this account.
    if !user.unreadable.is_empty() {
        return Some(Disposition::Superseded);
    }
    let owns_new_account = user.accounts().iter().any(is_wanted);
    let new_server = snapshot.peer(&resource.server);
    if let Some(peer) = new_server.filter(|_| owns_new_account && record.username == user.username()) {
        return Some(if peer.is_on_same_node { Disposition::HandOver } else { Disposition::Superseded });
    }
    // DROP USER ignores letter case, so the old spelling must go before the new one is created.
    let is_on_same_node = record.server == resource.server || new_server.is_some_and(|peer| peer.is_on_same_node);
    let is_case_twin = record.username != user.username() && record.username.eq_ignore_ascii_case(user.username());
    let wants_no_account = user.spec.state == Some(UserState::Absent);
    let has_working_account = user.accounts().iter().any(|record| is_wanted(record) && !record.pending);
    let is_released = has_working_account || (is_on_same_node && is_case_twin) || wants_no_account;
    (!is_released).then_some(Disposition::Superseded)
}

fn once_released(server: Option<&Server>, peers: &PeerNames, user: &UserResource, username: &Username) -> Disposition {
    Disposition::Retain(match server {
        _ if user.object.retains_account() => RetainCause::DeletionPolicy,
        None => RetainCause::ServerGone,
        Some(server) if server.admin.as_ref() == Some(username) => RetainCause::AccountInUse,
        Some(_) if peers.is_in_use(&user.object, username) => RetainCause::UsedByPeer,
        Some(server) if server.refusal_to_manage(username).is_some() => RetainCause::NotManaged,
        Some(server) if server.manifest.spec.mode == Some(Mode::Observe) => RetainCause::Observing,
        Some(_) => return Disposition::Drop,
    })
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{Fixture, TENANTS};
    use super::Disposition::*;
    use super::RetainCause::*;
    use super::*;

    fn dispositions(fixture: &Fixture) -> Vec<Disposition> {
        let accounts = fixture.admit().decisions.into_iter().flat_map(|decision| decision.accounts);
        accounts.map(|account| account.disposition).collect()
    }

    #[test]
    fn an_old_account_stays_until_the_resource_owns_the_new_one() {
        for (spec, new_account, expected) in [
            ("", None, Current),
            ("username: new", None, Superseded),
            ("serverRef: {name: typo}", None, Superseded),
            ("username: new", Some(("search", "new")), Drop),
            ("username: new, state: Unknown", Some(("search", "new")), Superseded),
            ("username: new, deletionPolicy: Retain", Some(("search", "new")), Retain(DeletionPolicy)),
            ("username: APP", None, Drop),
            ("username: new, state: Absent", None, Drop),
            ("serverRef: {name: far}", Some(("far", "app")), Drop),
            ("serverRef: {name: near}", None, Superseded),
            ("serverRef: {name: near}", Some(("near", "app")), HandOver),
            ("serverRef: {name: near}, username: new", Some(("near", "new")), Drop),
            ("serverRef: {name: unresolved}", Some(("unresolved", "app")), Superseded),
        ] {
            let mut fixture = Fixture::new("");
            fixture.server("far", "");
            fixture.peer("near", "");
            fixture.unresolved_peer("unresolved");
            let user = fixture.user("app", spec).owns("search", "app");
            if let Some((server, username)) = new_account {
                user.owns(server, username);
            }
            assert_eq!(dispositions(&fixture)[0], expected, "{spec} {new_account:?}");
        }
    }

    #[test]
    fn a_deletion_drops_the_account_unless_something_keeps_it() {
        for (server, username, spec, expected) in [
            ("", "app", "", Drop),
            ("mode: Approve", "app", "", Drop),
            ("", "app", "deletionPolicy: Retain", Retain(DeletionPolicy)),
            ("", "app", "deletionPolicy: Archive", Retain(DeletionPolicy)),
            ("", "ops", "", Retain(AccountInUse)),
            ("", "peer-admin", "", Retain(UsedByPeer)),
            ("ignoreUsers: ['a*']", "app", "", Retain(NotManaged)),
            ("manageUsers: ['b*']", "app", "", Retain(NotManaged)),
            ("mode: Observe", "app", "", Retain(Observing)),
        ] {
            let mut fixture = Fixture::new(server);
            fixture.peer("near", "admin: {username: peer-admin}");
            fixture.user(username, spec).owns("search", username).deleting();
            assert_eq!(dispositions(&fixture), [expected], "{server} {username} {spec}");
        }
    }

    #[test]
    fn only_the_oldest_sealed_entry_counts() {
        let mut fixture = Fixture::new(TENANTS);
        fixture.user("first", "username: app").owns("search", "app");
        fixture.user("second", "username: APP").owns("search", "APP");
        fixture.tenant("shop_a", "").owns("search", "shop_a");
        fixture.tenant("shop_b", "").owns("search", "shop_b").set("/status/accounts/0/seal", "forged");
        assert_eq!(dispositions(&fixture), [Current, Invalid, Current, Invalid]);
    }

    #[test]
    fn of_two_owners_the_older_server_wins_if_it_can_log_in() {
        for (is_older, logs_in, expected) in [(true, true, Invalid), (true, false, Current), (false, true, Current)] {
            let mut fixture = Fixture::new("");
            let peer = fixture.peer("near", "").set("/status/nodes/0/reachable", logs_in);
            if is_older {
                peer.oldest();
            }
            fixture.user("ours", "username: app").owns("search", "app");
            fixture.user("theirs", "username: app, serverRef: {name: near}").owns("near", "app");
            assert_eq!(dispositions(&fixture), [expected], "{is_older} {logs_in}");
        }
    }
}
