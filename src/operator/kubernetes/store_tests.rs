//! The tests that every store must pass, against a real API server.

use std::collections::HashSet;
use std::time::Duration;

use kube::config::{KubeConfigOptions, Kubeconfig};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use self::api::Api;
use self::control_plane::ControlPlane;
use super::{Kubernetes, SecretStore, WritePermit};
use crate::operator::resource::Key;
use crate::secrets::Store;
use crate::secrets::store_tests::{NAMES, Passes, SERVER, check_store};

#[allow(dead_code)]
#[path = "../../../tests/operator/kubernetes/api.rs"]
mod api;
#[allow(dead_code)]
#[path = "../../../tests/operator/kubernetes/control_plane.rs"]
mod control_plane;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const NAMESPACE: &str = "store";

struct Cluster(kube::Client);

impl Passes for Cluster {
    const NAMESPACE: Option<&str> = Some(NAMESPACE);

    async fn pass<T>(&self, work: impl AsyncFnOnce(&dyn Store) -> T) -> T {
        let permit = WritePermit::new(Instant::now() + Duration::from_secs(3600), CancellationToken::new());
        let mut background = JoinSet::new();
        let kubernetes = Kubernetes::new(self.0.clone(), permit, None, &mut background);
        for secret in kubernetes.secret_api(NAMESPACE).list(&Default::default()).await.unwrap() {
            kubernetes.cache_secret(secret);
        }
        let server = Key::new(NAMESPACE, SERVER);
        let written = NAMES.map(|name| Key::new(NAMESPACE, name)).into();
        let secrets = kubernetes.secrets_for(&server, HashSet::new(), written).await;
        work(&SecretStore::new(&kubernetes, &server, &secrets)).await
    }
}

#[test]
#[ignore = "needs KUBEBUILDER_ASSETS"]
fn kubernetes_is_a_store() {
    let control_plane = ControlPlane::start();
    control_plane.kubectl(&["create", "namespace", NAMESPACE]).success();
    let kubeconfig = Kubeconfig::read_from(control_plane.kubeconfig("admin", "admin-token")).unwrap();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let config = kube::Config::from_custom_kubeconfig(kubeconfig, &KubeConfigOptions::default()).await.unwrap();
        check_store(&Cluster(config.try_into().unwrap())).await;
    });
}
