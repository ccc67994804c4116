//! A declared user, and its rules at any moment.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::entry::{Entry, entries_of, written_count};
use super::grant::Grant;
use super::names::{check_metadata, check_secret_ref};
use super::role::{AssignedRole, Roles};
use super::suspicious::check_username;
use super::time::{duration_field, time_field};
use crate::access::{Action, Rules, Username};
use crate::diagnostic::{Broken, Code, Diagnostics, Origin};
use crate::manifest::kinds::{Manifest, UserSpec, UserState};

const MAX_ENTRIES: usize = 10_000;
/// Reviews and policies look at the rules once for each stretch between two of these.
const MAX_CHANGE_TIMES: usize = 1_000;

#[derive(Clone, Debug)]
pub struct User {
    /// Without its `permissions`, which are in `entries`. Keeping both would take a third more memory.
    pub manifest: Manifest<UserSpec>,
    pub username: Username,
    pub expires_at: Option<Timestamp>,
    pub rotate_password_after: Option<Duration>,
    pub rotate_token_after: Option<Duration>,
    pub rotation_overlap: Option<Duration>,
    /// Its own `permissions`.
    pub entries: Vec<Entry>,
    /// Every role that it has, the direct ones first and those of its grants last.
    pub roles: Vec<AssignedRole>,
    pub grants: Vec<Arc<Grant>>,
    /// Roles that are missing or have errors. They may hold denies, so the user's rules are not wholly known.
    pub missing_roles: Vec<String>,
}

impl User {
    /// `None` only where there is no usable username. Check `diagnostics` for errors all the same.
    pub fn resolve(mut manifest: Manifest<UserSpec>, roles: &Roles, diagnostics: &mut Diagnostics) -> Option<Self> {
        let permissions = std::mem::take(&mut manifest.spec.permissions);
        let spec = &manifest.spec;
        let at = |path: &str| manifest.origin.field(path);
        check_metadata(&manifest, diagnostics);
        check_secret_ref(spec.password_secret_ref.as_ref(), || at("spec.passwordSecretRef"), diagnostics);
        for (path, value) in [
            ("spec.rotatePasswordAfter", &spec.rotate_password_after),
            ("spec.rotationOverlap", &spec.rotation_overlap),
        ] {
            if spec.password_secret_ref.is_some() && value.is_some() {
                let help =
                    "remove `passwordSecretRef` to get a generated password, or rotate that secret where it is kept";
                diagnostics.error(Code::ConflictingFields, at(path), "only a generated password can be rotated", help);
            }
        }
        super::connection_secret::check(&manifest, diagnostics);
        let entries = entries_of(&permissions, &manifest, diagnostics);
        let (assigned, missing_roles) = roles.assigned_to(&spec.roles, &manifest, diagnostics);
        let rotate_token_after = spec.token.as_ref().and_then(|token| token.rotate_after.as_deref());
        let mut user = Self {
            expires_at: time_field(spec.expires_at.as_deref(), || at("spec.expiresAt"), diagnostics),
            rotate_password_after: duration_field(
                spec.rotate_password_after.as_deref(),
                || at("spec.rotatePasswordAfter"),
                diagnostics,
            ),
            rotate_token_after: duration_field(rotate_token_after, || at("spec.token.rotateAfter"), diagnostics),
            rotation_overlap: duration_field(
                spec.rotation_overlap.as_deref(),
                || at("spec.rotationOverlap"),
                diagnostics,
            ),
            username: username_of(&manifest, diagnostics)?,
            entries,
            roles: assigned,
            grants: Vec::new(),
            missing_roles,
            manifest,
        };
        if !user.check_size(diagnostics) {
            user.entries.clear();
            user.roles.clear();
        }
        user.check_cluster_twins(diagnostics);
        Some(user)
    }

    /// The second account that it may have, with `rotationOverlap`.
    pub fn alternate_username(&self) -> Option<Username> {
        self.manifest.spec.rotation_overlap.as_ref().map(|_| self.username.alternate())
    }

    /// Whether no error concerns it or its roles, so that an allow that it lacks was really left out.
    pub fn is_complete(&self, broken: &Broken) -> bool {
        let own_roles = self.roles.iter().filter(|assigned| assigned.grant.is_none());
        let roles = own_roles.map(|assigned| &assigned.role.manifest.origin);
        self.missing_roles.is_empty() && !roles.chain([&self.manifest.origin]).any(|origin| broken.has(origin))
    }

    /// It checks nothing. `review::GrantCheck` decides which grants a user gets.
    pub fn add_grant(&mut self, grant: &Arc<Grant>) {
        let start = self.roles.len();
        self.roles.extend(grant.roles.iter().map(|assigned| AssignedRole {
            role: Arc::clone(&assigned.role),
            via: assigned.via.map(|via| start + via),
            grant: Some(self.grants.len()),
        }));
        self.grants.push(Arc::clone(grant));
    }

    /// The same user with only the grants that `keep` accepts.
    pub fn with_grants(&self, keep: impl Fn(&Arc<Grant>) -> bool) -> Self {
        let mut user = Self { grants: Vec::new(), ..self.clone() };
        user.roles.retain(|assigned| assigned.grant.is_none());
        for grant in self.grants.iter().filter(|grant| keep(grant)) {
            user.add_grant(grant);
        }
        user
    }

    /// The same user with only the entries that `keep` accepts. It is told whether an entry comes from a grant.
    pub fn with_entries(&self, keep: impl Fn(&Entry, bool) -> bool) -> Self {
        let mut user = self.clone();
        user.entries.retain(|entry| keep(entry, false));
        for AssignedRole { role, grant, .. } in &mut user.roles {
            let keep = |entry: &&Entry| keep(entry, grant.is_some());
            if !role.entries.iter().all(|entry| keep(&entry)) {
                *role = Arc::new(role.with_entries(role.entries.iter().filter(keep).cloned().collect()));
            }
        }
        user
    }

    pub fn username_origin(&self) -> Origin {
        username_origin(&self.manifest)
    }

    /// The name of the secret that its credentials go to.
    pub fn credentials_name(&self) -> String {
        super::names::credentials_name(&self.manifest.metadata.name)
    }

    pub fn state_at(&self, now: Timestamp) -> UserState {
        match self.manifest.spec.state.unwrap_or_default() {
            UserState::Present if self.expires_at.is_some_and(|end| end <= now) => UserState::Disabled,
            state => state,
        }
    }

    /// A grant only adds, so an allow that the user already has keeps its budget.
    pub fn rules_at(&self, now: Timestamp) -> Rules {
        if self.state_at(now) != UserState::Present {
            return Rules::default();
        }
        let active = |entries: &[Entry], roles: &[AssignedRole]| -> Rules {
            let all = entries.iter().chain(roles.iter().flat_map(|assigned| &assigned.role.entries));
            all.filter(|entry| entry.is_active(now)).map(|entry| entry.rule.clone()).collect()
        };
        let (own, granted) = self.roles.split_at(self.roles.partition_point(|assigned| assigned.grant.is_none()));
        let mut rules = active(&self.entries, own);
        for of_grant in granted.chunk_by(|first, second| first.grant == second.grant) {
            for rule in active(&[], of_grant).iter() {
                if !rule.is_allow() || rules.counterpart(rule).is_none() {
                    rules.add(rule.clone());
                }
            }
        }
        rules
    }

    /// Each entry, whatever its window, with the index in `roles` of the role that it comes from.
    pub fn all_entries(&self) -> impl Iterator<Item = (&Entry, Option<usize>)> {
        let inherited = self
            .roles
            .iter()
            .enumerate()
            .flat_map(|(index, assigned)| assigned.role.entries.iter().map(move |entry| (entry, Some(index))));
        self.entries.iter().map(|entry| (entry, None)).chain(inherited)
    }

    /// Where an item of [`Self::all_entries`] was written.
    pub fn origin_of(&self, entry: &Entry, role: Option<usize>) -> Origin {
        entry.origin(
            role.and_then(|index| self.roles.get(index))
                .map_or(&self.manifest.origin, |assigned| &assigned.role.manifest.origin),
        )
    }

    /// The names of the roles that lead to `role`, starting with the one that the user names.
    pub fn role_chain(&self, role: Option<usize>) -> Vec<&str> {
        let assigned = std::iter::successors(role.and_then(|index| self.roles.get(index)), |assigned| {
            self.roles.get(assigned.via?)
        });
        let declared = assigned.filter(|assigned| assigned.role.number.is_some());
        let mut names: Vec<_> = declared.map(|assigned| assigned.role.manifest.metadata.name.as_str()).collect();
        names.reverse();
        names
    }

    /// Every moment at which it loses access: an allow ends, a deny begins, or the user expires.
    pub fn loss_times(&self) -> impl Iterator<Item = Timestamp> {
        let loss = |entry: &Entry| if entry.rule.is_allow() { entry.expires_at() } else { entry.not_before() };
        self.all_entries().filter_map(move |(entry, _)| loss(entry)).chain(self.expires_at)
    }

    /// Every moment at which its rules may change.
    pub fn change_times(&self) -> impl Iterator<Item = Timestamp> {
        self.all_entries()
            .flat_map(|(entry, _)| [entry.not_before(), entry.expires_at()])
            .chain([self.expires_at])
            .flatten()
    }

    /// How many entries it has with its roles, as the limits count them.
    pub fn entry_count(&self) -> usize {
        let inherited: usize = self.roles.iter().map(|assigned| assigned.role.written_entries.max(1)).sum();
        written_count(&self.entries) + inherited
    }

    /// Whether it keeps to the limits on rules and time windows.
    pub fn check_size(&self, diagnostics: &mut Diagnostics) -> bool {
        let count = self.entry_count();
        let (message, help) = if count > MAX_ENTRIES {
            let message = format!("the user expands to more than {MAX_ENTRIES} rules and roles");
            (message, "use patterns instead of long lists of tables")
        } else if count >= MAX_CHANGE_TIMES / 2 && self.change_times().collect::<HashSet<_>>().len() > MAX_CHANGE_TIMES
        {
            let message =
                format!("the user's time windows begin or end at more than {MAX_CHANGE_TIMES} different moments");
            (message, "remove those that have passed")
        } else {
            return true;
        };
        diagnostics.error(Code::TooLarge, self.manifest.origin.field("spec"), message, help);
        false
    }

    /// Cluster names keep their case, but one `REVOKE` removes every spelling.
    pub fn check_cluster_twins(&self, diagnostics: &mut Diagnostics) {
        let mut seen = HashMap::new();
        for (entry, role) in self.all_entries().filter(|(entry, _)| entry.rule.action == Action::Replication) {
            let target = &entry.rule.target;
            let first = *seen.entry(target.folded()).or_insert(target);
            if first != target {
                let message = format!(
                    "user `{}` has rules on `{first}` and `{target}`, which differ only in case",
                    self.username
                );
                diagnostics.error(
                    Code::CaseTwin,
                    self.origin_of(entry, role),
                    message,
                    "keep one spelling: the server cannot revoke one without the other",
                );
            }
        }
    }
}

fn username_origin(manifest: &Manifest<UserSpec>) -> Origin {
    manifest.origin.field(if manifest.spec.username.is_some() { "spec.username" } else { "metadata.name" })
}

fn username_of(manifest: &Manifest<UserSpec>, diagnostics: &mut Diagnostics) -> Option<Username> {
    let cause = match Username::new(manifest.spec.username.as_ref().unwrap_or(&manifest.metadata.name)) {
        Some(username) if !username.is_reserved() => {
            if let Some(warning) = check_username(&username).filter(|warning| !manifest.metadata.ignores(warning.code))
            {
                diagnostics.push(warning.at(username_origin(manifest)));
            }
            return Some(username);
        }
        Some(_) => "`system.buddy` is the server's own account, in any letter case",
        None => "a username cannot be empty or hold a NUL",
    };
    diagnostics.error(Code::InvalidUsername, username_origin(manifest), cause, "choose another name");
    None
}
