//! A tenant's limits, and tenants that are selected by a label.

use crate::kubernetes::{OperatorFixture, manifest, read};
use crate::support::eventually;

fn tenants(fields: &str) -> String {
    format!("tenants: [{{usernames: ['shop_*'], actions: [read], targets: ['*'], {fields}}}]")
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_label_makes_a_namespace_a_tenant_and_its_removal_locks_the_users_out() {
    let mut fixture = OperatorFixture::new(&tenants("namespaceSelector: {matchLabels: {search: SHOP}}"));
    fixture.shop.apply("user", "app", &fixture.tenant_spec("shop_app", &read("a")));
    fixture.shop.await_reason("user", "app", "Forbidden");
    fixture.shop.kubectl(&["label", "namespace", &fixture.shop.name, &format!("search={}", fixture.shop.name)]);
    fixture.shop.await_reason("user", "app", "InSync");
    assert!(fixture.tenant_reads("app", "a"));

    // A new leader does not know the labels at first, and must not take that for their removal.
    fixture.search.await_reason("server", "search", "InSync");
    fixture.stop_operator();
    let start = fixture.requests().len();
    fixture.start_operator();
    eventually("it has made a pass", || fixture.operator().metric("passes_total") > 0);
    assert_eq!(fixture.operator().metric("errors_total"), 0);
    assert!(!fixture.requests()[start..].iter().any(|request| request.starts_with("patch ")));
    assert!(fixture.tenant_reads("app", "a"));

    fixture.shop.kubectl(&["label", "namespace", &fixture.shop.name, "search-"]);
    fixture.shop.await_reason("user", "app", "Forbidden");
    assert!(!fixture.manticore.logs_in("shop_app", &fixture.shop.credential("app", "password")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_keeps_to_its_number_of_users_and_of_rules() {
    let fixture = OperatorFixture::new(&tenants("namespaces: [SHOP], maxUsers: 1, maxRules: 2"));
    fixture.shop.add_user("one", &fixture.tenant_spec("shop_one", &read("a, b")));
    fixture.shop.apply("user", "another", &fixture.tenant_spec("shop_another", &read("a")));
    assert!(fixture.shop.await_reason("user", "another", "Forbidden").contains("maxUsers"));
    assert!(!fixture.has_account("shop_another"));

    let spec = fixture.tenant_spec("shop_one", &format!("roles: [more], {}", read("a")));
    fixture.shop.apply_all(&[manifest("role", "more", &read("c, d")), manifest("user", "one", &spec)]);
    assert!(fixture.shop.await_reason("user", "one", "Forbidden").contains("2 rules"));
    assert_eq!(["a", "b", "c"].map(|table| fixture.tenant_reads("one", table)), [true, false, false]);

    fixture.shop.apply("role", "more", "permissions: [{actions: [read], targets: [x, y, z], effect: Deny}]");
    eventually("it is locked out", || {
        !fixture.manticore.logs_in("shop_one", &fixture.shop.credential("one", "password"))
    });
    fixture.shop.delete("user", "one");
    fixture.shop.await_reason("user", "another", "InSync");
    assert!(fixture.tenant_reads("another", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn rotations_wait_for_the_interval_and_a_leak_still_ends_access_at_once() {
    let limit = |interval: &str| tenants(&format!("namespaces: [SHOP], minRotationInterval: {interval}"));
    let fixture = OperatorFixture::new(&format!("interval: 200ms, {}", limit("1h")));
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &format!("rotatePasswordAfter: 1s, {}", read("a"))));
    let first = fixture.shop.credential("app", "password");
    fixture.shop.annotate("app", "rotate-password=1");
    std::thread::sleep(std::time::Duration::from_secs(1));
    fixture.await_passes();
    assert!(fixture.manticore.logs_in("shop_app", &first));

    for report in 1..=2 {
        let leaked = fixture.shop.credential("app", "password");
        fixture.shop.annotate("app", &format!("rotate-now={report}"));
        eventually("the leaked password is refused", || !fixture.manticore.logs_in("shop_app", &leaked));
        fixture.shop.annotate("app", "rotate-now-");
        eventually("the user works again", || fixture.tenant_reads("app", "a"));
        assert!(!fixture.manticore.logs_in("shop_app", &leaked));
    }

    let last = fixture.shop.credential("app", "password");
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("a")));
    fixture.shop.annotate("app", "rotate-password=2");
    fixture.await_passes();
    assert!(fixture.manticore.logs_in("shop_app", &last));
    fixture.declare_server(&[fixture.manticore.endpoint()], &limit("1s"));
    eventually("the rotation that waited is made", || {
        !fixture.manticore.logs_in("shop_app", &last) && fixture.tenant_reads("app", "a")
    });
}
