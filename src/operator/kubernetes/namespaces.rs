//! What the operator needs of namespaces: their labels, for `namespaceSelector`, and whether one is being deleted.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Namespace;
use kube::api::{Api, ObjectMeta};

use super::Kubernetes;
use super::cache::{Cache, NamespaceLabels};
use super::error::ApiError;
use super::object_map::VersionSource;
use crate::manifest::kinds::ServerSpec;
use crate::operator::resource::{Key, Object};

impl NamespaceLabels {
    pub(super) fn of(metadata: &ObjectMeta) -> Self {
        let labels = metadata.labels.clone().unwrap_or_default();
        Self { key: Key::new(metadata.name.as_deref().unwrap_or_default(), ""), labels }
    }
}

impl Cache {
    /// A pass without the labels would report every user of a server with a selector as not ready.
    pub(super) fn allows_start(&self) -> bool {
        let needs_labels = || self.servers.all().any(|server| server.has_selector());
        self.listings.allow_start() && (self.label_listings.have_all_answered() || !needs_labels())
    }

    pub(super) fn put_namespace(&mut self, namespace: NamespaceLabels, version: u64, source: VersionSource) {
        let new = Arc::new(namespace);
        let Some(old) = self.namespaces.put(new.key.clone(), version, Arc::clone(&new), source) else { return };
        if old.is_none_or(|old| old.labels != new.labels) {
            let selecting = self.servers.all().filter(|server| server.has_selector());
            self.stale_servers.extend(selecting.map(|server| server.key.clone()));
        }
    }

    /// The server with each `namespaceSelector` replaced by the names that it selects. A selector stays if it has a
    /// mistake, and while the labels are not known.
    pub fn with_selected_namespaces(&self, server: &Arc<Object<ServerSpec>>) -> Arc<Object<ServerSpec>> {
        if !server.has_selector() || !self.label_listings.are_all_loaded() {
            return Arc::clone(server);
        }
        let mut server = Object::clone(server);
        for tenant in &mut server.spec.tenants {
            let Some(selector) = tenant.namespace_selector.take_if(|it| it.mistake().is_none()) else { continue };
            let selected = self.namespaces.all().filter(|namespace| selector.matches(&namespace.labels));
            tenant.namespaces.extend(selected.map(|namespace| namespace.key.namespace.clone()));
            // An entry without a namespace is invalid. The server's own is trusted anyway.
            tenant.namespaces.push(server.key.namespace.clone());
        }
        Arc::new(server)
    }
}

impl Kubernetes {
    pub async fn is_namespace_terminating(&self, name: &str) -> Result<bool, ApiError> {
        let namespace = self.read(Api::<Namespace>::all(self.client.clone()).get_metadata(name)).await?;
        Ok(namespace.metadata.deletion_timestamp.is_some())
    }
}
