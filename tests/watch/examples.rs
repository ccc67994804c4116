//! The commands of the systemd unit and the StatefulSet, with their paths moved into a folder.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use serde::Deserialize;
use serde_json::Value;

use crate::fixture::PASSWORD;
use crate::support::{Project, Server, eventually};

const AUTH_FILE: &str = "var/lib/manticore/auth.json";

/// The ConfigMap's manifests, and the pod.
fn stateful_set() -> (String, Value) {
    let documents = serde_yaml::Deserializer::from_str(include_str!("../../examples/statefulset/search.yaml"));
    let objects: Vec<_> = documents.map(|document| Value::deserialize(document).unwrap()).collect();
    (objects[0]["data"]["access.yaml"].as_str().unwrap().into(), objects[3]["spec"]["template"]["spec"].clone())
}

/// `first` must let a server start, and `then` must keep it true.
fn bootstraps_and_keeps_true([first, then]: [Vec<String>; 2], manifests: &str, secrets: &str) {
    let project = Project::new();
    let access = stateful_set().0;
    project.write(format!("{manifests}/access.yaml"), &access).write("var/log/manticore-auth/.keep", "");
    for name in ["reconciler", "storefront"] {
        project.write(format!("{secrets}/{name}/password"), PASSWORD);
    }
    let prepare = |args: &[String], endpoint: &str| {
        let words = args.iter().flat_map(|arg| arg.split('='));
        project.prepare(words.map(|word| match word {
            "127.0.0.1:9306" => endpoint,
            _ if word.ends_with(":9464") => "0",
            _ => word.trim_start_matches('/'),
        }))
    };
    prepare(&first, "").run().success();
    fs::set_permissions(project.path(AUTH_FILE), Permissions::from_mode(0o660)).unwrap();
    prepare(&first, "").run().success();

    let server = Server::builder().auth_file(project.path(AUTH_FILE)).start();
    assert!(server.can("storefront", PASSWORD, "read", "products"));
    let sidecar = prepare(&then, &server.endpoint()).spawn();
    sidecar.wait_for("in sync");
    project.write(format!("{manifests}/access.yaml"), access.replace("products", "orders"));
    project.write(format!("{secrets}/reconciler/password"), "Another-pass-2");
    eventually("both changes arrive", || {
        server.can("storefront", PASSWORD, "read", "orders") && server.logs_in("reconciler", "Another-pass-2")
    });
    sidecar.terminate().success();
}

#[test]
fn the_init_container_and_the_sidecar() {
    let pod = stateful_set().1;
    let args = [&pod["initContainers"][0], &pod["containers"][1]]
        .map(|container| Vec::deserialize(&container["args"]).unwrap());
    bootstraps_and_keeps_true(args, "manifests", "secrets");
}

#[test]
fn a_typo_stops_the_init_container_only_while_there_is_no_auth_file() {
    let (access, pod) = stateful_set();
    let args = Vec::<String>::deserialize(&pod["initContainers"][0]["args"]).unwrap();
    let project = Project::new();
    let start_pod = |manifests: &str| {
        // The secrets' folder is in memory, so each pod has a new one.
        fs::remove_dir_all(project.path("secrets")).ok();
        project.write("secrets/reconciler/password", PASSWORD).write("secrets/storefront/password", PASSWORD);
        project.write("manifests/access.yaml", manifests);
        project.command(args.iter().map(|arg| arg.replace("=/", "=")))
    };
    let typo = access.replace("[read]", "[raed]");
    start_pod(&typo).exits(1).says("raed");
    start_pod(&access).success();

    fs::set_permissions(project.path(AUTH_FILE), Permissions::from_mode(0o660)).unwrap();
    start_pod(&typo).success().says("raed");
    assert!(Server::builder().auth_file(project.path(AUTH_FILE)).start().can(
        "storefront",
        PASSWORD,
        "read",
        "products"
    ));

    let disabled = "passwordSecretRef: {name: storefront}\n  state: Disabled";
    start_pod(&typo.replace("passwordSecretRef: {name: storefront}", disabled)).success();
    let server = Server::builder().auth_file(project.path(AUTH_FILE)).start();
    assert!(server.logs_in("reconciler", PASSWORD));
    assert!(!server.can("storefront", PASSWORD, "read", "products"));
}

#[test]
fn the_systemd_unit() {
    let unit = include_str!("../../examples/systemd/manticore-auth.service").replace("\\\n", "");
    let commands = ["ExecStartPre=", "ExecStart="].map(|key| {
        let line = unit.lines().find(|line| line.starts_with(key)).unwrap();
        line.split_whitespace().skip(1).map(str::to_owned).collect()
    });
    bootstraps_and_keeps_true(commands, "etc/manticore-auth", "var/lib/manticore-auth");
}

#[test]
fn the_stateful_set_opens_its_http_listener_only_to_its_own_pods() {
    let documents = serde_yaml::Deserializer::from_str(include_str!("../../examples/statefulset/search.yaml"));
    let objects: Vec<_> = documents.map(|document| Value::deserialize(document).unwrap()).collect();
    let configuration = objects[1]["data"]["manticore.conf"].as_str().unwrap();
    let listeners: Vec<_> = configuration.lines().filter_map(|line| line.trim().strip_prefix("listen = ")).collect();
    assert_eq!(listeners, ["9306:mysql41", "9312", "127.0.0.1:9318:http"]);
    let tested = include_str!("../../examples/searchd/nginx.conf").lines();
    let directives: Vec<_> = tested.filter(|line| !line.is_empty() && !line.trim().starts_with('#')).collect();
    assert_eq!(Vec::from_iter(objects[1]["data"]["nginx.conf"].as_str().unwrap().lines()), directives);
    assert!(configuration.contains("--skip=manticoresoftware/buddy-plugin-cli-table"));
    let policy = &objects.iter().find(|object| object["kind"] == "NetworkPolicy").unwrap()["spec"];
    let pods = &objects[3]["spec"]["selector"];
    assert_eq!(policy["podSelector"], *pods);
    let rules = policy["ingress"].as_array().unwrap().iter();
    let sources: Vec<_> =
        rules.filter(|rule| rule["ports"].to_string().contains("9312")).map(|rule| &rule["from"]).collect();
    assert_eq!(sources, [&serde_json::json!([{"podSelector": pods}])]);
}
