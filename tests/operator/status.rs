//! What people and pipelines read from a resource.

use crate::kubernetes::{OperatorFixture, READ_A, read};
use crate::support::tls::Authority;
use crate::support::{Fault, Nth, OPS_PASSWORD, Proxy, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn kubectl_get_shows_the_username_and_the_server_before_there_is_an_account() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    fixture.search.apply("user", "app", "username: shop, serverRef: {name: later}, expiresAt: '2099-01-01T00:00:00Z'");
    fixture.search.await_reason("user", "app", "ServerNotFound");
    let table = fixture.search.kubectl(&["get", "mcuser", "--no-headers"]);
    let columns: Vec<_> = table.split_whitespace().collect();
    assert_eq!(columns[..6], ["app", "False", "ServerNotFound", "shop", "later", "2099-01-01T00:00:00Z"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_role_is_ready_only_once_its_change_is_live() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    fixture.declare_server(&[proxy.endpoint()], "interval: 1h");
    fixture.search.apply("role", "inner", READ_A);
    fixture.search.apply("role", "outer", "roles: [inner]");
    fixture.search.add_user("app", "roles: [outer]");
    fixture.search.await_reason("role", "inner", "Valid");

    proxy.clear();
    proxy.before(Nth::Write(1), Fault::call(|_| std::thread::sleep(std::time::Duration::from_secs(2))));
    fixture.search.apply("role", "inner", &read("b"));
    fixture.search.kubectl(&["wait", "--for=condition=Ready", "--timeout=60s", "mcrole/inner"]);
    assert!(fixture.reads("app", "b"));

    fixture.declare_server(&[proxy.endpoint()], "mode: Approve");
    fixture.search.await_reason("server", "search", "InSync");
    fixture.search.apply("role", "inner", &read("c"));
    assert!(fixture.search.await_reason("role", "inner", "AwaitingApproval").contains("app"));
    fixture.search.apply("role", "unused", READ_A);
    fixture.search.await_reason("role", "unused", "Valid");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_spec_that_waiting_cannot_fix_is_stalled() {
    let fixture = OperatorFixture::new("");
    for (kind, spec) in [
        ("user", "rotatePasswordAfter: soon"),
        ("role", "roles: [slip]"),
        ("policy", "rules: [{name: r, expireWithin: soon}]"),
    ] {
        fixture.search.apply(kind, "slip", spec);
        assert_eq!(
            fixture.search.await_condition(kind, "slip", "Stalled"),
            fixture.search.await_reason(kind, "slip", "InvalidSpec")
        );
    }
    fixture.search.delete("policy", "slip");
    fixture.search.add_user("slip", "");
    assert_eq!(fixture.search.condition("user", "slip", "Stalled"), None);

    // The role that it includes may be next in the same file.
    fixture.search.apply("role", "early", "roles: [late]");
    fixture.search.await_reason("role", "early", "InvalidSpec");
    assert_eq!(fixture.search.condition("role", "early", "Stalled"), None);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_prune_is_no_drift_and_the_operators_own_account_is_not_pruned() {
    let fixture = OperatorFixture::new("prune: true, ignoreUsers: [admin], interval: 200ms");
    fixture.search.add_user("app", READ_A);
    fixture.search.await_reason("server", "search", "InSync");
    fixture.manticore.admin("CREATE USER 'stray' IDENTIFIED BY 'By-hand-123'");
    assert_eq!(fixture.search.await_event("search", "Dropped"), "stray: drop user");
    assert!(!fixture.search.kubectl(&["get", "events"]).contains("DriftCorrected"));
    assert_eq!(fixture.operator().metric("undeclared_users"), 0);
    assert!(fixture.manticore.logs_in("ops", OPS_PASSWORD));
}

/// Every test's fixture checks the same of the statuses and Events that are left at its end.
#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn no_status_advises_a_flag_or_a_variable() {
    let authority = Authority::generate();
    let fixture =
        OperatorFixture::without_server(Server::builder().tls(authority.server(&["search.example"])).start(), &[]);
    fixture.search.set_secret(
        "ca",
        &[("ca.crt", &authority.pem()), ("other.crt", &Authority::generate().pem()), ("broken.crt", "text")],
    );
    fixture.search.set_password("wrong", "Not-the-one-1");
    let endpoints = format!("endpoints: ['{}']", fixture.manticore.endpoint());
    let login = format!("{endpoints}, admin: {{username: ops, passwordSecretRef: {{name: admin}}}}");
    for (name, spec, reason) in [
        ("no-endpoints", String::new(), "InvalidSpec"),
        ("no-admin", endpoints.clone(), "InvalidSpec"),
        ("no-password", format!("{endpoints}, admin: {{username: ops}}"), "WrongPassword"),
        ("wrong-password", login.replace("name: admin", "name: wrong"), "WrongPassword"),
        ("wrong-name", format!("{login}, tls: {{caSecretRef: {{name: ca}}}}"), "TlsFailed"),
        ("wrong-ca", format!("{login}, tls: {{caSecretRef: {{name: ca, key: other.crt}}}}"), "TlsFailed"),
        ("broken-ca", format!("{login}, tls: {{caSecretRef: {{name: ca, key: broken.crt}}}}"), "TlsFailed"),
        ("no-users", format!("{login}, prune: true"), "PlanRefused"),
    ] {
        fixture.search.apply("server", name, &spec);
        let message = fixture.search.await_reason("server", name, reason);
        for advice in ["--", "MANTICORE_", " -f"] {
            assert!(!message.contains(advice), "{message}");
        }
    }
    eventually("the Events are out", || fixture.search.kubectl(&["get", "events"]).contains("no-users"));
}
