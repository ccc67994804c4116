//! The statuses of roles and policies, which belong to no one server.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::cluster::{ApiError, Cluster, Object, Resource};
use super::status::{NoDetails, Verdict};
use crate::manifest::kinds::{PolicySpec, RoleSpec};
use crate::manifest::{Findings, ObjectId, Policy, Roles};

const COALESCE: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(5);

pub async fn report(cluster: Arc<Cluster>) {
    loop {
        let (roles, policies) = {
            let cache = cluster.cache();
            (cache.roles.all().cloned().collect::<Vec<_>>(), cache.policies.all().cloned().collect::<Vec<_>>())
        };
        let mut findings = Findings::default();
        for of_namespace in roles.chunk_by(|first, second| first.key.namespace == second.key.namespace) {
            resolve_roles(of_namespace, &mut findings);
        }
        for policy in &policies {
            resolve_policy(policy, &mut findings);
        }
        let written = write(&cluster, &roles, &findings).await.and(write(&cluster, &policies, &findings).await);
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
pub fn resolve_roles(roles: &[Arc<Object<RoleSpec>>], findings: &mut Findings) -> Roles {
    let manifests = roles.iter().filter(|role| role.is_readable(findings)).map(|role| role.manifest());
    Roles::resolve(manifests.collect(), &[], findings)
}

pub fn resolve_policy(policy: &Object<PolicySpec>, findings: &mut Findings) -> Policy {
    policy.is_readable(findings);
    Policy::resolve(policy.manifest(), findings)
}

async fn write<Spec: Resource<Details = NoDetails>>(
    cluster: &Cluster,
    objects: &[Arc<Object<Spec>>],
    findings: &Findings,
) -> Result<(), ApiError> {
    let mut by_object: HashMap<Option<ObjectId>, Vec<_>> = HashMap::new();
    findings.iter().for_each(|finding| by_object.entry(finding.origin.object().cloned()).or_default().push(finding));
    let mut result = Ok(());
    for object in objects {
        let own = by_object.remove(&object.origin().object().cloned());
        let verdict = Verdict::of_findings("InvalidSpec", own.unwrap_or_default());
        let verdict = verdict.unwrap_or_else(|| Verdict::ready("Valid", "the spec is valid"));
        result = result.and(cluster.judge(object, &verdict, |_| {}).await);
    }
    result
}
