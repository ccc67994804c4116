//! A control plane of its own, from `helm install` to `helm uninstall`.

use std::fs;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::kubernetes::{ControlPlane, Namespace, ROOT, Release};
use crate::support::{OPS_PASSWORD, Project, Server, eventually};

/// An example, pointed at the test's Manticore.
fn apply_example(control_plane: &ControlPlane, name: &str, manticore: &Server) {
    let text = fs::read_to_string(format!("{ROOT}/examples/kubernetes/{name}.yaml")).unwrap();
    let text = text.replace("manticore.search.svc:9306", &manticore.endpoint());
    control_plane.run("kubectl", &["apply", "-f", "-"], Some(&text)).success();
}

/// Runs the init container of the example's pod in `volume`, and then starts the server on the file that it wrote.
fn start_pod(volume: &Project) -> Server {
    let documents = serde_yaml::Deserializer::from_str(include_str!("../../examples/kubernetes/manticore.yaml"));
    let objects: Vec<_> = documents.map(|document| Value::deserialize(document).unwrap()).collect();
    fs::remove_dir_all(volume.path("secrets")).ok();
    volume.write("config/admin.yaml", objects[0]["data"]["admin.yaml"].as_str().unwrap());
    volume.write("secrets/search-admin/password", OPS_PASSWORD);
    let args =
        Vec::<String>::deserialize(&objects[2]["spec"]["template"]["spec"]["initContainers"][0]["args"]).unwrap();
    volume.command(args.iter().map(|arg| arg.replace("=/", "="))).success();
    Server::builder().auth_file(volume.path("var/lib/manticore/auth.json")).start()
}

fn install(control_plane: &ControlPlane, manticore: &Server, values: &[&str]) -> Release {
    let release = Release::install(control_plane, "manticore-auth", values);
    control_plane.kubectl(&["wait", "--for=condition=Established", "--timeout=60s", "-f", "crds"]).success();
    for namespace in ["search", "shop"] {
        control_plane.kubectl(&["create", "namespace", namespace]).success();
    }
    let password = format!("--from-literal=password={OPS_PASSWORD}");
    control_plane.kubectl(&["-n", "search", "create", "secret", "generic", "search-admin", &password]).success();
    apply_example(control_plane, "manticore", manticore);
    apply_example(control_plane, "server", manticore);
    apply_example(control_plane, "user", manticore);
    release
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_newcomer_gets_from_helm_install_to_a_login() {
    let control_plane = ControlPlane::start();
    let volume = Project::new();
    let manticore = start_pod(&volume);
    let release = install(&control_plane, &manticore, &["podDisruptionBudget.enabled=true"]);
    let [search, shop] = ["search", "shop"].map(|name| Namespace { name: name.into(), control_plane: &control_plane });
    assert_eq!(search.get("user", "storefront")["status"], json!({"observedGeneration": -1}));
    let _operator = release.start();
    apply_example(&control_plane, "tenant", &manticore);

    search.kubectl(&[
        "wait",
        "--for=condition=Ready",
        "--timeout=60s",
        "mcuser/storefront",
        "mcserver/search",
        "mcrole/catalogue-reader",
    ]);
    shop.kubectl(&["wait", "--for=condition=Ready", "--timeout=60s", "manticoreuser/checkout"]);
    let password = search.credential("storefront", "password");
    assert!(manticore.can("storefront", &password, "read", "products"));
    assert!(!manticore.can("storefront", &password, "write", "products"));
    assert_eq!(
        format!("{}:{}", search.credential("storefront", "host"), search.credential("storefront", "port")),
        manticore.endpoint()
    );
    assert!(manticore.bearer_works(&shop.credential("checkout", "token")));

    let table = search.kubectl(&["get", "manticore"]);
    let row = table.lines().find(|line| line.contains("/storefront")).unwrap();
    assert_eq!(
        row.split_whitespace().collect::<Vec<_>>()[1..6],
        ["True", "InSync", "storefront", "search", "storefront-manticore"]
    );
    assert!(search.kubectl(&["explain", "manticoreuser.spec.deletionPolicy"]).contains("Retain"));
    assert!(search.kubectl(&["describe", "mcserver", "search"]).contains("Undeclared Count"));
    // Argo CD compares the spec that it applied with the one that it reads.
    assert_eq!(search.get("user", "storefront")["spec"], json!({"roles": ["catalogue-reader"]}));
    for (spec, complaint) in
        [("state: Gone", "Unsupported value"), ("permissions: [{actions: [], targets: [a]}]", "at least 1")]
    {
        let refused = control_plane
            .run("kubectl", &["apply", "-f", "-"], Some(&crate::kubernetes::manifest("user", "bad", spec).to_string()))
            .exits(1);
        assert!(refused.stderr.contains(complaint), "{refused}");
    }

    let may = |request: &str| {
        let args: Vec<_> =
            ["auth", "can-i", "-n", "search", "--as", &release.account].into_iter().chain(request.split(' ')).collect();
        control_plane.kubectl(&args).status == 0
    };
    assert!(may("patch manticoreusers"));
    for request in [
        "get pods",
        "get configmaps",
        "patch manticoreservers",
        "create manticoreusers",
        "delete manticoreusers",
        "update leases",
    ] {
        assert!(!may(request), "{request}");
    }
    let refused: Vec<_> =
        control_plane.requests_by(&release.account).into_iter().filter(|request| request.ends_with(" 403")).collect();
    assert_eq!(refused, [""; 0]);

    // The operator does not know the new pod's address, so this is the init container's doing alone.
    drop(manticore);
    let manticore = start_pod(&volume);
    assert!(manticore.can("storefront", &password, "read", "products"));
    assert!(manticore.bearer_works(&shop.credential("checkout", "token")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_crds_follow_an_upgrade_and_everything_survives_an_outage_and_an_uninstall() {
    let mut control_plane = ControlPlane::start();
    let volume = Project::new();
    let manticore = start_pod(&volume);
    let release = install(&control_plane, &manticore, &[]);
    let operator = release.start();
    let search = |control_plane: &ControlPlane, act: &dyn Fn(&Namespace)| {
        act(&Namespace { name: "search".into(), control_plane })
    };
    search(&control_plane, &|search| drop(search.await_reason("user", "storefront", "InSync")));

    control_plane.kill_apiserver();
    operator.process.wait_for("lost the Lease");
    eventually("the operator is not ready", || operator.http("/readyz").0 == 503);
    assert_eq!((operator.http("/healthz").0, operator.metric("leader")), (200, 0));
    manticore.sql("reconciler", OPS_PASSWORD, "REVOKE read ON 'products' FROM 'storefront'").unwrap();
    control_plane.start_apiserver();
    search(&control_plane, &|search| {
        search.add_user("late", "");
        eventually("the drift is corrected", || {
            manticore.can("storefront", &search.credential("storefront", "password"), "read", "products")
        });
    });

    let newer = tempfile::tempdir().unwrap();
    assert!(
        std::process::Command::new("cp")
            .arg("-r")
            .arg(format!("{ROOT}/chart"))
            .arg(newer.path())
            .status()
            .unwrap()
            .success()
    );
    let chart = newer.path().join("chart");
    let crds = newer.path().join("chart/files/crds.yaml");
    fs::write(&crds, fs::read_to_string(&crds).unwrap().replace("- Retain\n", "- Retain\n                - Archive\n"))
        .unwrap();
    control_plane.helm(&["upgrade", "manticore-auth", chart.to_str().unwrap(), "-n", "manticore-auth"]).success();

    // The newer CRD lets in a value that this release of the operator cannot read.
    search(&control_plane, &|search| {
        let unreadable = crate::kubernetes::manifest("user", "storefront", "deletionPolicy: Archive").to_string();
        eventually("the new CRD is served", || {
            control_plane.run("kubectl", &["apply", "-n", "search", "-f", "-"], Some(&unreadable)).status == 0
        });
        assert!(search.await_reason("user", "storefront", "InvalidSpec").contains("spec.deletionPolicy"));
        search.kubectl(&["patch", "mcserver", "search", "--type=merge", "-p", r#"{"spec": {"prune": true}}"#]);
        search.add_user("later", "");
        assert!(manticore.can("storefront", &search.credential("storefront", "password"), "read", "products"));
    });

    operator.process.terminate().success();
    control_plane.helm(&["uninstall", "manticore-auth", "-n", "manticore-auth"]).success();
    assert!(control_plane.api.get("manticore-auth", "deployments", "manticore-auth").is_null());
    assert_eq!(control_plane.api.list("search", "manticoreusers").len(), 3);
}
