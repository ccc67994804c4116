//! `Observe` and `Approve`.

use serde_json::json;

use crate::kubernetes::{OperatorFixture, READ_A};
use crate::support::eventually;

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn observe_reports_and_changes_nothing() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("earlier", "");
    fixture.declare_server(&[fixture.manticore.endpoint()], "mode: Observe");
    fixture.search.await_reason("server", "search", "InSync");
    fixture.search.apply("user", "app", READ_A);
    fixture.search.await_reason("user", "app", "OutOfSync");
    fixture.search.await_reason("server", "search", "OutOfSync");
    let status = &fixture.search.get("server", "search")["status"];
    assert_eq!(status["plan"]["changes"], json!(["app: create user", "app: add allow read on a"]));
    assert_eq!(status["undeclaredUsers"], json!(["admin"]));
    assert!(
        fixture
            .manticore
            .session("admin", crate::support::ADMIN_PASSWORD)
            .unwrap()
            .version()
            .contains(status["version"].as_str().unwrap())
    );
    assert!(fixture.search.get("secret", "app-manticore").is_null());
    assert!(fixture.search.get("user", "app")["metadata"]["finalizers"].is_null());

    fixture.search.delete("user", "earlier");
    assert_eq!(fixture.manticore.users(), ["admin", "earlier", "ops"]);
    assert!(fixture.manticore.logs_in("earlier", &fixture.search.credential("earlier", "password")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn approve_applies_only_the_plan_whose_digest_is_in_the_annotation() {
    let fixture = OperatorFixture::new("mode: Approve, interval: 200ms");
    let digest_with = |change: &str| {
        let plan = || fixture.search.get("server", "search")["status"]["plan"].clone();
        eventually("the plan is published", || {
            plan()["changes"].as_array().is_some_and(|changes| changes.contains(&change.into()))
        });
        plan()["digest"].as_str().unwrap().to_owned()
    };
    let approve = |digest: &str| {
        fixture.search.kubectl(&[
            "annotate",
            "--overwrite",
            "mcserver",
            "search",
            &format!("manticore-auth.dev/approve={digest}"),
        ])
    };
    fixture.search.apply("user", "app", READ_A);
    let stale = digest_with("app: add allow read on a");
    fixture.search.apply("user", "app", "permissions: [{actions: [read], targets: [b]}]");
    let digest = digest_with("app: add allow read on b");
    approve(&stale);
    fixture.await_passes();
    fixture.search.await_reason("user", "app", "AwaitingApproval");
    assert!(!fixture.has_account("app"));

    approve(&digest);
    fixture.search.await_reason("user", "app", "InSync");
    fixture.search.await_reason("server", "search", "InSync");
    assert!(fixture.reads("app", "b"));
    assert!(fixture.search.get("server", "search")["status"]["plan"].is_null());

    fixture.search.start_deleting("user", "app");
    let digest = digest_with("app: drop user");
    fixture.search.await_reason("user", "app", "AwaitingApproval");
    approve(&digest);
    fixture.search.await_gone("user", "app");
    assert!(!fixture.has_account("app"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_approval_that_is_left_in_place_does_not_approve_the_next_rotation() {
    let mut fixture = OperatorFixture::new("");
    fixture.search.add_user("app", READ_A);
    fixture.declare_server(&[fixture.manticore.endpoint()], "mode: Approve, interval: 200ms");
    fixture.search.await_reason("server", "search", "InSync");
    for round in 1..=3 {
        let password = fixture.search.credential("app", "password");
        fixture.search.annotate("app", &format!("rotate-password={round}"));
        fixture.search.await_reason("server", "search", "AwaitingApproval");
        fixture.stop_operator();
        fixture.start_operator();
        fixture.await_passes();
        assert!(fixture.manticore.logs_in("app", &password));

        let plan = &fixture.search.get("server", "search")["status"]["plan"];
        let annotation = format!("manticore-auth.dev/approve={}", plan["digest"].as_str().unwrap());
        fixture.search.kubectl(&["annotate", "--overwrite", "mcserver", "search", &annotation]);
        fixture.search.await_reason("server", "search", "InSync");
        assert!(!fixture.manticore.logs_in("app", &password) && fixture.reads("app", "a"));
    }
}
