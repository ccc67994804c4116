//! Endpoints, logs, the audit trail and shutdown.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::kubernetes::{OperatorFixture, manifest};
use crate::support::{OPS_PASSWORD, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn it_logs_json_keeps_an_audit_trail_and_gives_up_the_lease_on_shutdown() {
    let mut fixture = OperatorFixture::bare(Server::new(), &["auditLog=true", "extraArgs={--lease-duration=1h}"]);
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.home.add_user("storefront", "permissions: [{actions: [read], targets: [a]}]");
    assert_eq!(["/healthz", "/readyz"].map(|path| fixture.operator().http(path).0), [200; 2]);
    assert_eq!(["changes_total", "server_ready", "leader"].map(|name| fixture.operator().metric(name)), [2, 1, 1]);
    let metrics = fixture.operator().http("/metrics").1;
    assert!(!metrics.contains("storefront"));
    let alerts = std::fs::read_to_string(format!("{}/chart/templates/alerts.yaml", crate::kubernetes::ROOT)).unwrap();
    for name in regex::Regex::new("manticore_auth_[a-z_]+").unwrap().find_iter(&alerts) {
        assert!(metrics.contains(&format!("\n{}", name.as_str())), "an alert uses {}", name.as_str());
    }

    let output = fixture.operator.take().unwrap().process.terminate().success();
    let lines = |text: &str| text.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
    assert!(lines(&output.stderr).iter().any(|line| line["change"] == "storefront: create user"));
    let trail = lines(&output.stdout);
    assert_eq!(trail.iter().map(|event| &event["type"]).collect::<Vec<_>>(), ["createUser", "grant"]);
    assert_eq!([&trail[0]["source"], &trail[0]["manifest"]["namespace"]], ["operator", &fixture.home.name]);

    fixture.operator = Some(fixture.release.start());
    fixture.home.add_user("next", "");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn no_secret_reaches_a_log_a_status_an_event_or_a_metric() {
    // The server asks for more than the manifest knows of, so it refuses one password itself.
    let fixture =
        OperatorFixture::bare(Server::builder().setting("auth_password_min_length", "10").start(), &["auditLog=true"]);
    let given = [("good", "Marker-'good\\-1"), ("weak", "Mark-2"), ("refused", "Marker-03")];
    for (name, password) in given {
        fixture.home.set_password(name, password);
    }
    fixture.home.set_secret("ca", &[("ca.crt", "Marker-not-a-certificate")]);
    fixture
        .home
        .apply_all(&given.map(|(name, _)| manifest("user", name, &format!("passwordSecretRef: {{name: {name}}}"))));
    fixture.home.apply("user", "generated", "token: {}");
    let endpoints = [fixture.manticore.endpoint()];
    for (fields, reason) in
        [("tls: {caSecretRef: {name: ca}}", "TlsFailed"), ("mode: Approve", "AwaitingApproval"), ("", "InSync")]
    {
        fixture.declare_server(&endpoints, fields);
        fixture.home.await_reason("server", "search", reason);
    }
    for (name, reason) in [("generated", "InSync"), ("weak", "PasswordRejected"), ("refused", "StatementFailed")] {
        fixture.home.await_reason("user", name, reason);
    }
    let generated = || ["password", "token"].map(|key| fixture.home.credential("generated", key));
    let first = generated();
    fixture.home.kubectl(&[
        "annotate",
        "mcuser",
        "generated",
        "manticore-auth.dev/rotate-token=1",
        "manticore-auth.dev/rotate-password=1",
    ]);
    eventually("both are rotated", || generated().iter().all(|secret| !first.contains(secret)));
    fixture.home.await_event("generated", "TokenChanged");
    fixture.home.set_password("admin", "Marker-wrong-admin");
    fixture.home.await_reason("server", "search", "WrongPassword");

    let process = &fixture.operator().process;
    let objects = fixture.home.kubectl(&["get", "manticore,events", "-o", "yaml"]);
    let everything = [process.stderr(), process.stdout(), fixture.operator().http("/metrics").1, objects].concat();
    assert!(everything.contains("DEBUG") && everything.contains("createUser"));
    let planted = given.iter().map(|(_, password)| *password).chain(["Marker", OPS_PASSWORD]).map(str::to_owned);
    for secret in planted.chain(first.clone()).chain(generated()) {
        assert!(
            !everything.contains(&secret) && !everything.contains(&BASE64_STANDARD.encode(&secret)),
            "{secret} leaked"
        );
    }
}
