//! What many users depend on at once, as a pass saw it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::manifest::kinds::{PolicySpec, RoleSpec, ServerSpec};
use crate::operator::resource::{Key, Object};
use crate::operator::server::admission::Inputs;
use crate::operator::server::snapshot::Snapshot;

pub struct SharedInputs {
    server: Arc<Object<ServerSpec>>,
    /// The versions of the server's own Secrets.
    secrets: Vec<Result<Option<u64>, String>>,
    policies: Vec<Arc<Object<PolicySpec>>>,
    roles: HashMap<Key, Arc<Object<RoleSpec>>>,
}

impl SharedInputs {
    pub fn of(inputs: Inputs) -> Self {
        let roles = inputs.snapshot.roles.values().flatten();
        Self {
            server: Arc::clone(inputs.server_object),
            secrets: secret_versions(inputs),
            policies: inputs.snapshot.policies.clone(),
            roles: roles.map(|role| (role.key.clone(), Arc::clone(role))).collect(),
        }
    }

    /// Whether everything but the roles is as it was.
    pub fn has_same_settings(&self, inputs: Inputs) -> bool {
        let policies = &inputs.snapshot.policies;
        self.server.declares_the_same_as(inputs.server_object)
            // It has the namespaces that a selector selects.
            && self.server.spec == inputs.server_object.spec
            && self.secrets == secret_versions(inputs)
            && self.policies.len() == policies.len()
            && self.policies.iter().zip(policies).all(|(old, new)| old.declares_the_same_as(new))
    }

    /// Those that were added, changed or deleted, and those that include one of them.
    pub fn changed_roles(mut self, snapshot: &Snapshot) -> HashSet<Key> {
        let mut found = Vec::new();
        let mut included_by: HashMap<Key, Vec<Key>> = HashMap::new();
        for role in snapshot.roles.values().flatten() {
            if self.roles.remove(&role.key).is_none_or(|old| !old.declares_the_same_as(role)) {
                found.push(role.key.clone());
            }
            for name in &role.spec.roles {
                included_by.entry(role.key.sibling(name)).or_default().push(role.key.clone());
            }
        }
        found.extend(self.roles.into_keys());
        let mut changed = HashSet::new();
        while let Some(key) = found.pop() {
            found.extend(included_by.remove(&key).unwrap_or_default());
            changed.insert(key);
        }
        changed
    }
}

fn secret_versions(inputs: Inputs) -> Vec<Result<Option<u64>, String>> {
    inputs.snapshot.server_secrets().iter().map(|key| inputs.secrets.version(key)).collect()
}
