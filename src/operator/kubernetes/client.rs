//! The client for the API server.

use kube::api::{Api, ApiResource, DynamicObject};

use crate::diagnostic::Diagnostic;
use crate::manifest::kinds::{API_VERSION, GROUP, Kind};
use crate::operator::resource::{VERSION, plural};

/// Uses the kubeconfig, or else the pod's ServiceAccount.
pub async fn connect() -> Result<kube::Client, Diagnostic> {
    // The errors are not shown, because they may quote the kubeconfig, which holds credentials.
    let config = kube::Config::infer().await.map_err(|_| {
        let help = "run in a pod with a ServiceAccount token, or set KUBECONFIG to a file that `kubectl` can use";
        Diagnostic::of_command("there is no usable Kubernetes configuration", help)
    })?;
    kube::Client::try_from(config).map_err(|error| match error {
        kube::Error::ProxyProtocolDisabled { .. } | kube::Error::ProxyProtocolUnsupported { .. } => {
            let help =
                "use an HTTP proxy in HTTPS_PROXY or the kubeconfig's `proxy-url`, or add the API server to NO_PROXY";
            Diagnostic::of_command("the API server cannot be reached through a proxy of this kind", help)
        }
        _ => Diagnostic::of_command(
            "the certificates or credentials of the Kubernetes configuration cannot be used",
            "check that `kubectl` works with the same KUBECONFIG",
        ),
    })
}

/// Untyped, since one object that does not parse would end a typed watch for all.
pub(super) fn api(client: &kube::Client, kind: Kind, namespace: Option<&str>) -> Api<DynamicObject> {
    let resource = ApiResource {
        group: GROUP.into(),
        version: VERSION.into(),
        api_version: API_VERSION.into(),
        kind: kind.as_str().into(),
        plural: plural(kind).into(),
    };
    match namespace {
        Some(namespace) => Api::namespaced_with(client.clone(), namespace, &resource),
        None => Api::all_with(client.clone(), &resource),
    }
}
