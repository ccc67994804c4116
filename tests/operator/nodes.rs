//! Several nodes, and TLS.

use serde_json::json;

use crate::kubernetes::OperatorFixture;
use crate::support::tls::Authority;
use crate::support::{Cluster, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_node_that_was_down_for_a_rotation_is_named_and_catches_up() {
    let (fixture, mut cluster) = (OperatorFixture::bare(Server::new(), &[]), Cluster::new(3));
    fixture.declare_server(&cluster.endpoints(), "interval: 1h");
    fixture.home.add_user("app", "token: {}");
    let old = fixture.home.credential("app", "password");
    assert!(cluster.nodes.iter().all(|node| node.bearer_works(&fixture.home.credential("app", "token"))));

    cluster.stop(2);
    fixture.home.kubectl(&["annotate", "mcuser", "app", "manticore-auth.dev/rotate-password=1"]);
    assert!(fixture.home.await_reason("server", "search", "Unreachable").contains(&cluster.nodes[2].endpoint()));
    let nodes = fixture.home.get("server", "search")["status"]["nodes"].clone();
    let reachable: Vec<_> =
        nodes.as_array().unwrap().iter().map(|node| (node["reachable"] == true, node["error"].is_string())).collect();
    assert_eq!(reachable, [(true, false), (true, false), (false, true)]);
    eventually("the others have the new password", || cluster.nodes[..2].iter().all(|node| !node.logs_in("app", &old)));

    cluster.start(2);
    fixture.home.await_reason("server", "search", "InSync");
    let new = fixture.home.credential("app", "password");
    assert!(cluster.nodes.iter().all(|node| node.logs_in("app", &new) && !node.logs_in("app", &old)));
    fixture.home.kubectl(&["annotate", "mcuser", "app", "manticore-auth.dev/rotate-token=1"]);
    fixture.home.await_reason("user", "app", "TokenNotShared");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_pending_plan_tells_the_nodes_apart() {
    let (fixture, second) = (OperatorFixture::bare(Server::new(), &[]), Server::new());
    second.admin("CREATE USER 'app' IDENTIFIED BY 'By-hand-123'");
    fixture.home.apply("user", "app", "state: Absent");
    fixture.declare_server(&[fixture.manticore.endpoint(), second.endpoint()], "mode: Observe");
    fixture.home.await_reason("server", "search", "OutOfSync");
    let status = &fixture.home.get("server", "search")["status"];
    assert_eq!(status["plan"]["changes"], json!([format!("app: drop user, on {}", second.endpoint())]));
    assert_eq!([&status["nodes"][0]["pendingChanges"], &status["nodes"][1]["pendingChanges"]], [0, 1]);
}

/// A test cannot change DNS, so the node leaves the list of addresses by way of `endpoints`.
#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn with_resolve_all_a_deletion_reaches_a_node_that_had_vanished() {
    let (mut fixture, second) = (OperatorFixture::bare(Server::new(), &[]), Server::new());
    let both = [fixture.manticore.endpoint(), second.endpoint()];
    fixture.declare_server(&both, "resolveAll: true");
    fixture.home.add_user("app", "");
    fixture.declare_server(&both[..1], "resolveAll: true");
    fixture.home.await_reason("server", "search", "InSync");
    fixture.home.delete("user", "app");
    assert_eq!(fixture.home.get("server", "search")["status"]["missingNodes"]["dropped"], json!(["app"]));
    assert_eq!(second.users(), ["admin", "app", "ops"]);

    fixture.operator.take().unwrap().process.terminate().success();
    fixture.declare_server(&both, "resolveAll: true");
    fixture.operator = Some(fixture.release.start());
    fixture.home.await_reason("server", "search", "InSync");
    assert_eq!(second.users(), ["admin", "ops"]);
    assert!(fixture.home.get("server", "search")["status"]["missingNodes"].is_null());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn tls_takes_its_certificates_from_secrets() {
    let authority = Authority::generate();
    let fixture = OperatorFixture::bare(Server::builder().tls(authority.server(&["search.example"])).start(), &[]);
    let client = authority.client("operator");
    fixture.home.set_secret("client", &[("tls.crt", &client.cert), ("tls.key", &client.key)]);
    fixture.home.set_secret("ca", &[("ca.crt", &Authority::generate().pem())]);
    let tls = "tls: {caSecretRef: {name: ca}, clientCertSecretRef: {name: client}, serverName: search.example}";
    fixture.declare_server(&[fixture.manticore.endpoint()], tls);
    fixture.home.await_reason("server", "search", "TlsFailed");
    fixture.home.set_secret("ca", &[("ca.crt", &authority.pem())]);
    fixture.home.add_user("app", "");
}
