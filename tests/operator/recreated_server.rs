//! A ManticoreServer that is created again has a new uid. Each tenant's account must still go back to its owner.

use serde_json::json;

use crate::kubernetes::{OperatorFixture, TENANTS, manifest, read};
use crate::support::eventually;

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn each_account_goes_back_to_its_owner() {
    let fixture = OperatorFixture::new(TENANTS);
    let spec = |username: &str, fields: &str| fixture.tenant_spec(username, &format!("{}, {fields}", read("shop_a")));
    // The older resources come first. One of them has had the name `shop_off`, and its Secret still shows that.
    fixture.search.add_user("ours", "");
    fixture.shop.add_user("earlier", &spec("shop_off", ""));
    fixture.shop.add_user("earlier", &spec("shop_earlier", ""));
    std::thread::sleep(std::time::Duration::from_secs(1));
    fixture.shop.set_password("given", "The-first-one-1");
    fixture.shop.add_user("given", &spec("shop_given", "passwordSecretRef: {name: given}"));
    fixture.shop.add_user("app", &spec("shop_app", ""));
    fixture.shop.apply("user", "off", &spec("shop_off", "state: Disabled"));
    fixture.shop.await_reason("user", "off", "Disabled");
    fixture.search.apply("user", "ours", "username: shop_app");
    fixture.shop.apply("user", "earlier", &spec("shop_off", ""));
    fixture.shop.await_reason("user", "earlier", "UsernameConflict");

    fixture.search.delete("server", "search");
    fixture.shop.await_reason("user", "given", "ServerNotFound");
    fixture.shop.set_password("given", "The-second-one-2");
    fixture.shop.patch("user", "app", &json!({"spec": {"state": "Disabled"}}));
    fixture.declare_server(&[fixture.manticore.endpoint()], TENANTS);

    fixture.shop.await_reason("user", "given", "InSync");
    assert!(fixture.manticore.can("shop_given", "The-second-one-2", "read", "shop_a"));
    assert!(!fixture.manticore.logs_in("shop_given", "The-first-one-1"));
    fixture.search.await_reason("user", "ours", "UsernameConflict");
    fixture.shop.await_reason("user", "earlier", "UsernameConflict");
    for (name, username) in [("app", "shop_app"), ("off", "shop_off")] {
        fixture.shop.await_reason("user", name, "Disabled");
        assert!(!fixture.manticore.logs_in(username, &fixture.shop.credential(name, "password")));
        fixture.shop.apply_all(&[manifest("user", name, &spec(username, "state: Present"))]);
        fixture.shop.await_reason("user", name, "InSync");
        assert!(fixture.tenant_reads(name, "shop_a"));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_account_that_its_owner_may_no_longer_have_is_ended() {
    let fixture = OperatorFixture::new(TENANTS);
    let spec = |username: &str| fixture.tenant_spec(username, &read("shop_a"));
    fixture.shop.add_user("renamed", &spec("shop_old"));
    fixture.shop.add_user("excluded", &spec("shop_excluded"));
    let [old, excluded] = ["renamed", "excluded"].map(|name| fixture.shop.credential(name, "password"));
    fixture.search.delete("server", "search");
    fixture.shop.apply("user", "renamed", &spec("shop_new"));
    fixture.shop.await_reason("user", "renamed", "ServerNotFound");

    let narrower = TENANTS.replace("usernames: ['shop_*']", "usernames: [shop_old, shop_new]");
    fixture.declare_server(&[fixture.manticore.endpoint()], &narrower);
    fixture.shop.await_reason("user", "renamed", "InSync");
    assert!(fixture.tenant_reads("renamed", "shop_a"));
    assert!(!fixture.manticore.logs_in("shop_old", &old));
    fixture.shop.await_reason("user", "excluded", "Forbidden");
    eventually("it is locked out", || !fixture.manticore.logs_in("shop_excluded", &excluded));
    fixture.shop.delete("user", "excluded");
    assert!(!fixture.has_account("shop_excluded"));
}
