//! What admission has decided for one ManticoreUser.

use std::collections::BTreeSet;

use jiff::Timestamp;

use crate::access::Username;
use crate::manifest::Server;
use crate::manifest::kinds::UserState;
use crate::operator::resource::{AccountRecord, Readiness};
use crate::operator::server::owner_list::OwnerList;
use crate::operator::server::ownership::{Disposition, OwnedAccount, owned_accounts};
use crate::operator::server::peers::PeerNames;
use crate::operator::server::snapshot::{Snapshot, UserResource};
use crate::plan::Intent;

pub struct Decision {
    pub user: UserResource,
    /// Those that its status has for this server.
    pub accounts: Vec<OwnedAccount>,
    /// The account that its spec asks for, if the job has it.
    pub declared: Option<DeclaredAccount>,
    /// The usernames, among those above, whose `<username>_alt` the job treats as the same user.
    pub paired: Vec<Username>,
    /// Accounts that it owns and whose access has ended in part or whole, but that the server's spec says never to touch.
    pub unenforced: Vec<(Username, Intent)>,
    /// Why it does not get all that it asks for.
    pub refusal: Option<Readiness>,
    /// The value for [`AccountRecord::next_expiry`], and the value before this pass.
    pub next_expiry: Option<Timestamp>,
    pub last_expiry: Option<Timestamp>,
    /// The value for [`AccountRecord::grants`].
    pub grants: Vec<String>,
    /// When its entitlement next changes by itself.
    pub deadline: Option<Timestamp>,
}

pub struct DeclaredAccount {
    pub username: Username,
    /// What the job makes of it.
    pub state: UserState,
    /// The entry for `status.accounts`. `None` while the resource may not become the account's owner.
    pub record: Option<AccountRecord>,
    /// The entry has a claim to `<username>_alt`, which can go once no node has that account.
    pub has_obsolete_alternate: bool,
}

impl Decision {
    /// One for each user of the snapshot, with only its ownership decided.
    pub fn for_each_user(
        snapshot: &Snapshot,
        server: Option<&Server>,
        peers: &PeerNames,
        owners: &OwnerList,
    ) -> Vec<Self> {
        let decision = |(user, accounts): (&UserResource, Vec<OwnedAccount>)| {
            let last_expiry = accounts.iter().filter_map(|account| account.record.next_expiry).min();
            Self {
                user: user.clone(),
                grants: recorded_grants(&accounts),
                accounts,
                declared: None,
                paired: Vec::new(),
                unenforced: Vec::new(),
                refusal: None,
                deadline: None,
                next_expiry: last_expiry,
                last_expiry,
            }
        };
        snapshot.users.iter().zip(owned_accounts(snapshot, server, peers, owners)).map(decision).collect()
    }

    pub fn current_account(&self) -> Option<&OwnedAccount> {
        self.accounts.iter().find(|account| account.disposition == Disposition::Current)
    }

    /// Each `<username>_alt` that the pass acts on for this resource, with the username that it belongs to.
    pub fn alternates(&self) -> impl Iterator<Item = (Username, &Username)> {
        self.paired.iter().map(|username| (username.alternate(), username))
    }

    pub fn valid_accounts(&self) -> impl Iterator<Item = &OwnedAccount> {
        self.accounts.iter().filter(|account| account.disposition != Disposition::Invalid)
    }

    /// The accounts that the pass acts on for this resource, without their alternates. A name may come twice.
    pub fn usernames(&self) -> impl Iterator<Item = &Username> {
        let owned = self.valid_accounts().map(|account| &account.username);
        owned.chain(self.declared.iter().map(|declared| &declared.username))
    }
}

fn recorded_grants(accounts: &[OwnedAccount]) -> Vec<String> {
    let grants: BTreeSet<_> = accounts.iter().flat_map(|account| &account.record.grants).collect();
    grants.into_iter().cloned().collect()
}
