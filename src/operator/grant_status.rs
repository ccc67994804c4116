//! The statuses of grants. A grant's users may be on several servers, and it is ready only while it is live on each.

use super::kubernetes::{ApiError, Cache, Kubernetes};
use super::resource::{Object, Readiness, Reason, resolve_grant, resolve_roles};
use crate::access::printable;
use crate::diagnostic::Diagnostics;
use crate::manifest::Grant;
use crate::manifest::kinds::GrantSpec;

pub async fn write_all(kubernetes: &Kubernetes) -> Result<(), ApiError> {
    let unloaded = kubernetes.cache().listings.unloaded_namespaces();
    let mut grants: Vec<_> = kubernetes.cache().grants.all().cloned().collect();
    // Once its access has gone, what goes wrong with its users or roles no longer concerns it.
    grants.retain(|grant| !unloaded.contains(&grant.key.namespace) && !grant.has_ended());
    let mut result = Ok(());
    for of_namespace in grants.chunk_by(|first, second| first.key.namespace == second.key.namespace) {
        let roles: Vec<_> = kubernetes.cache().roles.in_namespace(&of_namespace[0].key.namespace).cloned().collect();
        let roles = resolve_roles(&roles, &mut Diagnostics::default());
        for object in of_namespace {
            let readiness = match resolve_grant(object, &roles) {
                _ if object.is_deleting => Some(Readiness::new(Reason::Released, "it is being deleted")),
                Ok(grant) => readiness(object, &grant, &kubernetes.cache()),
                Err(refusal) => Some(refusal),
            };
            result = result.and(kubernetes.write_status(object, readiness.as_ref(), |_| {}).await);
        }
    }
    result
}

/// `None` where the status stays as it is until a server's next pass, as after a restart.
fn readiness(object: &Object<GrantSpec>, grant: &Grant, cache: &Cache) -> Option<Readiness> {
    let has_expired = grant.has_expired(jiff::Timestamp::now());
    let (mut found, mut of_servers) = (Vec::new(), Vec::new());
    for name in &object.spec.users {
        let Some(user) = cache.users.get(&object.key.sibling(name)).filter(|user| !user.is_deleting) else {
            let message = format!(
                "this namespace has no ManticoreUser `{}`; create it, or remove it from `users`",
                printable(name)
            );
            found.extend((!has_expired).then(|| Readiness::new(Reason::UserNotFound, message)));
            continue;
        };
        let server = cache.server_of(user);
        if cache.live_server(&server).is_none() {
            let message = format!("ManticoreUser {} has no server; see that user's status", user.key);
            found.push(Readiness::new(Reason::ServerNotFound, message));
            continue;
        }
        let progress = cache.progress(&server).and_then(|progress| progress.grants.get(&object.uid));
        match progress.filter(|it| it.generation == object.generation && it.users.contains(&user.uid)) {
            Some(progress) => of_servers.push((server, &progress.readiness)),
            None if object.status.observed_generation == object.generation => return None,
            None => {
                found.push(Readiness::new(Reason::Progressing, format!("ManticoreServer {server} has yet to apply it")))
            }
        }
    }
    // Each server judges it for itself, so one's refusal must not read as if nobody had the access.
    let live = of_servers.iter().find(|(_, readiness)| readiness.reason == Reason::Active);
    found.extend(of_servers.iter().map(|(server, readiness)| match live {
        Some((live, _)) if live != server && !readiness.reason.is_ready() => {
            let message = format!("it is in effect on ManticoreServer {live}, but on {server} {}", readiness.message);
            Readiness { message, ..Readiness::clone(readiness) }
        }
        _ => Readiness::clone(readiness),
    }));
    // The worst comes first. `Expired` is last, since it is final, and must hold on every server.
    let rank = |it: &Readiness| (!it.is_stalled, it.reason == Reason::Expired, it.reason.is_ready());
    Some(found.into_iter().min_by_key(rank).unwrap_or_else(|| Readiness::new(Reason::Expired, "it has ended")))
}
