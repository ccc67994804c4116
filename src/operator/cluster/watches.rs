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

use super::object::{api, version_of};
use super::secrets::CachedSecret;
use super::table::{News, Scope};
use super::{ApiError, Cache, Cluster, Key, Resource, plural};
use crate::manifest::kinds::{PolicySpec, RoleSpec, ServerSpec, UserSpec};
use crate::operator::Settings;

/// A page is held as untyped JSON, at some twenty times the size of what is kept.
pub(super) const PAGE_SIZE: u32 = 250;

impl Cluster {
    /// Starts every watch, and returns when each has listed all that there is.
    pub async fn watch(self: &Arc<Self>, settings: &Settings, background: &mut JoinSet<()>) {
        let mut scopes: Vec<Scope> = settings.namespaces.iter().cloned().map(Some).collect();
        scopes.extend(scopes.is_empty().then_some(None));
        let mut lists = Vec::new();
        for scope in scopes {
            let secrets = match &scope {
                Some(namespace) => Api::namespaced(self.client.clone(), namespace),
                None => Api::all(self.client.clone()),
            };
            lists.extend([
                self.follow_kind::<ServerSpec>(&scope, background),
                self.follow_kind::<RoleSpec>(&scope, background),
                self.follow_kind::<UserSpec>(&scope, background),
                self.follow_kind::<PolicySpec>(&scope, background),
                self.follow(secrets, "secrets", &scope, note_secret, background),
            ]);
        }
        for listed in lists {
            if listed.await.is_err() {
                // A partial cache must never be acted on.
                std::future::pending::<()>().await;
            }
        }
    }

    fn follow_kind<Spec: Resource>(
        self: &Arc<Self>,
        scope: &Scope,
        background: &mut JoinSet<()>,
    ) -> oneshot::Receiver<()> {
        let api = api(&self.client, Spec::KIND, scope.as_deref());
        self.follow(api, plural(Spec::KIND), scope, note_object::<Spec>, background)
    }

    fn follow<K: kube::Resource + Clone + DeserializeOwned + Debug + Send + 'static>(
        self: &Arc<Self>,
        api: Api<K>,
        resource: &'static str,
        scope: &Scope,
        note: fn(&mut Cache, &Scope, Event<K>),
        background: &mut JoinSet<()>,
    ) -> oneshot::Receiver<()> {
        let (sender, receiver) = oneshot::channel();
        let (cluster, scope, mut listed) = (Arc::clone(self), scope.clone(), Some(sender));
        let mut events = watcher(api, watcher::Config::default().page_size(PAGE_SIZE)).default_backoff().boxed();
        background.spawn(async move {
            while let Some(event) = events.next().await {
                match event {
                    Ok(event) => {
                        let done = listed.take_if(|_| matches!(event, Event::InitDone));
                        cluster.update(|cache| note(cache, &scope, event));
                        let _ = done.map(|sender| sender.send(()));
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

fn note_object<Spec: Resource>(cache: &mut Cache, scope: &Scope, event: Event<DynamicObject>) {
    let mut gone = Vec::new();
    match event {
        Event::Init => Spec::table(cache).start_list(scope),
        Event::InitApply(object) => drop(cache.put::<Spec>(object, News::Listed)),
        Event::InitDone => gone = Spec::table(cache).end_list(scope),
        Event::Apply(object) => drop(cache.put::<Spec>(object, News::Watched(scope))),
        Event::Delete(DynamicObject { metadata, .. }) => {
            gone.extend(Spec::table(cache).remove(scope, &Key::of(&metadata), version_of(&metadata)));
        }
    }
    gone.iter().for_each(|object| Spec::touch(cache, object));
}

/// Only metadata is watched, so no Secret's data reaches us unless a manifest names it.
fn note_secret(cache: &mut Cache, scope: &Scope, event: Event<PartialObjectMeta<Secret>>) {
    let mut gone = Vec::new();
    match event {
        Event::Init => cache.secrets.start_list(scope),
        Event::InitApply(secret) => cache.put_secret(CachedSecret::new(&secret.metadata), News::Listed),
        Event::InitDone => gone = cache.secrets.end_list(scope),
        Event::Apply(secret) => cache.put_secret(CachedSecret::new(&secret.metadata), News::Watched(scope)),
        Event::Delete(PartialObjectMeta { metadata, .. }) => {
            gone.extend(cache.secrets.remove(scope, &Key::of(&metadata), version_of(&metadata)));
        }
    }
    gone.iter().for_each(|secret| cache.touch_secret(&secret.key));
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
