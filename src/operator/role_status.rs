//! The statuses of roles and policies, and the task that also writes those of grants. They belong to no one server.
//!
//! A role is ready once its spec is live for every account that has it. Its users' own specs do not change with it, so
//! the role is the only thing that a pipeline can wait for.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::grant_status;
use super::kubernetes::{ApiError, Cache, Cached, Kubernetes};
use super::resource::{Object, Readiness, Reason, UserObject, resolve_policy, resolve_roles};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, ObjectId, Severity};
use crate::manifest::kinds::RoleSpec;

/// The objects of one `kubectl apply` arrive a moment apart.
const COALESCE_DELAY: Duration = Duration::from_millis(100);
const RETRY_DELAY: Duration = Duration::from_secs(5);

pub async fn keep_current(kubernetes: Arc<Kubernetes>) {
    loop {
        match grant_status::write_all(&kubernetes).await.and(write_all(&kubernetes).await) {
            Ok(()) => kubernetes.statuses_changed.notified().await,
            Err(error) => {
                tracing::warn!(%error, "cannot write the status of a role, policy or grant");
                let _ = tokio::time::timeout(RETRY_DELAY, kubernetes.statuses_changed.notified()).await;
            }
        }
        tokio::time::sleep(COALESCE_DELAY).await;
    }
}

async fn write_all(kubernetes: &Kubernetes) -> Result<(), ApiError> {
    let unloaded = kubernetes.cache().listings.unloaded_namespaces();
    let mut roles: Vec<_> = kubernetes.cache().roles.all().cloned().collect();
    let mut policies: Vec<_> = kubernetes.cache().policies.all().cloned().collect();
    roles.retain(|role| !unloaded.contains(&role.key.namespace));
    policies.retain(|policy| !unloaded.contains(&policy.key.namespace));
    let mut diagnostics = Diagnostics::default();
    for of_namespace in roles.chunk_by(|first, second| first.key.namespace == second.key.namespace) {
        resolve_roles(of_namespace, &mut diagnostics);
    }
    for policy in &policies {
        resolve_policy(policy, &mut diagnostics);
    }
    let mut errors: HashMap<Option<&ObjectId>, Vec<_>> = HashMap::new();
    for error in diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error) {
        errors.entry(error.origin.object()).or_default().push(error);
    }
    let errors_of = |id: Option<&ObjectId>| errors.get(&id).and_then(|errors| invalid_spec(errors));

    let mut result = Ok(());
    for role in &roles {
        let not_ready = errors_of(role.origin().object()).or_else(|| not_yet_live(role, &kubernetes.cache()));
        result = result.and(write(kubernetes, role, not_ready, "the spec is valid and in effect").await);
    }
    for policy in &policies {
        let not_ready = errors_of(policy.origin().object());
        result = result.and(write(kubernetes, policy, not_ready, "the spec is valid").await);
    }
    result
}

async fn write<Spec: Cached>(
    kubernetes: &Kubernetes,
    object: &Object<Spec>,
    not_ready: Option<Readiness>,
    ready_message: &str,
) -> Result<(), ApiError> {
    let readiness = not_ready.unwrap_or_else(|| Readiness::new(Reason::Valid, ready_message));
    kubernetes.write_status(object, Some(&readiness), |_| {}).await
}

/// A role that this one includes may be applied a moment later, so its absence alone does not stall this one.
fn invalid_spec(errors: &[&Diagnostic]) -> Option<Readiness> {
    let is_stalled = errors.iter().any(|error| error.code != Code::UnknownRole);
    Some(Readiness { is_stalled, ..Readiness::of_errors(Reason::InvalidSpec, errors.iter().copied())? })
}

/// Once a generation has been live the role stays ready: what goes wrong later is in the status of a user or a server.
fn not_yet_live(role: &Object<RoleSpec>, cache: &Cache) -> Option<Readiness> {
    if role.status.is_ready_at(role.generation) {
        return None;
    }
    users_of(role, cache).find_map(|user| {
        let server = cache.server_of(user);
        cache.live_server(&server)?;
        let has_used_role = cache.progress(&server).filter(|progress| {
            progress.generations.get(&role.uid).is_some_and(|generation| *generation >= role.generation)
        });
        let Some(progress) = has_used_role else {
            return Some(Readiness::new(Reason::Progressing, format!("ManticoreServer {server} has yet to apply it")));
        };
        Some(Readiness::of_unready_user(&user.key, *progress.unready_users.get(&user.uid)?))
    })
}

/// The users that have the role, directly, through other roles or by a grant.
fn users_of<'a>(role: &'a Object<RoleSpec>, cache: &'a Cache) -> impl Iterator<Item = &'a Arc<UserObject>> {
    let namespace = &role.key.namespace;
    let mut names = HashSet::from([&role.key.name]);
    let mut to_visit = vec![&role.key.name];
    while let Some(included) = to_visit.pop() {
        let including = cache.roles.in_namespace(namespace).filter(|other| other.spec.roles.contains(included));
        to_visit.extend(including.map(|other| &other.key.name).filter(|name| names.insert(name)));
    }
    let has_role = move |roles: &[String]| roles.iter().any(|name| names.contains(name));
    let grants = cache.grants.in_namespace(namespace).filter(|grant| has_role(&grant.spec.roles));
    let granted: HashSet<_> = grants.flat_map(|grant| &grant.spec.users).collect();
    cache
        .users
        .in_namespace(namespace)
        .filter(move |user| has_role(&user.spec.roles) || granted.contains(&user.key.name))
}
