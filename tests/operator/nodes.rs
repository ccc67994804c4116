//! Several nodes, and TLS.

use serde_json::json;

use crate::kubernetes::OperatorFixture;
use crate::support::tls::Authority;
use crate::support::{Cluster, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_node_that_was_down_for_a_rotation_is_named_and_catches_up() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let mut cluster = Cluster::new(3);
    fixture.declare_server(&cluster.endpoints(), "interval: 1h");
    fixture.search.add_user("app", "token: {}");
    let old = fixture.search.credential("app", "password");
    assert!(cluster.nodes.iter().all(|node| node.bearer_works(&fixture.search.credential("app", "token"))));

    cluster.stop(2);
    fixture.search.annotate("app", "rotate-password=1");
    assert!(fixture.search.await_reason("server", "search", "Unreachable").contains(&cluster.nodes[2].endpoint()));
    let nodes = fixture.search.get("server", "search")["status"]["nodes"].clone();
    let reachable: Vec<_> =
        nodes.as_array().unwrap().iter().map(|node| (node["reachable"] == true, node["error"].is_string())).collect();
    assert_eq!(reachable, [(true, false), (true, false), (false, true)]);
    eventually("the others have the new password", || cluster.nodes[..2].iter().all(|node| !node.logs_in("app", &old)));

    cluster.start(2);
    fixture.search.await_reason("server", "search", "InSync");
    let new = fixture.search.credential("app", "password");
    for node in &cluster.nodes {
        assert!(node.logs_in("app", &new));
        assert!(!node.logs_in("app", &old));
    }
    fixture.search.annotate("app", "rotate-token=1");
    fixture.search.await_reason("user", "app", "TokenNotShared");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_pending_plan_tells_the_nodes_apart() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let second = Server::new();
    second.admin("CREATE USER 'app' IDENTIFIED BY 'By-hand-123'");
    fixture.search.apply("user", "app", "state: Absent");
    fixture.declare_server(&[fixture.manticore.endpoint(), second.endpoint()], "mode: Observe");
    fixture.search.await_reason("server", "search", "OutOfSync");
    let status = &fixture.search.get("server", "search")["status"];
    assert_eq!(status["plan"]["changes"], json!([format!("app: drop user, on {}", second.endpoint())]));
    assert_eq!([&status["nodes"][0]["pendingChanges"], &status["nodes"][1]["pendingChanges"]], [0, 1]);
}

/// A test cannot change DNS, so the node leaves the list of addresses by way of `endpoints`.
#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn with_resolve_all_a_deletion_reaches_a_node_that_had_vanished() {
    let mut fixture = OperatorFixture::without_server(Server::new(), &[]);
    let second = Server::new();
    let both = [fixture.manticore.endpoint(), second.endpoint()];
    fixture.declare_server(&both, "resolveAll: true");
    fixture.search.add_user("app", "");
    fixture.declare_server(&both[..1], "resolveAll: true");
    fixture.search.await_reason("server", "search", "InSync");
    fixture.search.delete("user", "app");
    assert_eq!(fixture.search.get("server", "search")["status"]["missingNodes"]["dropped"], json!(["app"]));
    assert_eq!(second.users(), ["admin", "app", "ops"]);

    fixture.stop_operator();
    fixture.declare_server(&both, "resolveAll: true");
    fixture.start_operator();
    fixture.search.await_reason("server", "search", "InSync");
    assert_eq!(second.users(), ["admin", "ops"]);
    assert!(fixture.search.get("server", "search")["status"]["missingNodes"].is_null());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn tls_takes_its_certificates_from_secrets() {
    let authority = Authority::generate();
    let fixture =
        OperatorFixture::without_server(Server::builder().tls(authority.server(&["search.example"])).start(), &[]);
    let client = authority.client("operator");
    fixture.search.set_secret("client", &[("tls.crt", &client.cert), ("tls.key", &client.key)]);
    fixture.search.set_secret("ca", &[("ca.crt", &Authority::generate().pem())]);
    let tls = "tls: {caSecretRef: {name: ca}, clientCertSecretRef: {name: client}, serverName: search.example}";
    fixture.declare_server(&[fixture.manticore.endpoint()], tls);
    fixture.search.await_reason("server", "search", "TlsFailed");
    fixture.search.set_secret("ca", &[("ca.crt", &authority.pem())]);
    fixture.search.add_user("app", "");
}
