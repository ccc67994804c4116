//! Keeps our permissions in a namespace that is being deleted, until its users have gone.
//!
//! Kubernetes deletes a namespace's Roles together with its users, whose finalizers we could then not remove. So the
//! chart binds a ClusterRole there too, and that RoleBinding has a finalizer as long as the namespace has users.

use std::collections::HashMap;
use std::time::Duration;

use futures::StreamExt;
use futures::future::{join, join_all};
use k8s_openapi::api::rbac::v1::RoleBinding;
use kube::api::{Api, PartialObjectMeta, Patch, PatchParams};
use kube::runtime::{WatchStreamExt, watcher};
use serde_json::json;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use super::Kubernetes;
use super::error::ApiError;
use crate::operator::resource::{FINALIZER as USER_FINALIZER, MANAGER, UserObject};

const FINALIZER: &str = "manticore-auth.dev/users";
/// Only the cache is read this often.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_DELAY: Duration = Duration::from_secs(10);

pub struct DeletionBindings {
    /// `None` where there are none.
    name: Option<String>,
    /// By namespace.
    attempts: Mutex<HashMap<String, Attempt>>,
}

struct Attempt {
    is_wanted: bool,
    /// Set if it failed.
    retry_at: Option<Instant>,
}

impl DeletionBindings {
    pub fn new(name: Option<String>) -> Self {
        Self { name, attempts: Mutex::default() }
    }
}

impl Kubernetes {
    pub async fn keep_role_bindings_current(&self, namespaces: &[String]) {
        let Some(name) = &self.deletion_bindings.name else { return };
        let follow_users = async {
            loop {
                let unloaded = self.cache().listings.unloaded_namespaces();
                for namespace in namespaces.iter().filter(|namespace| !unloaded.contains(*namespace)) {
                    self.update_role_binding(namespace).await;
                }
                sleep(CHECK_INTERVAL).await;
            }
        };
        let follow_deletions = namespaces.iter().map(|namespace| self.release_if_deleted_alone(namespace, name));
        join(follow_users, join_all(follow_deletions)).await;
    }

    /// Somebody is then taking our permissions away, as by a change of `watchNamespaces`, and we must not hold on to them.
    async fn release_if_deleted_alone(&self, namespace: &str, name: &str) {
        let api = Api::<PartialObjectMeta<RoleBinding>>::namespaced(self.client.clone(), namespace);
        let config = watcher::Config::default().fields(&format!("metadata.name={name}"));
        let mut events = watcher(api, config).default_backoff().boxed();
        while let Some(event) = events.next().await {
            // One that was deleted before we started is left from an earlier install of the chart, and serves this one.
            if let Ok(watcher::Event::Apply(binding)) = event
                && binding.metadata.deletion_timestamp.is_some()
                && self.is_namespace_terminating(namespace).await == Ok(false)
                && let Err(error) = self.set_binding_finalizer(namespace, name, false).await
            {
                tracing::warn!(namespace, name, %error, "cannot remove the finalizer of the RoleBinding");
            }
        }
    }

    /// A failure is logged, and holds up no user.
    pub(super) async fn update_role_binding(&self, namespace: &str) {
        let Some(name) = &self.deletion_bindings.name else { return };
        let mut attempts = self.deletion_bindings.attempts.lock().await;
        let needs_us = |user: &UserObject| !user.is_deleting || user.finalizers.iter().any(|it| it == USER_FINALIZER);
        let is_wanted = self.cache().users.in_namespace(namespace).any(|user| needs_us(user));
        let is_current =
            |last: &Attempt| last.is_wanted == is_wanted && last.retry_at.is_none_or(|time| Instant::now() < time);
        if attempts.get(namespace).is_some_and(is_current) {
            return;
        }
        let error = self.set_binding_finalizer(namespace, name, is_wanted).await.err();
        if let Some(error) = &error {
            tracing::warn!(namespace, name, %error, "cannot set the finalizer of the RoleBinding, and will try again");
        }
        let retry_at = error.map(|_| Instant::now() + RETRY_DELAY);
        attempts.insert(namespace.to_owned(), Attempt { is_wanted, retry_at });
    }

    async fn set_binding_finalizer(&self, namespace: &str, name: &str, is_wanted: bool) -> Result<(), ApiError> {
        let api = Api::<RoleBinding>::namespaced(self.client.clone(), namespace);
        let finalizers = self.read(api.get_metadata(name)).await?.metadata.finalizers.unwrap_or_default();
        if finalizers.iter().any(|found| found == FINALIZER) == is_wanted {
            return Ok(());
        }
        let field = if is_wanted { "finalizers" } else { "$deleteFromPrimitiveList/finalizers" };
        let patch = Patch::Strategic(json!({"metadata": {field: [FINALIZER]}}));
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        self.write(api.patch(name, &params, &patch)).await.map(drop)
    }
}
