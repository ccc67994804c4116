//! Direct requests as the control plane's administrator, for polling and bulk work where `kubectl` is too slow to start.

use std::path::Path;

use futures::{StreamExt, stream};
use kube::api::{GetParams, ListParams, Patch, PatchParams, PostParams};
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::core::Request;
use serde_json::Value;
use tokio::runtime::Runtime;

pub struct Api {
    client: kube::Client,
    runtime: Runtime,
}

impl Api {
    pub fn new(kubeconfig: &Path) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let client = runtime.block_on(async {
            let file = Kubeconfig::read_from(kubeconfig).unwrap();
            kube::Config::from_custom_kubeconfig(file, &KubeConfigOptions::default()).await.unwrap().try_into().unwrap()
        });
        Self { client, runtime }
    }

    pub fn is_ready(&self) -> bool {
        let request = Request::new("").get("readyz", &GetParams::default()).unwrap();
        self.runtime.block_on(self.client.request_text(request)).is_ok()
    }

    /// Null for an object that does not exist.
    #[track_caller]
    pub fn get(&self, namespace: &str, plural: &str, name: &str) -> Value {
        let request = collection(namespace, plural).get(name, &GetParams::default()).unwrap();
        match self.runtime.block_on(self.client.request(request)) {
            Err(kube::Error::Api(status)) if status.code == 404 => Value::Null,
            answer => answer.unwrap(),
        }
    }

    #[track_caller]
    pub fn list(&self, namespace: &str, plural: &str) -> Vec<Value> {
        let request = collection(namespace, plural).list(&ListParams::default()).unwrap();
        let mut list: Value = self.runtime.block_on(self.client.request(request)).unwrap();
        serde_json::from_value(list["items"].take()).unwrap()
    }

    #[allow(dead_code, reason = "for the benchmark")]
    pub fn create_all(&self, namespace: &str, plural: &str, objects: impl IntoIterator<Item = Value>) {
        let create = async |object: Value| {
            let request = collection(namespace, plural).create(&PostParams::default(), object.to_string().into());
            self.client.request_text(request.unwrap()).await.unwrap();
        };
        self.runtime.block_on(stream::iter(objects).for_each_concurrent(4, create));
    }

    /// The API server's message, if it refuses the object in a dry run.
    #[allow(dead_code, reason = "the benchmark does not use it")]
    pub fn refusal_to_create(&self, namespace: &str, plural: &str, object: &Value) -> Option<String> {
        let dry_run = PostParams { dry_run: true, ..PostParams::default() };
        let request = collection(namespace, plural).create(&dry_run, object.to_string().into()).unwrap();
        match self.runtime.block_on(self.client.request_text(request)) {
            Err(kube::Error::Api(status)) if status.code == 422 => Some(status.message),
            answer => answer.map(|_| None).unwrap(),
        }
    }

    #[allow(dead_code, reason = "for the benchmark")]
    pub fn patch(&self, namespace: &str, plural: &str, name: &str, patch: &Value) {
        let request = collection(namespace, plural).patch(name, &PatchParams::default(), &Patch::Merge(patch));
        self.runtime.block_on(self.client.request_text(request.unwrap())).unwrap();
    }

    #[track_caller]
    pub fn patch_status(&self, namespace: &str, plural: &str, name: &str, patch: &Value) {
        let request = collection(namespace, plural).patch_subresource(
            "status",
            name,
            &PatchParams::default(),
            &Patch::Merge(patch),
        );
        self.runtime.block_on(self.client.request_text(request.unwrap())).unwrap();
    }
}

fn collection(namespace: &str, plural: &str) -> Request {
    let group = match plural {
        "deployments" => "apis/apps/v1",
        "leases" => "apis/coordination.k8s.io/v1",
        _ if plural.starts_with("manticore") => "apis/manticore-auth.dev/v1alpha1",
        _ => "api/v1",
    };
    Request::new(format!("/{group}/namespaces/{namespace}/{plural}"))
}
