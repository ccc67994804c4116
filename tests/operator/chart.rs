//! The CRDs and the chart as files.

use std::fs;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::kubernetes::{ControlPlane, ROOT, tool};
use crate::support::Project;
use crate::support::process::{Output, Running};

fn documents(text: &str) -> Vec<Value> {
    serde_yaml::Deserializer::from_str(text).map(|document| Value::deserialize(document).unwrap()).collect()
}

fn helm(args: &[&str]) -> Output {
    let home = tempfile::tempdir().unwrap();
    Running::spawn(tool("helm").env("HOME", home.path()).args(args), None).wait()
}

fn render(values: &str) -> Vec<Value> {
    documents(&helm(&["template", "auth", "chart", "--namespace", "ops", "--set", values]).success().stdout)
}

#[test]
fn the_saved_crds_are_current() {
    let printed = Project::new().command(["crds"]).success().stdout;
    for file in ["crds/crds.yaml", "chart/files/crds.yaml"] {
        let saved = fs::read_to_string(format!("{ROOT}/{file}")).unwrap();
        assert!(saved == printed, "{file} is stale: cargo run -q -- crds | tee crds/crds.yaml > chart/files/crds.yaml");
    }
}

#[test]
fn every_field_is_described_and_no_spec_has_a_default_or_a_rule_that_old_api_servers_refuse() {
    fn check(schema: &Value, path: &str) {
        let known =
            ["type", "description", "properties", "items", "additionalProperties", "required", "enum", "format"];
        for keyword in schema.as_object().unwrap().keys() {
            let is_bound = keyword.starts_with("min") || keyword.starts_with("max");
            assert!(known.contains(&keyword.as_str()) || is_bound || path == "status", "{path} has {keyword}");
        }
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            assert!(field["description"].is_string(), "{path}.{name} has no description");
            check(field, &format!("{path}.{name}"));
        }
        if let Some(items) = schema.get("items") {
            check(items, &format!("{path}[]"));
        }
    }
    let crds = documents(&Project::new().command(["crds"]).success().stdout);
    assert_eq!(crds.len(), 5);
    for crd in crds {
        for part in ["spec", "status"] {
            check(&crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"][part], part);
        }
    }
}

#[test]
fn the_chart_has_the_version_of_the_crate() {
    let chart = &documents(&fs::read_to_string(format!("{ROOT}/chart/Chart.yaml")).unwrap())[0];
    assert_eq!([&chart["version"], &chart["appVersion"]], [env!("CARGO_PKG_VERSION"); 2]);
}

#[test]
fn the_examples_are_valid() {
    Project::new().command(["validate", "-f", &format!("{ROOT}/examples/kubernetes")]).success();
}

#[test]
fn without_kubernetes_the_operator_says_what_to_set() {
    assert!(Project::new().command(["operator"]).exits(1).stderr.contains("KUBECONFIG"));
}

#[test]
#[ignore = "needs helm (KUBEBUILDER_ASSETS)"]
fn the_chart_lints_and_refuses_wrong_values() {
    helm(&["lint", "--strict", "chart"]).success();
    for wrong in ["replica=2", "logLevel=loud", "watchNamespaces=search", "image.digest=latest"] {
        assert!(helm(&["template", "chart", "--set", wrong]).exits(1).stderr.contains("schema"), "{wrong}");
    }
}

#[test]
#[ignore = "needs helm (KUBEBUILDER_ASSETS)"]
fn the_pod_is_restricted_and_has_probes_and_resources() {
    let objects = render("replicas=2,nodeSelector.disk=fast");
    let pod = &objects.iter().find(|object| object["kind"] == "Deployment").unwrap()["spec"]["template"]["spec"];
    let container = &pod["containers"][0];
    assert_eq!(pod["securityContext"], json!({"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}}));
    assert_eq!(
        container["securityContext"],
        json!({"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}, "readOnlyRootFilesystem": true})
    );
    let paths = ["livenessProbe", "readinessProbe"].map(|probe| &container[probe]["httpGet"]["path"]);
    assert_eq!(paths, ["/healthz", "/readyz"]);
    assert!(container["resources"]["limits"]["memory"].is_string());
    assert!(pod["volumes"].is_null());
    assert_eq!(pod["nodeSelector"], json!({"disk": "fast"}));
}

#[test]
#[ignore = "needs helm (KUBEBUILDER_ASSETS)"]
fn options_add_their_objects_and_watched_namespaces_need_no_cluster_role() {
    let has = |objects: &[Value], kind: &str| objects.iter().any(|object| object["kind"] == kind);
    let plain = render("replicas=1");
    let full = render(
        "dashboard.enabled=true,serviceMonitor.enabled=true,alerts.enabled=true,podDisruptionBudget.enabled=true,watchNamespaces={a,b},rbac.clusterRoles=false",
    );
    for kind in ["ServiceMonitor", "PrometheusRule", "PodDisruptionBudget", "ConfigMap"] {
        assert!(has(&full, kind), "{kind}");
        assert!(!has(&plain, kind), "{kind}");
    }
    assert!(has(&plain, "ClusterRoleBinding"));
    assert!(!has(&full, "ClusterRole"));
    assert!(!has(&full, "ClusterRoleBinding"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_api_server_takes_every_example() {
    let control_plane = ControlPlane::shared();
    for folder in ["quickstart", "review/before", "review/after", "statefulset"] {
        control_plane.kubectl(&["apply", "--dry-run=server", "-f", &format!("examples/{folder}")]).success();
    }
}

/// `helm upgrade --reuse-values` takes the old chart's defaults, which have no `dashboard`.
#[test]
#[ignore = "needs helm (KUBEBUILDER_ASSETS)"]
fn the_chart_renders_with_the_values_of_the_first_release() {
    assert_eq!(render("dashboard=null"), render("dashboard.enabled=false"));
}

#[test]
#[ignore = "needs helm (KUBEBUILDER_ASSETS)"]
fn the_dashboard_arrives_whole_with_the_label_that_grafana_looks_for() {
    let objects = render("dashboard.enabled=true");
    let config_map = objects.iter().find(|object| object["kind"] == "ConfigMap").unwrap();
    assert_eq!(config_map["metadata"]["labels"]["grafana_dashboard"], "1");
    let dashboard: Value = serde_json::from_str(config_map["data"]["manticore-auth.json"].as_str().unwrap()).unwrap();
    let saved = fs::read_to_string(format!("{ROOT}/chart/files/dashboard.json")).unwrap();
    assert_eq!(dashboard, serde_json::from_str::<Value>(&saved).unwrap());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn installing_over_crds_that_kubectl_applied_says_what_to_do() {
    let install = ["install", "second", "./chart", "--namespace", "second-release", "--create-namespace"];
    ControlPlane::shared().helm(&install).exits(1).says("crds.install=false");
}

#[test]
#[ignore = "needs helm (KUBEBUILDER_ASSETS)"]
fn the_admission_policies_come_with_the_crds_where_the_cluster_has_them() {
    const API: &str = "admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy";
    for (api, values, expected) in [
        (API, "replicas=1", 5),
        (API, "admissionPolicies=null", 5),
        ("v1", "replicas=1", 0),
        (API, "crds.install=false", 0),
        (API, "admissionPolicies.enabled=false", 0),
        (API, "crds.install=false,admissionPolicies.enabled=true", 5),
    ] {
        let objects = documents(&helm(&["template", "chart", "--api-versions", api, "--set", values]).success().stdout);
        let policies = objects.iter().filter(|object| object["kind"] == "ValidatingAdmissionPolicy");
        assert_eq!(policies.count(), expected, "{api} {values}");
    }
}
