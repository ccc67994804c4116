//! The watches that keep the caches current.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use k8s_openapi::api::core::v1::{Namespace, Secret};
use kube::api::{Api, DynamicObject, PartialObjectMeta};
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use serde::de::DeserializeOwned;
use tokio::task::JoinSet;

use super::cache::{Cache, Cached, NamespaceLabels};
use super::client::api;
use super::error::ApiError;
use super::listings::{ListFailure, Listings};
use super::object_map::{VersionSource, WatchScope};
use super::{Kubernetes, PAGE_SIZE};
use crate::manifest::kinds::{GrantSpec, Kind, PolicySpec, RoleSpec, ServerSpec, UserSpec};
use crate::operator::resource::{CachedSecret, Key, plural, version_of};

/// How long a watch that was forbidden waits before it lists again.
const FORBIDDEN_DELAY: Duration = Duration::from_secs(5);

struct Watch<K> {
    api: Api<K>,
    config: watcher::Config,
    resource: &'static str,
    scope: WatchScope,
    apply: fn(&mut Cache, &WatchScope, Event<K>),
    listings: fn(&mut Cache) -> &mut Listings,
    /// The operator may be upgraded before the CRD of this kind and the permission to list it.
    is_optional: bool,
    state: WatchState,
}

#[derive(Clone, Copy, PartialEq)]
enum WatchState {
    New,
    Listed,
    /// The kind is optional and cannot be listed, so there are taken to be none.
    Unavailable,
}

impl Kubernetes {
    /// Starts every watch, and returns when each namespace has been listed or has failed. No `namespaces` means all.
    pub async fn watch(self: &Arc<Self>, namespaces: &[String], background: &mut JoinSet<()>) {
        let mut scopes: Vec<WatchScope> = namespaces.iter().cloned().map(Some).collect();
        scopes.extend(scopes.is_empty().then_some(None));
        for scope in &scopes {
            let secrets = match scope {
                Some(namespace) => Api::namespaced(self.client.clone(), namespace),
                None => Api::all(self.client.clone()),
            };
            self.watch_kind::<ServerSpec>(scope, background);
            self.watch_kind::<RoleSpec>(scope, background);
            self.watch_kind::<UserSpec>(scope, background);
            self.watch_kind::<PolicySpec>(scope, background);
            self.watch_kind::<GrantSpec>(scope, background);
            self.spawn_watch(Watch::new(secrets, "secrets", scope, apply_secret_event), background);
        }
        background.spawn(Arc::clone(self).watch_namespace_labels(scopes));
        while !self.cache().allows_start() {
            self.listings_changed.notified().await;
        }
    }

    /// It waits for the first `namespaceSelector`, since nothing else needs the permission to list namespaces.
    async fn watch_namespace_labels(self: Arc<Self>, scopes: Vec<WatchScope>) {
        self.selector_found.notified().await;
        for scope in &scopes {
            self.cache().label_listings.expect(scope, "namespaces");
        }
        let mut watches = JoinSet::new();
        for scope in &scopes {
            let mut watch = Watch::new(Api::all(self.client.clone()), "namespaces", scope, apply_namespace_event);
            watch.listings = |cache| &mut cache.label_listings;
            watch.config.field_selector = scope.as_ref().map(|name| format!("metadata.name={name}"));
            self.spawn_watch(watch, &mut watches);
        }
        watches.join_all().await;
    }

    fn watch_kind<Spec: Cached>(self: &Arc<Self>, scope: &WatchScope, background: &mut JoinSet<()>) {
        let api = api(&self.client, Spec::KIND, scope.as_deref());
        let watch = Watch::new(api, plural(Spec::KIND), scope, apply_object_event::<Spec>);
        self.spawn_watch(Watch { is_optional: Spec::KIND == Kind::Grant, ..watch }, background);
    }

    fn spawn_watch<K: Watched>(self: &Arc<Self>, mut watch: Watch<K>, background: &mut JoinSet<()>) {
        (watch.listings)(&mut self.cache()).expect(&watch.scope, watch.resource);
        let kubernetes = Arc::clone(self);
        background.spawn(async move {
            loop {
                watch.run(&kubernetes).await;
                tokio::time::sleep(FORBIDDEN_DELAY).await;
            }
        });
    }
}

trait Watched: kube::Resource + Clone + DeserializeOwned + Debug + Send + 'static {}

impl<K: kube::Resource + Clone + DeserializeOwned + Debug + Send + 'static> Watched for K {}

impl<K: Watched> Watch<K> {
    fn new(
        api: Api<K>,
        resource: &'static str,
        scope: &WatchScope,
        apply: fn(&mut Cache, &WatchScope, Event<K>),
    ) -> Self {
        let config = watcher::Config::default().page_size(PAGE_SIZE);
        Self {
            api,
            config,
            resource,
            scope: scope.clone(),
            apply,
            listings: |cache| &mut cache.listings,
            is_optional: false,
            state: WatchState::New,
        }
    }

    /// Returns once it is forbidden or unavailable. A watch that resumes gives no sign of it, so only a new list can end
    /// that failure.
    async fn run(&mut self, kubernetes: &Kubernetes) {
        let mut events = watcher(self.api.clone(), self.config.clone()).default_backoff().boxed();
        while let Some(event) = events.next().await {
            match event {
                Ok(event) => {
                    let has_listed = matches!(event, Event::InitDone);
                    kubernetes.update(|cache| (self.apply)(cache, &self.scope, event));
                    if has_listed {
                        self.state = WatchState::Listed;
                        self.note(kubernetes, None);
                    }
                }
                Err(error) => {
                    let failure = describe(&error);
                    let is_forbidden = failure.is_forbidden;
                    // A permission that we once had may be back in a moment, so what was listed stays.
                    if self.is_optional && (is_not_found(&error) || (is_forbidden && self.state != WatchState::Listed))
                    {
                        return self.go_on_without(kubernetes, &failure);
                    }
                    let Self { resource, scope, .. } = self;
                    tracing::warn!(
                        resource,
                        namespace = scope,
                        error = failure.message,
                        "a watch failed, and starts again"
                    );
                    if is_forbidden || matches!(error, watcher::Error::InitialListFailed(_)) {
                        self.note(kubernetes, Some(failure));
                    }
                    if is_forbidden {
                        return;
                    }
                }
            }
        }
    }

    fn go_on_without(&mut self, kubernetes: &Kubernetes, failure: &ListFailure) {
        if std::mem::replace(&mut self.state, WatchState::Unavailable) != WatchState::Unavailable {
            let Self { resource, scope, .. } = &*self;
            tracing::warn!(resource, namespace = scope, error = failure.message, "going on without this kind");
        }
        kubernetes.update(|cache| {
            (self.apply)(cache, &self.scope, Event::Init);
            (self.apply)(cache, &self.scope, Event::InitDone);
        });
        self.note(kubernetes, None);
    }

    fn note(&self, kubernetes: &Kubernetes, failure: Option<ListFailure>) {
        kubernetes.update(|cache| {
            if (self.listings)(cache).note(&self.scope, self.resource, failure) {
                cache.mark_everything();
                kubernetes.listings_changed.notify_one();
            }
        });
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

fn apply_namespace_event(cache: &mut Cache, scope: &WatchScope, event: Event<PartialObjectMeta<Namespace>>) {
    let (metadata, source) = match event {
        Event::Init => return cache.namespaces.start_list(scope),
        // A namespace goes only after its users have, so no server needs a pass.
        Event::InitDone => return drop(cache.namespaces.end_list(scope)),
        Event::Delete(PartialObjectMeta { metadata, .. }) => {
            return drop(cache.namespaces.remove(scope, &NamespaceLabels::of(&metadata).key, version_of(&metadata)));
        }
        Event::InitApply(namespace) => (namespace.metadata, VersionSource::List),
        Event::Apply(namespace) => (namespace.metadata, VersionSource::Watch(scope)),
    };
    cache.put_namespace(NamespaceLabels::of(&metadata), version_of(&metadata), source);
}

fn is_not_found(error: &watcher::Error) -> bool {
    use watcher::Error::{InitialListFailed, WatchError, WatchStartFailed};
    match error {
        InitialListFailed(cause) | WatchStartFailed(cause) => ApiError::from(cause) == ApiError::NotFound,
        WatchError(status) => status.code == 404,
        _ => false,
    }
}

fn describe(error: &watcher::Error) -> ListFailure {
    use watcher::Error::{InitialListFailed, WatchFailed, WatchStartFailed};
    let (InitialListFailed(cause) | WatchStartFailed(cause) | WatchFailed(cause)) = error else {
        let is_forbidden = matches!(error, watcher::Error::WatchError(status) if status.code == 403);
        return ListFailure { message: error.to_string(), is_forbidden };
    };
    let message = match ApiError::from(cause) {
        ApiError::NotFound => "the CRD is not installed; run `manticore-auth crds | kubectl apply -f -`".into(),
        other => other.to_string(),
    };
    ListFailure { message, is_forbidden: matches!(cause, kube::Error::Api(status) if status.code == 403) }
}
