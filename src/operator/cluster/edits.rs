//! Writes to our own resources: statuses and the finalizer. None is made where nothing differs.

use std::collections::HashSet;
use std::sync::Arc;

use kube::api::{ListParams, Patch, PatchParams};
use serde_json::{Value, json};

use super::object::api;
use super::table::News;
use super::watches::PAGE_SIZE;
use super::{ApiError, Cluster, MANAGER, Object, Resource, Tone, UserObject};
use crate::manifest::kinds::Kind;
use crate::operator::status::{Status, Verdict};

const FINALIZER: &str = "manticore-auth.dev/account";
const ATTEMPTS: usize = 4;

impl Cluster {
    /// Sets the `Ready` condition and the details. A new reason for not being ready is an Event too.
    pub async fn judge<Spec: Resource>(
        &self,
        object: &Object<Spec>,
        verdict: &Verdict,
        details: impl Fn(&mut Spec::Details) + Sync,
    ) -> Result<(), ApiError> {
        let edit = |status: &mut Status<Spec::Details>| {
            status.set(verdict, object.generation);
            details(&mut status.details);
        };
        let was_told =
            |now: Arc<Object<Spec>>| now.status.conditions.iter().any(|condition| condition.reason == verdict.reason);
        let is_news = verdict.is_worth_an_event() && !self.current(object).is_none_or(was_told);
        if self.edit_status(object, edit).await? && is_news {
            tracing::warn!(object = %object.origin(), reason = verdict.reason, cause = verdict.message, "not ready");
            self.events.publish(object.reference(), Tone::Warning, &verdict.reason, &verdict.message);
        }
        Ok(())
    }

    /// False where the resource has changed or gone since `object` was read, so that the edit no longer applies.
    pub async fn edit_status<Spec: Resource>(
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

    /// As [`Self::edit_status`].
    pub async fn set_finalizer(&self, user: &UserObject, is_wanted: bool) -> Result<bool, ApiError> {
        let patch = |now: &UserObject| {
            let mut finalizers: Vec<_> =
                now.finalizers.iter().map(String::as_str).filter(|name| *name != FINALIZER).collect();
            finalizers.extend(is_wanted.then_some(FINALIZER));
            (finalizers.len() != now.finalizers.len()).then(|| json!({"metadata": {"finalizers": finalizers}}))
        };
        self.patch(user, patch).await
    }

    /// The newest that we know of `object`, unless its spec has changed since.
    pub fn current<Spec: Resource>(&self, object: &Object<Spec>) -> Option<Arc<Object<Spec>>> {
        let now = Spec::table(&mut self.cache()).get(&object.key).cloned();
        now.filter(|now| {
            now.uid == object.uid && now.generation == object.generation && now.is_going == object.is_going
        })
    }

    /// The id and generation of every user that the API server has in a namespace, past the cache.
    pub async fn live_users(&self, namespace: &str) -> Result<HashSet<(String, i64)>, ApiError> {
        let api = api(&self.client, Kind::User, Some(namespace));
        let (mut users, mut params) = (HashSet::new(), ListParams::default().limit(PAGE_SIZE));
        loop {
            let page = self.read(api.list_metadata(&params)).await?;
            users.extend(page.items.into_iter().filter_map(|user| user.metadata.uid.zip(user.metadata.generation)));
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                return Ok(users);
            }
        }
    }

    async fn patch<Spec: Resource>(
        &self,
        object: &Object<Spec>,
        patch_for: impl Fn(&Object<Spec>) -> Option<Value>,
    ) -> Result<bool, ApiError> {
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        for _ in 0..ATTEMPTS {
            let Some(now) = self.current(object) else { return Ok(false) };
            let Some(mut patch) = patch_for(&now) else { return Ok(true) };
            let (api, name) = (api(&self.client, Spec::KIND, Some(&object.key.namespace)), &object.key.name);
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
                Ok(answer) => self.update(|cache| drop(cache.put::<Spec>(answer, News::Answered))),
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
