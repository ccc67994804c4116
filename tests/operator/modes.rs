//! `Observe` and `Approve`.

use serde_json::json;

use crate::kubernetes::Stage;
use crate::support::eventually;

const READ_A: &str = "permissions: [{actions: [read], targets: [a]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn observe_reports_and_changes_nothing() {
    let stage = Stage::new("");
    stage.home.add_user("earlier", "");
    stage.declare_server(&[stage.manticore.endpoint()], "mode: Observe");
    stage.home.await_reason("server", "search", "InSync");
    stage.home.apply("user", "app", READ_A);
    stage.home.await_reason("user", "app", "OutOfSync");
    stage.home.await_reason("server", "search", "OutOfSync");
    let status = &stage.home.get("server", "search")["status"];
    assert_eq!(status["plan"]["changes"], json!(["app: create user", "app: add allow read on a"]));
    assert_eq!(status["undeclaredUsers"], json!(["admin", "ops"]));
    assert!(
        stage
            .manticore
            .session("admin", crate::support::ADMIN_PASSWORD)
            .unwrap()
            .version()
            .contains(status["version"].as_str().unwrap())
    );
    assert!(stage.home.get("secret", "app-manticore").is_null());
    assert!(stage.home.get("user", "app")["metadata"]["finalizers"].is_null());

    stage.home.delete("user", "earlier");
    assert_eq!(stage.manticore.users(), ["admin", "earlier", "ops"]);
    assert!(stage.manticore.logs_in("earlier", &stage.home.credential("earlier", "password")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn approve_applies_only_the_plan_whose_digest_is_in_the_annotation() {
    let stage = Stage::new("mode: Approve, interval: 200ms");
    let digest_with = |change: &str| {
        let plan = || stage.home.get("server", "search")["status"]["plan"].clone();
        eventually("the plan is published", || {
            plan()["changes"].as_array().is_some_and(|changes| changes.contains(&change.into()))
        });
        plan()["digest"].as_str().unwrap().to_owned()
    };
    let approve = |digest: &str| {
        stage.home.kubectl(&[
            "annotate",
            "--overwrite",
            "mcserver",
            "search",
            &format!("manticore-auth.dev/approve={digest}"),
        ])
    };
    stage.home.apply("user", "app", READ_A);
    let stale = digest_with("app: add allow read on a");
    stage.home.apply("user", "app", "permissions: [{actions: [read], targets: [b]}]");
    let digest = digest_with("app: add allow read on b");
    approve(&stale);
    stage.await_passes();
    stage.home.await_reason("user", "app", "AwaitingApproval");
    assert!(!stage.has_account("app"));

    approve(&digest);
    stage.home.await_reason("user", "app", "InSync");
    stage.home.await_reason("server", "search", "InSync");
    assert!(stage.reads("app", "b") && stage.home.get("server", "search")["status"]["plan"].is_null());

    stage.home.start_deleting("user", "app");
    let digest = digest_with("app: drop user");
    stage.home.await_reason("user", "app", "AwaitingApproval");
    approve(&digest);
    stage.home.await_gone("user", "app");
    assert!(!stage.has_account("app"));
}
