//! The secrets that a pass holds for one user, and which of them are due to be replaced.

use std::collections::HashSet;

use jiff::Timestamp;

use super::location::Location;
use crate::access::{Secret, Username};
use crate::manticore::{Salt, TokenHash};
use crate::plan::Intent;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::overlap::{PairRole, overlap_end};
use crate::reconcile::rotation_schedule::RotationSchedule;
use crate::reconcile::{Account, Job, Password, UserLogin};
use crate::secrets::Credentials;

pub(in crate::reconcile) struct UserCredentials<'a> {
    pub account: &'a Account,
    /// `None` where there is nowhere to store them.
    pub(super) location: Option<Location>,
    /// What the store should have. The password here is the one to enforce.
    pub wanted: Credentials,
    /// Its credentials are neither checked nor changed, and it is not created. It can still be locked out.
    pub is_suspended: bool,
    pub is_password_due: bool,
    pub is_token_due: bool,
    pub(super) was_password_rotated: bool,
    /// This pass made the token.
    pub was_token_issued: bool,
    /// During a rotation for a leak: the hashes that the nodes had for the stored token.
    leaked_tokens: Vec<TokenHash>,
    /// It must not log in, and had rules on some node when the pass began: so it has only just been disabled.
    pub(super) is_newly_disabled: bool,
    pub(super) name_check: NameCheck,
    /// The nodes on which this pass has locked it out.
    pub locked_on: HashSet<String>,
}

/// Whether the second name of a pair is free for us to use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NameCheck {
    Ours,
    /// We have never used it, so it is ours only if no node has it.
    Pending,
    Taken,
}

impl NameCheck {
    fn of(account: &Account) -> Self {
        match account.pair_role {
            Some(PairRole::Successor { is_claimed: false, .. } | PairRole::Inactive { is_claimed: false, .. }) => {
                Self::Pending
            }
            _ => Self::Ours,
        }
    }
}

impl<'a> UserCredentials<'a> {
    pub(super) fn new(job: &Job, user: &Username, account: &'a Account, location: Option<Location>) -> Self {
        let mut wanted = wanted_credentials(job, user, account, location.as_ref());
        let is_generated = account.password == Password::Generated;
        let record = &mut wanted.record;
        // The age of a secret that we found without a date counts from now.
        if is_generated && wanted.password.is_some() && account.password_rotation.after.is_some() {
            record.password_set_at.get_or_insert(job.now);
        }
        if wanted.token.is_some() && account.token_rotation.as_ref().is_some_and(|rotation| rotation.after.is_some()) {
            record.token_set_at.get_or_insert(job.now);
        }
        record.token_locked |= account.is_locked && account.token_rotation.is_some();
        // With an overlap, new secrets go to the other account.
        let rotates_in_place = !matches!(account.pair_role, Some(PairRole::Active { rotates_in_place: false, .. }));
        let is_due = |schedule: RotationSchedule| rotates_in_place && schedule.is_due(job);
        Self {
            is_password_due: RotationSchedule::of_password(account, record).is_some_and(is_due),
            is_token_due: RotationSchedule::of_token(account, record).is_some_and(is_due),
            name_check: NameCheck::of(account),
            is_suspended: account.is_read_only || !job.desired.users.get(user).is_some_and(Intent::is_kept),
            account,
            location,
            wanted,
            was_password_rotated: false,
            was_token_issued: false,
            leaked_tokens: Vec::new(),
            is_newly_disabled: false,
            locked_on: HashSet::new(),
        }
    }

    /// What the store has.
    pub(super) fn stored(&self) -> Option<&Credentials> {
        self.location.as_ref()?.stored.as_ref()
    }

    /// The password that the user has while it is enabled, if we know it and may set it.
    pub fn password(&self) -> Option<&Secret> {
        self.wanted.password.as_ref().filter(|_| !self.is_suspended && self.account.password != Password::Unavailable)
    }

    /// The account and the password that the user's clients have, whether or not it is enabled.
    pub fn client_login(&self) -> Option<UserLogin> {
        Some(UserLogin { account: Username::new(self.username())?, password: self.wanted.password.clone()? })
    }

    /// Whether it has a password that we know, or is about to get one.
    pub fn will_have_known_password(&self) -> bool {
        self.password().is_some() || (self.is_password_due && !self.is_suspended)
    }

    /// The password that another server keeps under this user's name.
    pub(super) fn foreign_password(&self) -> Option<&Secret> {
        let foreign = self.location.as_ref()?.foreign.as_ref()?;
        foreign.password.as_ref().filter(|_| foreign.are_for(self.username()))
    }

    /// Every password that the account may have on some node, the likeliest first.
    pub fn login_passwords(&self) -> impl Iterator<Item = &Secret> {
        let stored = self.stored().filter(|stored| stored.are_for(self.username()));
        let current = self.wanted.password.iter().chain(stored.and_then(|stored| stored.password.as_ref()));
        current.chain(&self.wanted.previous_passwords).chain(self.foreign_password())
    }

    pub fn may_have_lost_passwords(&self) -> bool {
        self.wanted.may_have_lost_passwords()
    }

    /// Whether a working token is to be in the store.
    pub fn keeps_token(&self) -> bool {
        !self.is_suspended
            && !self.account.is_locked
            && self.location.is_some()
            && self.account.token_rotation.is_some()
    }

    /// Whether the plan depends on the hash of the token that a node has.
    pub fn needs_token_hash(&self) -> bool {
        self.keeps_token() || self.account.is_locked || (!self.is_suspended && self.wanted.token.is_some())
    }

    /// Whether the stored token works on the node. `None` where the node's state cannot tell.
    pub fn token_works(&self, job: &Job, user: &Username, node: &NodeState) -> Option<bool> {
        let (Some(hash), Some(token)) = (node.token(user)?, &self.wanted.token) else { return Some(false) };
        let fits = |salt| TokenHash::new(salt, token) == Some(hash);
        Some(match node.auth.hashes.get(user) {
            Some(hashes) => fits(hashes.salt),
            None => {
                self.wanted.record.token_receipt == Some(hash.receipt(token)) || fits(Salt::derive(&job.name, user))
            }
        })
    }

    /// Called before a new token replaces the stored one, after which the old one could not be recognized.
    pub(super) fn note_leaked_tokens(&mut self, job: &Job, user: &Username, nodes: &[&NodeState]) {
        let schedule = RotationSchedule::of_token(self.account, &self.wanted.record);
        if !self.is_token_due || !schedule.is_some_and(|schedule| schedule.is_urgent()) {
            return;
        }
        for node in nodes {
            if self.token_works(job, user, node) == Some(true) {
                self.leaked_tokens.extend(node.token(user).flatten());
            }
        }
    }

    pub(super) fn has_leaked_token_on(&self, user: &Username, node: &NodeState) -> bool {
        node.token(user).flatten().is_some_and(|hash| self.leaked_tokens.contains(&hash))
    }

    pub(super) fn set_password(&mut self, password: Secret, now: Timestamp) {
        self.was_password_rotated = std::mem::take(&mut self.is_password_due);
        self.wanted.password = Some(password);
        self.wanted.record.password_set_at = Some(now);
        self.wanted.record.password_request.clone_from(&self.account.password_rotation.request);
        self.wanted.record.password_urgent_request.clone_from(&self.account.password_rotation.urgent_request);
    }

    pub fn set_token(&mut self, token: Secret, hash: Option<TokenHash>, now: Timestamp) {
        self.note_token_rotation();
        self.was_token_issued = true;
        let record = &mut self.wanted.record;
        record.token_receipt = hash.map(|hash| hash.receipt(&token));
        record.token_set_at = Some(now);
        record.token_unshared = false;
        record.token_locked = false;
        self.wanted.token = Some(token);
    }

    pub(super) fn note_token_rotation(&mut self) {
        self.is_token_due = false;
        if let Some(rotation) = &self.account.token_rotation {
            self.wanted.record.token_request.clone_from(&rotation.request);
            self.wanted.record.token_urgent_request.clone_from(&rotation.urgent_request);
        }
    }

    pub fn forget_token(&mut self) {
        self.wanted.token = None;
        self.wanted.record.token_receipt = None;
        self.wanted.record.token_set_at = None;
    }

    /// When its password or token is next replaced for its age. That waits for the end of an overlap.
    pub(super) fn next_rotation(&self, job: &Job) -> Option<Timestamp> {
        let record = &self.wanted.record;
        let earliest = record.pair.as_ref().and_then(overlap_end).map_or(job.now, |end| end.max(job.now));
        RotationSchedule::of_both(self.account, record)
            .filter_map(|schedule| schedule.next_scheduled(job, earliest))
            .min()
    }

    /// The username in the manifest of the user whose account `user` is.
    pub fn declared_as(&self, user: &'a Username) -> &'a Username {
        match &self.account.pair_role {
            Some(PairRole::Active { declared_as, .. }) => declared_as,
            _ => user,
        }
    }

    /// For the second account of a pair: the active one, whose stored credentials hold this one's too.
    pub fn stored_with(&self) -> Option<&'a Username> {
        match &self.account.pair_role {
            Some(PairRole::Successor { active, .. } | PairRole::Inactive { active, .. }) => Some(active),
            _ => None,
        }
    }

    /// Whether the node needs no account of this name, since it has the other of a pair that may be the active one.
    pub(super) fn has_other_of_pair_on(&self, node: &NodeState) -> bool {
        matches!(&self.account.pair_role, Some(PairRole::Either { other }) if node.has(other))
    }

    pub(super) fn username(&self) -> &str {
        self.wanted.username.as_deref().unwrap_or_default()
    }
}

fn wanted_credentials(job: &Job, user: &Username, account: &Account, location: Option<&Location>) -> Credentials {
    let nothing = Credentials::default();
    let stored =
        location.and_then(|location| location.revised.as_deref().or(location.stored.as_ref())).unwrap_or(&nothing);
    // After a change of `username`, the old account's password is kept, and is not forced on an adopted one.
    let mut wanted = stored.switched_to(user.as_str());
    if account.pair_role.is_none() {
        wanted.record.pair = None;
    }
    wanted.servers = location.map(|location| location.servers.clone()).unwrap_or_default();
    // Servers that share credentials would otherwise replace each other's address on every run.
    if let Some(first) = job.destination.endpoints.first().filter(|_| wanted.servers.len() <= 1) {
        wanted.host = Some(first.host.clone());
        wanted.port = Some(first.port.to_string());
    }
    if let Password::Given(password) = &account.password {
        wanted.password = Some(password.clone());
    }
    wanted
}
