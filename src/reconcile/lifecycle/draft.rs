//! The decision while it is being made: the stored state so far, and the ways to change it.

use std::borrow::Cow;

use super::decision::{Goal, Reason};
use super::evidence::Evidence;
use super::input::Input;
use super::notice::Notice;
use crate::access::{Action, Rules, Secret, Username};
use crate::plan::Intent;
use crate::reconcile::account::Password;
use crate::reconcile::entitlement::SecretChanges;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::options::Gate;
use crate::secrets::{Credentials, Pair, Phase, Seed, StoredAccount};

pub(super) struct Draft<'job, 'a> {
    pub input: &'a Input<'job, 'a>,
    /// Without its pair, which is in `pair` until the end.
    pub stored: Credentials,
    /// The account that clients should use.
    pub main: Username,
    /// The user's other name, unless the job has a user of that name.
    pub other: Option<Username>,
    /// `None` until the user has had two accounts.
    pub pair: Option<Pair>,
    pub changes: SecretChanges,
    pub reason: Option<Reason>,
    /// The goals of the account that this pass rotates.
    pub password_goal: Goal,
    pub token_goal: Goal,
    pub notices: Vec<Notice>,
}

impl<'job, 'a> Draft<'job, 'a> {
    pub fn new(input: &'a Input<'job, 'a>) -> Self {
        let Input { job, user, account, intent, .. } = *input;
        let other = Some(user.alternate()).filter(|name| !job.desired.users.contains_key(name));
        let mut stored = Cow::Borrowed(input.stored);
        for name in other.iter().chain([user]).map(Username::as_str) {
            if intent.is_kept() && stored.account(name).is_some_and(|own| own.record.is_dropped) {
                stored.to_mut().remove_account(name);
            }
        }
        let recorded = stored.pair_of(user.as_str()).filter(|_| other.is_some());
        let changes = match input.options.losses_only {
            true => account.secret_changes.min(SecretChanges::Endings),
            false => account.secret_changes,
        };
        let mut draft = Self {
            input,
            stored: (*stored).clone(),
            main: user.clone(),
            other,
            pair: recorded.map(|(_, pair)| pair.clone()),
            changes,
            reason: None,
            password_goal: Goal::Keep,
            token_goal: Goal::Keep,
            notices: Vec::new(),
        };
        draft.stored.make_main(user.as_str());
        // A pair of another username ends with the change of `username`.
        draft.stored.main.record.pair.take_if(|pair| draft.other.is_some() || pair.username != user.as_str());
        if recorded.is_some_and(|(name, _)| name != user.as_str()) {
            draft.swap_accounts();
        }
        draft.find_account_in_use();
        // An account without secrets is not carried through the changes of name above.
        if stored.main.username == draft.main.as_str() {
            draft.stored.main.record.token_state = stored.main.record.token_state;
        }
        draft
    }

    /// Where the store does not say which account clients use, the nodes may.
    fn find_account_in_use(&mut self) {
        let Some(other) = self.other.clone().filter(|_| self.owns_both_names()) else { return };
        let has_password = self.stored.main.password.is_some() || self.given_password(&self.main).is_some();
        let is_lost = self.pair.is_some() && !has_password && self.phase() != Some(Phase::Preparing);
        if is_lost || (self.pair.is_none() && self.exists(&other)) {
            self.set_phase(Phase::Unknown);
            let is_only_one = !self.exists(&self.main) && self.exists(&other);
            if !has_password && !self.stored.main.has_secrets() && (is_only_one || self.is_being_unlocked(&other)) {
                self.swap_accounts();
            }
        }
        if let Some((pair, overlap)) = self.pair.as_mut().zip(self.input.account.rotation_overlap) {
            pair.overlap = overlap;
        }
    }

    /// Whether the user is being enabled, and we have locked this second account. Its clients need a new login, and
    /// only the main account's is published.
    fn is_being_unlocked(&self, name: &Username) -> bool {
        !self.input.account.is_locked
            && name != self.input.user
            && self.evidence(name).any(|seen| seen.is_locked() && !seen.node.has_rules_for(&self.main))
    }

    pub fn swap_accounts(&mut self) {
        if let Some(other) = &mut self.other {
            std::mem::swap(&mut self.main, other);
            self.stored.make_main(self.main.as_str());
            self.stored.main.record.pair = None;
        }
    }

    pub fn owns_both_names(&self) -> bool {
        let account = self.input.account;
        self.other.is_some() && (self.pair.is_some() || account.rotation_overlap.is_some() || account.owns_alternate)
    }

    pub fn phase(&self) -> Option<Phase> {
        self.pair.as_ref().map(|pair| pair.phase)
    }

    pub fn set_phase(&mut self, phase: Phase) {
        let Input { user, account, .. } = self.input;
        self.pair.get_or_insert_with(|| Pair::new(user.as_str(), account.rotation_overlap, phase)).phase = phase;
    }

    /// One for each node that has the account.
    pub fn evidence<'b>(&'b self, name: &'b Username) -> impl Iterator<Item = Evidence<'b>> {
        let nodes = self.input.nodes.iter().filter(move |node| node.has(name));
        nodes.map(move |node| Evidence {
            job: self.input.job,
            stored: &self.stored,
            name,
            node,
            lock_keys: self.input.lock_keys,
        })
    }

    pub fn exists(&self, name: &Username) -> bool {
        self.input.nodes.iter().any(|node| node.has(name))
    }

    pub fn other_exists(&self) -> bool {
        self.other.as_ref().is_some_and(|other| self.exists(other))
    }

    /// A running node hides its salt, so it has the stored token if it shows the hash that its file does.
    pub fn token_works_everywhere(&self, name: &Username) -> bool {
        let works = |seen: &Evidence| seen.token_works() == Some(true);
        let confirmed = self.evidence(name).find(works).map(|seen| seen.node.token(name));
        self.evidence(name).all(|seen| works(&seen) || Some(seen.node.token(name)) == confirmed)
    }

    /// Whether the account has `replication` on some node, so that it may be a cluster's user.
    pub fn has_replication(&self, name: &Username) -> bool {
        self.input.nodes.iter().filter_map(|node| node.auth.state.get(name)).any(allows_replication)
    }

    pub fn replicates(&self) -> bool {
        matches!(self.input.intent, Intent::Present(rules) if allows_replication(rules))
            || self.has_replication(&self.main)
    }

    /// A cluster's user and the account that we log in with are named in places that a switch would not reach.
    pub fn must_keep_name(&self) -> bool {
        self.replicates() || (self.pair.is_none() && self.input.job.desired.account_in_use.as_ref() == Some(&self.main))
    }

    /// On the way back to the user's own name, `<username>_alt` keeps its generated password.
    pub fn given_password(&self, name: &Username) -> Option<&'job Secret> {
        let Password::Given(password) = &self.input.account.password else { return None };
        (name == self.input.user || (*name == self.main && self.must_keep_name())).then_some(password)
    }

    pub fn generates_password(&self, name: &Username) -> bool {
        self.input.account.password != Password::Unavailable && self.given_password(name).is_none()
    }

    /// A preview without the referenced secret stands for an apply with it.
    pub fn assumes_password(&self) -> bool {
        let Input { account, options, .. } = self.input;
        account.password == Password::Unavailable && options.gate == Gate::Preview && !options.isolate
    }

    /// A leak is answered in full, even for a user that may otherwise only lose.
    pub fn may_change_secrets(&self) -> bool {
        self.changes == SecretChanges::All || self.reason == Some(Reason::Leak)
    }

    /// Whether clients may be using either account, with secrets that we do not hold.
    pub fn has_two_candidates(&self) -> bool {
        self.phase() == Some(Phase::Unknown) && !self.stored.main.has_secrets() && self.other_exists()
    }

    /// The stored password that the account is about to lose, unless that has ended, as after a leak.
    pub fn replaced_password(&self, name: &Username) -> Option<&'a Secret> {
        let old = self.input.stored.password_of(name.as_str()).filter(|_| self.generates_password(name))?;
        let is_rotated = matches!(self.reason, Some(Reason::Requested | Reason::Aged)) && *name == self.main;
        // An ending without a password may be this one's: a referenced password stays after a leak.
        let may_have_ended = self
            .stored
            .ended
            .passwords_of(name.as_str())
            .next()
            .is_some_and(|last| last.is_none_or(|last| last == old));
        (is_rotated && !may_have_ended).then_some(old)
    }

    pub fn is_about_to_be_replaced(&self, name: &Username) -> bool {
        self.phase() == Some(Phase::Preparing) && *name == self.main
    }

    /// For an account that a node lacks, and that there is no password to create with.
    pub fn note_missing_password(&mut self, name: &Username) {
        let has_neither = |node: &&NodeState| {
            !node.has(name) && !self.other.as_ref().is_some_and(|other| self.pair.is_some() && node.has(other))
        };
        if self.input.account.password == Password::Unavailable && !self.assumes_password() {
            self.notices.push(Notice::ReferenceMissing);
        } else if self.generates_password(name) && self.exists(name) && self.input.nodes.iter().any(has_neither) {
            self.notices.push(Notice::MissingOnSomeNodes);
        }
    }

    /// For a secret that is about to be made. Without a store, a preview goes on as if there were one.
    pub fn seed_for(&mut self, secret: &'static str) -> Option<&'a Seed> {
        if !self.input.has_store {
            self.notices.push(Notice::NeedsStore(secret));
        }
        self.input.seed
    }

    /// Whether there is one now.
    pub fn generate_password(&mut self, name: &Username) -> bool {
        let Input { job, account, .. } = *self.input;
        let Some(seed) = self.seed_for("password") else { return false };
        let own = self.stored.account_mut(name.as_str());
        own.password = Some(seed.password(name.as_str(), job.policy.min_length));
        own.record.password_set_at = Some(job.now);
        own.record.password_request.clone_from(&account.password_rotation.request);
        own.record.password_urgent_request.clone_from(&account.urgent_request);
        true
    }

    /// The stored token is deleted, and is revoked wherever it is met from now on.
    pub fn end_token(&mut self, name: &Username) {
        let working = self.evidence(name).filter(|seen| seen.token_works() == Some(true));
        for hash in Vec::from_iter(working.filter_map(|seen| seen.node.token(name)?)) {
            self.stored.ended.add_token(hash.fingerprint());
        }
        self.stored.end_token(name.as_str());
    }

    /// Ends the tokens that somebody else made for the account, on the nodes that `is_suspect` selects.
    pub fn end_other_tokens(&mut self, name: &Username, is_suspect: impl Fn(Evidence) -> bool) {
        let hashes = self.evidence(name).filter(|seen| is_suspect(*seen)).filter_map(Evidence::other_token);
        for hash in Vec::from_iter(hashes) {
            self.stored.ended.add_token(hash.fingerprint());
        }
    }

    /// Nothing that opens the account now may open it, or a later account of its name, again.
    pub fn end_account(&mut self, name: &Username) {
        let is_stored = self.stored.account(name.as_str()).is_some_and(StoredAccount::has_secrets);
        if is_stored || !self.evidence(name).all(Evidence::is_ended) {
            self.end_other_tokens(name, |_| true);
            self.end_stored_account(name);
        }
    }

    /// As [`Self::end_account`], for the secrets that are stored. Whatever else opens the account is left alone.
    pub fn end_stored_account(&mut self, name: &Username) {
        self.end_token(name);
        self.end_password(name);
        self.stored.remove_account(name.as_str());
    }

    /// Notes that the name's password so far has ended. A referenced one may be in use elsewhere, so no copy is kept.
    pub fn end_password(&mut self, name: &Username) {
        let is_generated = |own: &&StoredAccount| {
            own.record.password_set_at.is_some() || self.input.account.password == Password::Generated
        };
        let password = self.stored.account(name.as_str()).filter(is_generated).and_then(|own| own.password.clone());
        self.stored.ended.add_account(name.as_str(), password);
    }
}

pub(super) fn allows_replication(rules: &Rules) -> bool {
    rules.iter().any(|rule| rule.is_allow() && rule.action == Action::Replication)
}
