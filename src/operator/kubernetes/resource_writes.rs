//! Writes to our own resources: statuses, the finalizer and one annotation. None is made where nothing differs.

use std::collections::HashSet;
use std::sync::Arc;

use kube::api::{ListParams, Patch, PatchParams};
use serde_json::{Value, json};

use super::cache::Cached;
use super::client::api;
use super::error::ApiError;
use super::events::EventType;
use super::object_map::VersionSource;
use super::{Kubernetes, PAGE_SIZE};
use crate::manifest::kinds::Kind;
use crate::operator::resource::{ConditionType, FINALIZER, MANAGER, Object, Readiness, Status, UserObject};

/// How often a patch is tried while others change the resource.
const ATTEMPTS: usize = 4;

impl Kubernetes {
    /// Sets the `Ready` condition, if `readiness` is given, and applies `edit`. A new problem is an Event too.
    pub async fn write_status<Spec: Cached>(
        &self,
        object: &Object<Spec>,
        readiness: Option<&Readiness>,
        edit: impl Fn(&mut Status<Spec::Details>) + Sync,
    ) -> Result<(), ApiError> {
        let Some(before) = self.current(object) else { return Ok(()) };
        let edit_all = |status: &mut Status<Spec::Details>| {
            if let Some(readiness) = readiness {
                status.set_readiness(readiness, object.generation);
            }
            edit(status);
        };
        self.edit_status(object, edit_all).await?;
        let Some(after) = self.current(object) else { return Ok(()) };
        let ready = readiness.filter(|readiness| readiness.reason.deserves_event()).map(|_| ConditionType::Ready);
        for problem in ready.into_iter().chain([
            ConditionType::Overdue,
            ConditionType::Contested,
            ConditionType::Overlap,
            ConditionType::NamespaceNotListed,
        ]) {
            let Some(new) = after.status.condition(problem) else { continue };
            if before.status.condition(problem).is_none_or(|old| old.reason != new.reason) {
                tracing::warn!(object = %object.origin(), reason = new.reason, cause = new.message, "found a problem");
                self.events.publish(object.reference(), EventType::Warning, &new.reason, &new.message);
            }
        }
        Ok(())
    }

    /// False where the resource has changed or gone since `object` was read, so that the edit no longer applies.
    pub async fn edit_status<Spec: Cached>(
        &self,
        object: &Object<Spec>,
        edit: impl Fn(&mut Status<Spec::Details>) + Sync,
    ) -> Result<bool, ApiError> {
        let patch = |now: &Object<Spec>| {
            let mut status = now.status.clone();
            edit(&mut status);
            if status == now.status {
                return None;
            }
            let mut patch = json!({"status": status});
            // In a merge patch only a null removes a field.
            for field in json!(now.status).as_object().into_iter().flat_map(|fields| fields.keys()) {
                patch["status"][field] = patch["status"][field].take();
            }
            Some(patch)
        };
        self.patch(object, patch).await
    }

    /// Returns false in the same cases as [`Self::edit_status`].
    pub async fn set_finalizer(&self, user: &UserObject, is_wanted: bool) -> Result<bool, ApiError> {
        if is_wanted && !user.finalizers.iter().any(|name| name == FINALIZER) {
            self.update_role_binding(&user.key.namespace).await;
        }
        let patch = |now: &UserObject| {
            let mut finalizers: Vec<_> =
                now.finalizers.iter().map(String::as_str).filter(|name| *name != FINALIZER).collect();
            finalizers.extend(is_wanted.then_some(FINALIZER));
            (finalizers.len() != now.finalizers.len()).then(|| json!({"metadata": {"finalizers": finalizers}}))
        };
        self.patch(user, patch).await
    }

    /// Notes on the user that it has a credentials Secret, so that after a restore it waits for that Secret.
    pub async fn mark_has_credentials(&self, user: &UserObject) -> Result<bool, ApiError> {
        let patch = |now: &UserObject| {
            now.missing_credentials_marker().map(|(name, value)| json!({"metadata": {"annotations": {name: value}}}))
        };
        self.patch(user, patch).await
    }

    /// The newest that we know of `object`, unless its spec has changed since.
    pub fn current<Spec: Cached>(&self, object: &Object<Spec>) -> Option<Arc<Object<Spec>>> {
        let now = Spec::objects(&mut self.cache()).get(&object.key).cloned();
        now.filter(|now| now.has_same_spec_as(object))
    }

    /// The uid and generation of every user in a namespace, from the API server and not from the cache.
    pub async fn live_users(&self, namespace: &str) -> Result<HashSet<(String, i64)>, ApiError> {
        let api = api(&self.client, Kind::User, Some(namespace));
        let mut users = HashSet::new();
        let mut params = ListParams::default().limit(PAGE_SIZE);
        loop {
            let page = self.read(api.list_metadata(&params)).await?;
            users.extend(page.items.into_iter().filter_map(|user| user.metadata.uid.zip(user.metadata.generation)));
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                return Ok(users);
            }
        }
    }

    async fn patch<Spec: Cached>(
        &self,
        object: &Object<Spec>,
        patch_for: impl Fn(&Object<Spec>) -> Option<Value>,
    ) -> Result<bool, ApiError> {
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        for _ in 0..ATTEMPTS {
            let Some(now) = self.current(object) else { return Ok(false) };
            let Some(mut patch) = patch_for(&now) else { return Ok(true) };
            let api = api(&self.client, Spec::KIND, Some(&object.key.namespace));
            let name = &object.key.name;
            patch["metadata"]["resourceVersion"] = now.version.to_string().into();
            let written = match patch.get("status") {
                Some(_) => self.write(api.patch_status(name, &params, &Patch::Merge(&patch))).await,
                None => self.write(api.patch(name, &params, &Patch::Merge(&patch))).await,
            };
            let (is_done, answer) = match written {
                Err(ApiError::Conflict) => (false, self.read(api.get(name)).await),
                written => (true, written),
            };
            match answer {
                Ok(answer) => self.update(|cache| cache.put::<Spec>(answer, VersionSource::Response)),
                Err(ApiError::NotFound) => return Ok(false),
                Err(error) => return Err(error),
            }
            if is_done {
                return Ok(true);
            }
        }
        Err(ApiError::Conflict)
    }
}
