//! The Secret that an application uses.

use serde_json::json;

use crate::kubernetes::{OperatorFixture, READ_A, TENANTS, read, server_spec};
use crate::support::{Server, eventually};

fn spec(fields: &str) -> String {
    format!("{READ_A}, connectionSecret: {{name: app-search, {fields}}}")
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn it_follows_its_spec_and_the_password_and_comes_back() {
    let fixture = OperatorFixture::new("interval: 1h, connection: {host: search.example, httpPort: 9308}");
    let metadata = || fixture.search.get("secret", "app-search")["metadata"].clone();
    fixture.search.add_user("app", &spec("labels: {team: shop, tier: web}, annotations: {note: first}"));
    assert!(fixture.client_reads("app-search", "a"));
    assert_eq!(fixture.search.secret_values("app-search")["MANTICORE_URL"], "http://search.example:9308");
    assert_eq!([&metadata()["labels"]["team"], &metadata()["annotations"]["note"]], ["shop", "first"]);
    assert!(metadata()["ownerReferences"].is_null());

    let version = metadata()["resourceVersion"].clone();
    fixture.search.add_user("other", "");
    assert_eq!(metadata()["resourceVersion"], version);

    fixture.search.annotate("app", "rotate-password=1");
    fixture.search.await_event("app", "PasswordSet");
    eventually("it has the new password", || fixture.client_reads("app-search", "a"));
    fixture.search.kubectl(&["delete", "secret", "app-search", "--wait=false"]);
    eventually("it is back", || fixture.client_reads("app-search", "a"));
    let edit = json!({"stringData": {"MANTICORE_PASSWORD": "edited"}, "metadata": {"labels": {"theirs": "kept"}}});
    fixture.search.patch("secret", "app-search", &edit);
    eventually("the edit is undone", || fixture.client_reads("app-search", "a"));

    fixture.search.add_user("app", &spec("labels: {team: blog}, data: {LOGIN: '{{ username }}@{{ host }}'}"));
    assert_eq!(json!(fixture.search.secret_values("app-search")), json!({"LOGIN": "app@search.example"}));
    let labels = metadata()["labels"].clone();
    assert_eq!(
        json!([labels["team"], labels["tier"], labels["theirs"], metadata()["annotations"]["note"]]),
        json!(["blog", null, "kept", null])
    );
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn it_goes_with_its_field_or_its_account_and_stays_with_a_retained_one() {
    let fixture = OperatorFixture::new("interval: 1h");
    for rest in [READ_A.to_owned(), spec("").replace("app-search", "renamed"), format!("state: Absent, {}", spec(""))] {
        fixture.search.add_user("app", &spec(""));
        assert!(fixture.client_reads("app-search", "a"));
        fixture.search.apply("user", "app", &rest);
        fixture.search.await_gone("secret", "app-search");
    }
    fixture.search.add_user("app", &format!("deletionPolicy: Retain, {}", spec("")));
    fixture.search.delete("user", "app");
    fixture.search.add_user("other", "");
    assert!(fixture.client_reads("app-search", "a"));

    fixture.search.add_user("app", &spec(""));
    fixture.search.delete("user", "app");
    let left = fixture.search.kubectl(&["get", "secrets", "-o", "name"]);
    assert_eq!(Vec::from_iter(left.lines()), ["secret/admin", "secret/other-manticore"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_copy_under_another_name_outlives_the_original() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", &spec(""));
    let mut copy = fixture.search.get("secret", "app-search");
    let old = copy["metadata"].take();
    copy["metadata"] = json!({"name": "a-copy", "labels": old["labels"], "annotations": old["annotations"]});
    fixture.search.apply_all(&[copy]);
    fixture.search.add_user("other", "");
    fixture.search.add_user("app", READ_A);
    fixture.search.await_gone("secret", "app-search");
    assert!(fixture.client_reads("a-copy", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_secret_that_is_not_this_users_is_a_conflict_and_stays_as_it_is() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", &spec(""));
    for name in ["admin", "app-search", "app-manticore"] {
        let before = fixture.search.get("secret", name);
        fixture.search.apply("user", "rival", &spec("").replace("app-search", name));
        assert!(fixture.search.await_reason("user", "rival", "SecretConflict").contains(name));
        assert!(fixture.reads("rival", "a"));
        fixture.search.delete("user", "rival");
        assert_eq!(fixture.search.get("secret", name), before);
    }

    fixture
        .search
        .add_user("early", &spec("data: {password: '{{ password }}'}").replace("app-search", "late-manticore"));
    fixture.search.apply("user", "late", "");
    fixture.search.await_reason("user", "late", "SecretConflict");
    assert!(!fixture.has_account("late"));
    assert!(fixture.client_reads("app-search", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_slip_in_it_is_in_the_status_and_leaves_the_secret_as_it_was() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", &spec(""));
    for (fields, reason, cause) in [
        ("data: {URL: '{{ pasword }}'}", "InvalidSpec", "pasword"),
        ("data: {URL: '{{ url }}'}", "TemplateFailed", "URL"),
        ("labels: {team: 'two words'}", "StoreFailed", "labels"),
    ] {
        fixture.search.apply("user", "app", &spec(fields));
        let message = fixture.search.await_reason("user", "app", reason);
        assert!(message.contains(cause), "{message}");
        assert!(fixture.client_reads("app-search", "a"));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_of_the_same_name_in_another_namespace_leaves_it_alone() {
    let fixture = OperatorFixture::new(TENANTS);
    let other = Server::new();
    fixture.shop.add_user(
        "app",
        &fixture.tenant_spec("shop_app", &format!("{}, connectionSecret: {{name: app-search}}", read("shop_a"))),
    );
    let before = fixture.shop.get("secret", "app-search");
    fixture.shop.set_password("admin", crate::support::OPS_PASSWORD);
    fixture.shop.apply("server", "search", &server_spec(&[other.endpoint()], ""));
    fixture.shop.add_user("local", "");
    assert_eq!(fixture.shop.get("secret", "app-search"), before);
    assert!(fixture.manticore.can(
        "shop_app",
        &fixture.shop.secret_values("app-search")["MANTICORE_PASSWORD"],
        "read",
        "shop_a"
    ));
}
