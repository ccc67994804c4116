//! Endpoints, logs, the audit trail and shutdown.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::kubernetes::{OperatorFixture, manifest};
use crate::support::{OPS_PASSWORD, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn it_logs_json_keeps_an_audit_trail_and_gives_up_the_lease_on_shutdown() {
    let mut fixture =
        OperatorFixture::without_server(Server::new(), &["auditLog=true", "extraArgs={--lease-duration=1h}"]);
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.search.add_user("storefront", "permissions: [{actions: [read], targets: [a]}]");
    assert_eq!(["/healthz", "/readyz"].map(|path| fixture.operator().http(path).0), [200; 2]);
    assert_eq!(["changes_total", "server_ready", "leader"].map(|name| fixture.operator().metric(name)), [2, 1, 1]);
    let now = u64::try_from(jiff::Timestamp::now().as_second()).unwrap();
    crate::support::eventually("a pass is due later", || fixture.operator().metric("pass_due_timestamp_seconds") > now);
    assert_eq!(fixture.operator().metric("ready"), 1);
    let metrics = fixture.operator().http("/metrics").1;
    assert!(!metrics.contains("storefront"));
    let metric_name = regex::Regex::new("manticore_auth_[a-z_]+").unwrap();
    for file in ["templates/alerts.yaml", "files/dashboard.json"] {
        let text = std::fs::read_to_string(format!("{}/chart/{file}", crate::kubernetes::ROOT)).unwrap();
        let names: Vec<_> = metric_name.find_iter(&text).collect();
        assert!(names.len() > 4, "{file}");
        for name in names.iter().map(regex::Match::as_str) {
            let is_exported = metrics.lines().any(|line| line.split(['{', ' ']).next() == Some(name));
            assert!(is_exported, "{file} uses {name}");
        }
    }

    let output = fixture.operator.take().unwrap().process.terminate().success();
    let lines = |text: &str| text.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
    let change = lines(&output.stderr).into_iter().find(|line| line["change"] == "storefront: create user").unwrap();
    assert_eq!(change["spans"][0]["server"], format!("{}/search", fixture.search.name));
    let trail = lines(&output.stdout);
    assert_eq!(trail.iter().map(|event| &event["type"]).collect::<Vec<_>>(), ["createUser", "grant"]);
    assert_eq!([&trail[0]["source"], &trail[0]["manifest"]["namespace"]], ["operator", &fixture.search.name]);

    fixture.start_operator();
    fixture.search.add_user("next", "serverRef: {name: search}");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn no_secret_reaches_a_log_a_status_an_event_or_a_metric() {
    // The server asks for more than the manifest knows of, so it refuses one password itself.
    let fixture = OperatorFixture::without_server(
        Server::builder().setting("auth_password_min_length", "10").start(),
        &["auditLog=true"],
    );
    let given = [("good", "Marker-'good\\-1"), ("weak", "Mark-2"), ("refused", "Marker-03")];
    for (name, password) in given {
        fixture.search.set_password(name, password);
    }
    fixture.search.set_secret("ca", &[("ca.crt", "Marker-not-a-certificate")]);
    fixture
        .search
        .apply_all(&given.map(|(name, _)| manifest("user", name, &format!("passwordSecretRef: {{name: {name}}}"))));
    fixture.search.apply("user", "generated", "token: {}");
    let endpoints = [fixture.manticore.endpoint()];
    for (fields, reason) in
        [("tls: {caSecretRef: {name: ca}}", "TlsFailed"), ("mode: Approve", "AwaitingApproval"), ("", "InSync")]
    {
        fixture.declare_server(&endpoints, fields);
        fixture.search.await_reason("server", "search", reason);
    }
    for (name, reason) in [("generated", "InSync"), ("weak", "PasswordRejected"), ("refused", "StatementFailed")] {
        fixture.search.await_reason("user", name, reason);
    }
    let generated = || ["password", "token"].map(|key| fixture.search.credential("generated", key));
    let first = generated();
    fixture.search.kubectl(&[
        "annotate",
        "mcuser",
        "generated",
        "manticore-auth.dev/rotate-token=1",
        "manticore-auth.dev/rotate-password=1",
    ]);
    eventually("both are rotated", || generated().iter().all(|secret| !first.contains(secret)));
    fixture.search.await_event("generated", "TokenChanged");
    fixture.search.set_password("admin", "Marker-wrong-admin");
    fixture.search.await_reason("server", "search", "WrongPassword");

    let process = &fixture.operator().process;
    let objects = fixture.search.kubectl(&["get", "manticore,events", "-o", "yaml"]);
    let everything = [process.stderr(), process.stdout(), fixture.operator().http("/metrics").1, objects].concat();
    assert!(everything.contains("DEBUG"));
    assert!(everything.contains("createUser"));
    let planted = given.iter().map(|(_, password)| *password).chain(["Marker", OPS_PASSWORD]).map(str::to_owned);
    for secret in planted.chain(first.clone()).chain(generated()) {
        assert!(
            !everything.contains(&secret) && !everything.contains(&BASE64_STANDARD.encode(&secret)),
            "{secret} leaked"
        );
    }
}
