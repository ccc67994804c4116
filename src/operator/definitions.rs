//! The statuses of roles and policies, which belong to no one server.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::cluster::{ApiError, Cluster, Object, Resource};
use super::status::{NoDetails, Verdict};
use crate::diagnostic::{Diagnostics, ObjectId};
use crate::manifest::kinds::{PolicySpec, RoleSpec};
use crate::manifest::{Policy, Roles};

const COALESCE: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(5);

pub async fn report(cluster: Arc<Cluster>) {
    loop {
        let (roles, policies) = {
            let cache = cluster.cache();
            (cache.roles.all().cloned().collect::<Vec<_>>(), cache.policies.all().cloned().collect::<Vec<_>>())
        };
        let mut diagnostics = Diagnostics::default();
        for of_namespace in roles.chunk_by(|first, second| first.key.namespace == second.key.namespace) {
            resolve_roles(of_namespace, &mut diagnostics);
        }
        for policy in &policies {
            resolve_policy(policy, &mut diagnostics);
        }
        let written = write(&cluster, &roles, &diagnostics).await.and(write(&cluster, &policies, &diagnostics).await);
        match written {
            Ok(()) => cluster.definitions_changed().await,
            Err(error) => {
                tracing::warn!(%error, "cannot write the status of a role or policy");
                let _ = tokio::time::timeout(RETRY, cluster.definitions_changed()).await;
            }
        }
        tokio::time::sleep(COALESCE).await;
    }
}

/// An unreadable role is a missing one.
pub fn resolve_roles(roles: &[Arc<Object<RoleSpec>>], diagnostics: &mut Diagnostics) -> Roles {
    let manifests = roles.iter().filter(|role| role.is_readable(diagnostics)).map(|role| role.manifest());
    Roles::resolve(manifests.collect(), &[], diagnostics)
}

pub fn resolve_policy(policy: &Object<PolicySpec>, diagnostics: &mut Diagnostics) -> Policy {
    policy.is_readable(diagnostics);
    Policy::resolve(policy.manifest(), diagnostics)
}

async fn write<Spec: Resource<Details = NoDetails>>(
    cluster: &Cluster,
    objects: &[Arc<Object<Spec>>],
    diagnostics: &Diagnostics,
) -> Result<(), ApiError> {
    let mut by_object: HashMap<Option<ObjectId>, Vec<_>> = HashMap::new();
    diagnostics
        .iter()
        .for_each(|diagnostic| by_object.entry(diagnostic.origin.object().cloned()).or_default().push(diagnostic));
    let mut result = Ok(());
    for object in objects {
        let own = by_object.remove(&object.origin().object().cloned());
        let verdict = Verdict::of_diagnostics("InvalidSpec", own.unwrap_or_default());
        let verdict = verdict.unwrap_or_else(|| Verdict::ready("Valid", "the spec is valid"));
        result = result.and(cluster.judge(object, &verdict, |_| {}).await);
    }
    result
}
