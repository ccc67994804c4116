//! The watches that keep the caches current.

use std::fmt::Debug;
use std::sync::Arc;

use futures::StreamExt;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{Api, DynamicObject, PartialObjectMeta};
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::cache::{Cache, Cached};
use super::client::api;
use super::error::ApiError;
use super::object_map::{VersionSource, WatchScope};
use super::{Kubernetes, PAGE_SIZE};
use crate::manifest::kinds::{PolicySpec, RoleSpec, ServerSpec, UserSpec};
use crate::operator::resource::{CachedSecret, Key, plural, version_of};

impl Kubernetes {
    /// Starts every watch, and returns when each has listed all that there is. No `namespaces` means all.
    pub async fn watch(self: &Arc<Self>, namespaces: &[String], background: &mut JoinSet<()>) {
        let mut scopes: Vec<WatchScope> = namespaces.iter().cloned().map(Some).collect();
        scopes.extend(scopes.is_empty().then_some(None));
        let mut lists = Vec::new();
        for scope in scopes {
            let secrets = match &scope {
                Some(namespace) => Api::namespaced(self.client.clone(), namespace),
                None => Api::all(self.client.clone()),
            };
            lists.extend([
                self.watch_kind::<ServerSpec>(&scope, background),
                self.watch_kind::<RoleSpec>(&scope, background),
                self.watch_kind::<UserSpec>(&scope, background),
                self.watch_kind::<PolicySpec>(&scope, background),
                self.spawn_watch(secrets, "secrets", &scope, apply_secret_event, background),
            ]);
        }
        for listed in lists {
            if listed.await.is_err() {
                // A partial cache must never be acted on.
                std::future::pending::<()>().await;
            }
        }
    }

    fn watch_kind<Spec: Cached>(
        self: &Arc<Self>,
        scope: &WatchScope,
        background: &mut JoinSet<()>,
    ) -> oneshot::Receiver<()> {
        let api = api(&self.client, Spec::KIND, scope.as_deref());
        self.spawn_watch(api, plural(Spec::KIND), scope, apply_object_event::<Spec>, background)
    }

    /// The receiver completes once the first list is in the cache.
    fn spawn_watch<K: kube::Resource + Clone + DeserializeOwned + Debug + Send + 'static>(
        self: &Arc<Self>,
        api: Api<K>,
        resource: &'static str,
        scope: &WatchScope,
        apply: fn(&mut Cache, &WatchScope, Event<K>),
        background: &mut JoinSet<()>,
    ) -> oneshot::Receiver<()> {
        let (sender, receiver) = oneshot::channel();
        let mut listed = Some(sender);
        let kubernetes = Arc::clone(self);
        let scope = scope.clone();
        let mut events = watcher(api, watcher::Config::default().page_size(PAGE_SIZE)).default_backoff().boxed();
        background.spawn(async move {
            while let Some(event) = events.next().await {
                match event {
                    Ok(event) => {
                        let done = listed.take_if(|_| matches!(event, Event::InitDone));
                        kubernetes.update(|cache| apply(cache, &scope, event));
                        if let Some(sender) = done {
                            let _ = sender.send(());
                        }
                    }
                    Err(error) => tracing::warn!(
                        resource,
                        namespace = scope,
                        error = describe(&error),
                        "a watch failed, and starts again"
                    ),
                }
            }
        });
        receiver
    }
}

fn apply_object_event<Spec: Cached>(cache: &mut Cache, scope: &WatchScope, event: Event<DynamicObject>) {
    let mut gone = Vec::new();
    match event {
        Event::Init => Spec::objects(cache).start_list(scope),
        Event::InitApply(object) => cache.put::<Spec>(object, VersionSource::List),
        Event::InitDone => gone = Spec::objects(cache).end_list(scope),
        Event::Apply(object) => cache.put::<Spec>(object, VersionSource::Watch(scope)),
        Event::Delete(DynamicObject { metadata, .. }) => {
            gone.extend(Spec::objects(cache).remove(scope, &Key::of(&metadata), version_of(&metadata)));
        }
    }
    for object in gone {
        Spec::mark_dependents(cache, &object);
    }
}

/// Only metadata is watched, so no Secret's data reaches us unless a manifest names it.
fn apply_secret_event(cache: &mut Cache, scope: &WatchScope, event: Event<PartialObjectMeta<Secret>>) {
    let mut gone = Vec::new();
    match event {
        Event::Init => cache.secrets.start_list(scope),
        Event::InitApply(secret) => cache.put_secret(CachedSecret::without_data(&secret.metadata), VersionSource::List),
        Event::InitDone => gone = cache.secrets.end_list(scope),
        Event::Apply(secret) => {
            cache.put_secret(CachedSecret::without_data(&secret.metadata), VersionSource::Watch(scope))
        }
        Event::Delete(PartialObjectMeta { metadata, .. }) => {
            gone.extend(cache.secrets.remove(scope, &Key::of(&metadata), version_of(&metadata)));
        }
    }
    for secret in gone {
        cache.mark_readers_of(&secret.key);
    }
}

fn describe(error: &watcher::Error) -> String {
    use watcher::Error::{InitialListFailed, WatchFailed, WatchStartFailed};
    let (InitialListFailed(cause) | WatchStartFailed(cause) | WatchFailed(cause)) = error else {
        return error.to_string();
    };
    match ApiError::from(cause) {
        ApiError::NotFound => "the CRD is not installed; run `manticore-auth crds | kubectl apply -f -`".into(),
        other => other.to_string(),
    }
}
