//! Restoring resources and Secrets from a backup, which gives them new uids and no status.

use serde_json::{Value, json};

use crate::kubernetes::{Namespace, OperatorFixture, READ_A, TENANTS, read};
use crate::support::{OPS, OPS_PASSWORD, eventually};

struct Backup {
    resources: Vec<Value>,
    secrets: Vec<Value>,
}

/// Copies everything in the namespace, and then removes it as the loss of etcd would. The operator must be stopped.
fn back_up_and_lose(namespace: &Namespace) -> Backup {
    let take = |kinds: &str| {
        let mut list: Value = serde_json::from_str(&namespace.kubectl(&["get", kinds, "-o", "json"])).unwrap();
        let mut objects: Vec<Value> = serde_json::from_value(list["items"].take()).unwrap();
        for object in &mut objects {
            object.as_object_mut().unwrap().remove("status");
            for field in ["uid", "resourceVersion", "creationTimestamp", "generation"] {
                object["metadata"].as_object_mut().unwrap().remove(field);
            }
            if object["kind"] == "ManticoreUser" {
                namespace.patch(
                    "user",
                    object["metadata"]["name"].as_str().unwrap(),
                    &json!({"metadata": {"finalizers": null}}),
                );
            }
        }
        namespace.kubectl(&["delete", kinds, "--all", "--wait=false"]);
        objects
    };
    Backup { resources: take("manticore"), secrets: take("secrets") }
}

fn restores(are_secrets_first: bool) {
    let mut fixture = OperatorFixture::new(TENANTS);
    fixture.search.add_user(OPS, "permissions: [{actions: [admin], targets: ['*']}]");
    fixture.search.add_user("app", &format!("token: {{}}, {READ_A}"));
    fixture.search.annotate("app", "rotate-password=1");
    fixture.search.await_event("app", "PasswordSet");
    let tenant_specs = ["shop_app", "shop_disabled"].map(|username| fixture.tenant_spec(username, &read("shop_a")));
    fixture.shop.add_user("app", &tenant_specs[0]);
    fixture.shop.apply("user", "disabled", &format!("state: Disabled, {}", tenant_specs[1]));
    fixture.shop.await_reason("user", "disabled", "Disabled");
    let [password, token] = ["password", "token"].map(|key| fixture.search.credential("app", key));
    let tenant_passwords = ["app", "disabled"].map(|name| fixture.shop.credential(name, "password"));
    fixture.stop_operator();
    let backups = [&fixture.search, &fixture.shop].map(back_up_and_lose);
    fixture.start_operator();

    let restore = |part: fn(&Backup) -> &[Value]| {
        fixture.search.create_all(part(&backups[0]));
        fixture.shop.create_all(part(&backups[1]));
    };
    if are_secrets_first {
        restore(|backup| &backup.secrets);
        restore(|backup| &backup.resources);
    } else {
        restore(|backup| &backup.resources);
        // With its own password the operator could now replace all the others.
        fixture.search.set_password("admin", OPS_PASSWORD);
        fixture.search.await_reason("server", "search", "InSync");
        fixture.search.await_reason("user", "app", "AwaitingSecret");
        fixture.shop.await_reason("user", "app", "AwaitingSecret");
        fixture.search.delete("secret", "admin");
        restore(|backup| &backup.secrets);
    }

    fixture.search.await_reason("user", "app", "InSync");
    fixture.shop.await_reason("user", "app", "InSync");
    fixture.shop.await_reason("user", "disabled", "Disabled");
    assert!(fixture.manticore.can("app", &password, "read", "a"));
    assert!(fixture.manticore.bearer_works(&token));
    assert!(fixture.manticore.can("shop_app", &tenant_passwords[0], "read", "shop_a"));
    assert!(!fixture.manticore.logs_in("shop_disabled", &tenant_passwords[1]));
    fixture.shop.add_user("disabled", &tenant_specs[1]);
    assert!(fixture.manticore.can("shop_disabled", &tenant_passwords[1], "read", "shop_a"));
    fixture.shop.delete("user", "app");
    assert!(!fixture.manticore.logs_in("shop_app", &tenant_passwords[0]));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_original_passwords_work_with_the_secrets_restored_first() {
    restores(true);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_original_passwords_work_with_the_resources_restored_first() {
    restores(false);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_restored_user_can_be_told_to_go_on_without_its_secret() {
    let mut fixture = OperatorFixture::new("");
    fixture.search.add_user("app", READ_A);
    fixture.stop_operator();
    let backup = back_up_and_lose(&fixture.search);
    fixture.manticore.admin("DROP USER 'app'");
    fixture.start_operator();
    fixture.search.set_password("admin", OPS_PASSWORD);
    fixture.search.create_all(&backup.resources);
    fixture.search.await_reason("user", "app", "AwaitingSecret");
    assert!(!fixture.has_account("app"));
    fixture.search.annotate("app", "has-credentials-");
    eventually("it has new credentials", || fixture.reads("app", "a"));
}
