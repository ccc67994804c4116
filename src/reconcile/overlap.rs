//! Rotation with an overlap. Manticore has one password and one token for each account, so a user alternates between two:
//!
//! 1. A rotation falls due. The other account, the successor, is created with the same rules and new secrets.
//! 2. Once every node accepts those, the stored credentials switch to it.
//! 3. The old account keeps working until the overlap ends, and is then dropped.
//!
//! Each step is recorded with the credentials before it is taken, so that a run that dies is finished by the next. This
//! file turns such a user into two ordinary accounts of the job. The switch is in `credentials/switch.rs`.

use std::borrow::Cow;

use jiff::Timestamp;

use super::account::Rotation;
use super::credentials::{Location, Locations};
use super::rotation_schedule::RotationSchedule;
use super::{Account, Gate, Job, Options, Storage};
use crate::access::{Pattern, Username};
use crate::plan::Intent;
use crate::secrets::{Credentials, Pair};

/// What one of a user's two accounts is in this pass.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PairRole {
    /// The one that clients should use.
    Active { declared_as: Username, other: Username, rotates_in_place: bool },
    /// Being made ready to take over. Until `is_claimed`, an account of its name is somebody else's.
    Successor { active: Username, is_claimed: bool },
    /// Within its overlap, to be dropped, or not there at all.
    Inactive { active: Username, is_claimed: bool },
    /// A preview without the stored credentials cannot tell, and takes whichever exists for the active one.
    Either { other: Username },
}

/// What becomes of the account that is not the active one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// It should not exist.
    Idle,
    /// As `Idle`, and the active account gets new secrets in place.
    Urgent,
    /// This pass begins a rotation, with it as the successor.
    Starting,
    /// An earlier pass began one, and has not switched yet.
    Preparing,
    /// It is the old account, and still works.
    Overlapping,
}

/// The job with both accounts of each user that has, or still has to undo, an overlap. It adds them to `locations` too.
pub(super) fn expand<'a>(job: &'a Job, options: &Options, locations: &mut Locations) -> Cow<'a, Job> {
    let mut expanded = Cow::Borrowed(job);
    for (user, account) in &job.accounts {
        let stored = locations.get(user).and_then(|location| location.stored.as_ref());
        let has_pair = stored.is_some_and(|stored| stored.active_account(user.as_str()).is_some());
        let Some(intent) = job.desired.users.get(user) else { continue };
        let alternate = || user.alternate();
        if !(has_pair || account.owns_alternate || account.rotation_overlap.is_some())
            || job.desired.account_in_use.as_ref().is_some_and(|in_use| *in_use == *user || *in_use == alternate())
            || job.desired.users.contains_key(&alternate())
        {
            continue;
        }
        let declared = DeclaredUser { job, options, user, account, intent };
        match locations.get(user).filter(|location| location.stored.is_some() || options.gate != Gate::Preview) {
            Some(location) => declared.add_pair(location.clone(), expanded.to_mut(), locations),
            None => declared.add_either(expanded.to_mut(), locations.has_failed(user)),
        }
        if let Some(managed) = expanded.to_mut().desired.managed.as_mut().filter(|_| !job.desired.ignores(user)) {
            managed.push(Pattern::new(&Pattern::quote(alternate().as_str())));
        }
    }
    expanded
}

/// When the old account of `pair` is dropped, while it is within its overlap.
pub(super) fn overlap_end(pair: &Pair) -> Option<Timestamp> {
    Some(pair.switched_at?.checked_add(pair.overlap).unwrap_or(Timestamp::MAX))
}

struct DeclaredUser<'a> {
    job: &'a Job,
    options: &'a Options,
    user: &'a Username,
    account: &'a Account,
    intent: &'a Intent,
}

impl DeclaredUser<'_> {
    /// Both accounts get the user's rules where they exist, and the second is never created.
    fn add_either(&self, expanded: &mut Job, is_store_unreadable: bool) {
        let other = self.user.alternate();
        let role = |other: &Username| Some(PairRole::Either { other: other.clone() });
        // Without the store it is not certain that the second name is ours, so only a preview may plan to change it.
        let is_ours = self.account.owns_alternate || (self.options.gate == Gate::Preview && !is_store_unreadable);
        let second = Account { pair_role: role(self.user), credentials: None, ..self.inactive_account() };
        expanded.accounts.insert(self.user.clone(), Account { pair_role: role(&other), ..self.account.clone() });
        if is_ours {
            expanded.accounts.insert(other.clone(), second);
        }
        let intent = if self.intent.is_gone() { Intent::Deleted } else { self.intent.clone() };
        expanded.desired.users.insert(other, if is_ours { intent } else { Intent::Untouched });
    }

    fn add_pair(&self, location: Location, expanded: &mut Job, locations: &mut Locations) {
        let stored = location.stored.clone().unwrap_or_default();
        let recorded = stored.active_account(self.user.as_str());
        let is_claimed = recorded.is_some() || self.account.owns_alternate;
        let (active, other) = match recorded {
            Some((name, _)) if name != self.user.as_str() => (self.user.alternate(), self.user.clone()),
            _ => (self.user.clone(), self.user.alternate()),
        };
        let mut pair = recorded.map(|(_, pair)| pair.clone()).unwrap_or_default();
        self.user.as_str().clone_into(&mut pair.username);
        pair.overlap = self.account.rotation_overlap.unwrap_or(pair.overlap);
        let mut credentials = stored.switched_to(active.as_str());
        let phase = self.phase(&pair, &credentials, &active, &other);
        record_phase(&mut pair, phase, self.account);
        if phase == Phase::Starting {
            credentials.forget_other_account(other.as_str());
        }
        credentials.record.pair = (is_claimed || phase == Phase::Starting).then_some(pair);

        let (other_account, other_intent) = self.other_account(phase, &active, &other, &credentials, is_claimed);
        expanded.accounts.insert(active.clone(), self.active_account(phase, &other));
        expanded.desired.users.insert(active.clone(), self.intent.clone());
        expanded.accounts.insert(other.clone(), other_account);
        expanded.desired.users.insert(other.clone(), other_intent);
        let of_other = credentials.switched_to(other.as_str());
        locations.insert(other, Location { revised: Some(Box::new(of_other)), foreign: None, ..location.clone() });
        locations.insert(active, Location { revised: Some(Box::new(credentials)), ..location });
    }

    fn phase(&self, pair: &Pair, credentials: &Credentials, active: &Username, other: &Username) -> Phase {
        let schedules = || RotationSchedule::of_both(self.account, &credentials.record);
        let may_change_secrets = !self.account.is_read_only && !self.options.losses_only;
        if self.account.is_locked {
            return Phase::Idle;
        } else if may_change_secrets && schedules().any(|schedule| schedule.is_urgent()) {
            return Phase::Urgent;
        } else if pair.has_successor {
            return Phase::Preparing;
        } else if (pair.is_unpublished && may_change_secrets) || overlap_end(pair).is_some_and(|end| self.job.now < end)
        {
            return Phase::Overlapping;
        }
        let must_return = self.account.rotation_overlap.is_none() && active != self.user;
        let is_due = pair.is_rotation_waiting
            || self.lacks_shared_token(credentials)
            || schedules().any(|schedule| schedule.is_due(self.job));
        let wants_rotation = must_return || (self.account.rotation_overlap.is_some() && is_due);
        // A driver that keeps running drops the old account first, so that a rotation that fails cannot keep it alive.
        // A single run has no second pass, and gives that account new secrets instead.
        let has_old_account = pair.switched_at.is_some() || credentials.other_account(other.as_str()).is_some();
        let may_start =
            may_change_secrets && self.intent.may_be_created() && !(self.options.isolate && has_old_account);
        if wants_rotation && may_start { Phase::Starting } else { Phase::Idle }
    }

    /// In a cluster only a new account's token reaches every node.
    fn lacks_shared_token(&self, credentials: &Credentials) -> bool {
        let destination = &self.job.destination;
        let has_several_nodes = destination.endpoints.len() > 1 || destination.resolve_all;
        let is_missing =
            self.account.token_rotation.is_some() && credentials.token.is_none() && credentials.password.is_some();
        let is_explained = credentials.record.token_unshared || credentials.record.token_locked;
        is_missing && !is_explained && has_several_nodes && matches!(destination.storage, Storage::Server)
    }

    fn active_account(&self, phase: Phase, other: &Username) -> Account {
        let mut account = self.account.clone();
        let has_no_overlap = account.rotation_overlap.is_none() && phase == Phase::Idle;
        let rotates_in_place = phase == Phase::Urgent || account.is_locked || has_no_overlap;
        account.pair_role =
            Some(PairRole::Active { declared_as: self.user.clone(), other: other.clone(), rotates_in_place });
        if phase == Phase::Urgent {
            account.may_recreate = true;
            for rotation in account.token_rotation.iter_mut().chain([&mut account.password_rotation]) {
                rotation.now = true;
            }
        }
        account
    }

    fn other_account(
        &self,
        phase: Phase,
        active: &Username,
        other: &Username,
        credentials: &Credentials,
        is_claimed: bool,
    ) -> (Account, Intent) {
        let active = active.clone();
        if matches!(phase, Phase::Starting | Phase::Preparing) {
            let has_password =
                credentials.other_account(other.as_str()).is_some_and(|stored| stored.password.is_some());
            let once = |rotation: &Rotation, now| Rotation { after: None, now, ..rotation.clone() };
            let account = Account {
                password_rotation: once(&self.account.password_rotation, !has_password),
                token_rotation: self.account.token_rotation.as_ref().map(|rotation| once(rotation, false)),
                // No client uses it yet.
                may_recreate: true,
                pair_role: Some(PairRole::Successor { active, is_claimed }),
                connection_secret: None,
                ..self.account.clone()
            };
            return (account, self.intent.clone());
        }
        let intent = match phase {
            _ if !is_claimed || *self.intent == Intent::Untouched => Intent::Untouched,
            Phase::Overlapping => self.intent.clone(),
            _ => Intent::Deleted,
        };
        let is_locked = intent.is_gone();
        (
            Account {
                pair_role: Some(PairRole::Inactive { active, is_claimed }),
                is_locked,
                ..self.inactive_account()
            },
            intent,
        )
    }

    fn inactive_account(&self) -> Account {
        Account { is_read_only: true, connection_secret: None, ..self.account.clone() }
    }
}

fn record_phase(pair: &mut Pair, phase: Phase, account: &Account) {
    pair.has_successor = matches!(phase, Phase::Starting | Phase::Preparing);
    pair.is_unpublished &= phase == Phase::Overlapping;
    match phase {
        Phase::Overlapping => {
            pair.is_rotation_waiting |=
                account.token_rotation.iter().chain([&account.password_rotation]).any(|rotation| rotation.now);
        }
        Phase::Idle => pair.switched_at = None,
        Phase::Urgent | Phase::Starting | Phase::Preparing => {
            pair.switched_at = None;
            pair.is_rotation_waiting = false;
        }
    }
}
