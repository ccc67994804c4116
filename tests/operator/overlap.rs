//! Rotation with an overlap. `<username>` and `<username>_alt` are one user.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::kubernetes::{Namespace, OperatorFixture, READ_A, TENANTS, read, server_spec};
use crate::support::{Cluster, Fault, Nth, Proxy, Server, eventually};

const PRUNE: &str = "prune: true, ignoreUsers: [admin]";

fn spec(overlap: &str) -> String {
    format!("rotationOverlap: {overlap}, token: {{}}, connectionSecret: {{name: app-search}}, {READ_A}")
}

/// Rotates the user `app`, and waits until its Secret is for `account`.
#[track_caller]
fn rotate_to(namespace: &Namespace, account: &str) {
    namespace.annotate("app", &format!("rotate-password={}", Timestamp::now().as_millisecond()));
    eventually(&format!("the Secret is for {account}"), || namespace.credential("app", "username") == account);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn on_a_cluster_the_old_secrets_work_until_the_overlap_ends() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let cluster = Cluster::new(3);
    fixture.declare_server(&cluster.endpoints(), "interval: 1h");
    fixture.search.add_user("app", &spec("1h"));
    let nodes_that_accept = |values: &BTreeMap<String, String>| {
        let by_password = cluster
            .nodes
            .iter()
            .filter(|node| node.can(&values["MANTICORE_USER"], &values["MANTICORE_PASSWORD"], "read", "a"));
        [by_password.count(), cluster.nodes.iter().filter(|node| node.bearer_works(&values["MANTICORE_TOKEN"])).count()]
    };
    for account in ["app_alt", "app"] {
        let old = fixture.search.secret_values("app-search");
        rotate_to(&fixture.search, account);
        eventually("the connection Secret follows", || {
            fixture.search.secret_values("app-search")["MANTICORE_USER"] == account
        });
        let new = fixture.search.secret_values("app-search");
        assert_eq!([nodes_that_accept(&old), nodes_that_accept(&new)], [[3, 3]; 2]);

        fixture.search.add_user("app", &spec("2s"));
        eventually("the overlap ends", || nodes_that_accept(&old) == [0, 0]);
        fixture.search.add_user("app", &spec("1h"));
        assert_eq!(fixture.search.secret_values("app-search"), new);
        assert_eq!(nodes_that_accept(&new), [3, 3]);
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_pair_is_one_user_for_pruning_losses_conflicts_and_deletion() {
    let fixture = OperatorFixture::new(&format!("{PRUNE}, interval: 200ms"));
    fixture.search.add_user("app", &spec("1h"));
    let old = fixture.search.credential("app", "password");
    rotate_to(&fixture.search, "app_alt");
    let new = fixture.search.credential("app", "password");
    let both_read = |table| {
        [("app", &old), ("app_alt", &new)].map(|(name, password)| fixture.manticore.can(name, password, "read", table))
    };
    fixture.search.apply("user", "rival", "username: APP_ALT");
    fixture.search.await_reason("user", "rival", "UsernameConflict");
    fixture.search.delete("user", "rival");
    fixture.search.add_user("app", &spec("1h").replace("[a]", "[a, b]"));
    assert_eq!(both_read("b"), [true; 2]);
    assert_eq!(fixture.search.get("server", "search")["status"]["users"], 1);

    fixture.search.apply("user", "app", &format!("serverRef: {{name: typo}}, {}", spec("1h")));
    eventually("both lose b", || both_read("b") == [false; 2]);
    fixture.await_passes();
    assert_eq!(both_read("a"), [true; 2]);

    fixture.search.add_user("app", &spec("1h"));
    fixture.search.delete("user", "app");
    assert_eq!(fixture.manticore.users(), ["admin", "ops"]);
    assert_eq!(fixture.search.kubectl(&["get", "secrets", "-o", "name"]), "secret/admin\n");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_refused_resource_that_names_the_second_account_changes_nothing_for_the_pair() {
    let fixture = OperatorFixture::new(&format!("{PRUNE}, interval: 200ms"));
    fixture.search.add_user("app", &spec("1h"));
    let old = fixture.search.credential("app", "password");
    rotate_to(&fixture.search, "app_alt");
    let new = fixture.search.credential("app", "password");
    let logins = [("app", &old), ("app_alt", &new)];
    fixture.search.apply("user", "rival", "username: app_alt");
    fixture.search.await_reason("user", "rival", "UsernameConflict");
    fixture.await_passes();
    assert_eq!(logins.map(|(name, password)| fixture.manticore.can(name, password, "read", "a")), [true; 2]);
    assert_eq!(fixture.search.credential("app", "password"), new);

    fixture.search.apply("user", "app", &format!("state: Disabled, {}", spec("1h")));
    eventually("neither logs in", || logins.iter().all(|(name, password)| !fixture.manticore.logs_in(name, password)));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_annotation_for_a_leak_ends_both_old_secrets_at_once() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", &spec("1h"));
    let secrets = || ["username", "password", "token"].map(|key| fixture.search.credential("app", key));
    let first = secrets();
    rotate_to(&fixture.search, "app_alt");
    let second = secrets();
    fixture.search.annotate("app", "rotate-now=1");
    for [username, password, token] in [first, second] {
        eventually("the old secrets fail", || {
            !fixture.manticore.logs_in(&username, &password) && !fixture.manticore.bearer_works(&token)
        });
    }
    eventually("the new ones work", || fixture.client_reads("app-search", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_annotation_for_a_leak_ends_a_token_that_a_cluster_cannot_replace() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let cluster = Cluster::new(3);
    fixture.declare_server(&cluster.endpoints(), "interval: 1h");
    fixture.search.add_user("app", "token: {}");
    let leaked = fixture.search.credential("app", "token");
    assert!(cluster.nodes.iter().all(|node| node.bearer_works(&leaked)));
    fixture.search.annotate("app", "rotate-now=1");
    fixture.search.await_reason("user", "app", "TokenNotShared");
    assert!(cluster.nodes.iter().all(|node| !node.bearer_works(&leaked)));

    fixture.search.add_user("app", "token: {recreateUser: true}");
    let new = fixture.search.credential("app", "token");
    assert!(cluster.nodes.iter().all(|node| node.bearer_works(&new)));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deleted_secret_or_a_removed_overlap_leaves_one_working_account() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", &spec("1s"));
    rotate_to(&fixture.search, "app_alt");
    eventually("the old account is gone", || !fixture.has_account("app"));
    let lost = fixture.search.credential("app", "password");
    fixture.search.kubectl(&["delete", "secret", "app-manticore", "--wait=false"]);
    eventually("the lost password fails", || !fixture.manticore.logs_in("app_alt", &lost));
    eventually("there is a new one", || fixture.reads("app", "a"));

    fixture.search.apply("user", "app", READ_A);
    eventually("it is back under its own name", || fixture.manticore.users() == ["admin", "app", "ops"]);
    eventually("the second name is free", || {
        fixture.search.get("user", "app")["status"]["accounts"][0]["alternateSeal"].is_null()
    });
    fixture.search.add_user("other", "username: app_alt");
    assert!(fixture.reads("app", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_account_with_the_second_name_is_adopted_unless_a_tenant_asks_for_it() {
    let fixture = OperatorFixture::new(TENANTS);
    for alternate in ["app_alt", "shop_app_alt"] {
        fixture.manticore.admin(&format!("CREATE USER '{alternate}' IDENTIFIED BY 'By-hand-123'"));
    }
    fixture.search.add_user("app", "");
    fixture.search.add_user("app", &format!("rotationOverlap: 1h, {READ_A}"));
    assert!(fixture.reads("app", "a"));
    assert!(fixture.manticore.can("app_alt", "By-hand-123", "read", "a"));
    fixture.search.delete("user", "app");
    assert!(!fixture.manticore.logs_in("app_alt", "By-hand-123"));

    fixture.shop.apply("user", "app", &fixture.tenant_spec("shop_app", "rotationOverlap: 1h"));
    assert!(fixture.shop.await_reason("user", "app", "AlternateNameTaken").contains("shop_app_alt"));
    assert!(fixture.manticore.logs_in("shop_app", &fixture.shop.credential("app", "password")));
    fixture.shop.delete("user", "app");
    assert!(fixture.manticore.logs_in("shop_app_alt", "By-hand-123"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_second_name_is_recorded_before_its_account_is_created() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    fixture.declare_server(&[proxy.endpoint()], "interval: 1h");
    fixture.search.add_user("app", "");
    let search = Namespace { name: fixture.search.name.clone(), control_plane: fixture.control_plane };
    let (sender, seen) = std::sync::mpsc::channel();
    proxy.clear();
    proxy.before(
        Nth::Write(1),
        Fault::call(move |statement| sender.send((statement.to_owned(), search.get("user", "app"))).unwrap()),
    );
    fixture.search.apply("user", "app", "rotationOverlap: 1h");
    rotate_to(&fixture.search, "app_alt");
    let (statement, user) = seen.recv().unwrap();
    assert!(statement.starts_with("CREATE USER 'app_alt'"));
    assert!(user["status"]["accounts"][0]["alternateSeal"].is_string());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deleting_a_retained_user_ends_its_overlap_and_keeps_the_published_login() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", &format!("deletionPolicy: Retain, {}", spec("1h")));
    let replaced = fixture.search.credential("app", "password");
    rotate_to(&fixture.search, "app_alt");
    eventually("the overlap has begun", || fixture.search.credential("app", ".record").contains("\"switchedAt\":\""));
    fixture.search.delete("user", "app");
    assert!(!fixture.manticore.logs_in("app", &replaced));
    assert!(fixture.client_reads("app-search", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_leak_is_answered_while_the_spec_is_invalid() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", &format!("token: {{}}, {READ_A}"));
    let [password, token] = ["password", "token"].map(|key| fixture.search.credential("app", key));
    fixture.search.apply("user", "app", &format!("token: {{}}, roles: ['not a name'], {READ_A}"));
    fixture.search.annotate("app", "rotate-now=1");
    eventually("the old secrets fail", || {
        !fixture.manticore.logs_in("app", &password) && !fixture.manticore.bearer_works(&token)
    });
    assert!(fixture.reads("app", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_overlap_that_ends_beside_a_lasting_error_comes_to_rest() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    fixture.declare_server(&[proxy.endpoint()], "interval: 1h");
    fixture.search.add_user("app", &spec("1h"));
    rotate_to(&fixture.search, "app_alt");
    fixture.search.set_password("taken", "Somebody-elses-1");
    fixture.search.apply("user", "app", &spec("100ms").replace("app-search", "taken"));
    fixture.search.await_reason("user", "app", "SecretConflict");
    eventually("the old account is gone", || !fixture.has_account("app"));
    eventually("no pass follows", || {
        proxy.clear();
        std::thread::sleep(std::time::Duration::from_millis(500));
        proxy.statements().is_empty()
    });
    assert!(fixture.client_reads("app-search", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenants_pair_survives_a_lost_status_and_a_move_and_is_locked_out_as_one() {
    let fields = format!("{PRUNE}, {}", TENANTS.replace("usernames: ['shop_*']", "usernames: [shop_app]"));
    let mut fixture = OperatorFixture::new(&fields);
    let spec = fixture.tenant_spec("shop_app", &format!("rotationOverlap: 1h, {}", read("shop_a")));
    fixture.shop.add_user("app", &spec);
    let old = fixture.shop.credential("app", "password");
    rotate_to(&fixture.shop, "shop_app_alt");
    let logins = [("shop_app", old), ("shop_app_alt", fixture.shop.credential("app", "password"))];
    let client = fixture.manticore.client();
    let both_read = || logins.each_ref().map(|(name, password)| client.can(name, password, "read", "shop_a"));

    fixture.stop_operator();
    fixture.control_plane.api.patch_status(
        &fixture.shop.name,
        "manticoreusers",
        "app",
        &json!({"status": {"accounts": null, "conditions": null}}),
    );
    fixture.start_operator();
    fixture.shop.await_reason("user", "app", "InSync");
    assert_eq!(both_read(), [true; 2]);

    let second = |fields: &str| server_spec(&[client.endpoint()], &fields.replace("SHOP", &fixture.shop.name));
    fixture.search.apply("server", "second", &second(&fields));
    fixture.shop.add_user("app", &spec.replace("{name: search,", "{name: second,"));
    assert_eq!(both_read(), [true; 2]);

    fixture.search.apply("server", "second", &second(""));
    eventually("neither logs in", || logins.iter().all(|(name, password)| !client.logs_in(name, password)));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_status_shows_the_next_rotation_within_the_servers_window() {
    let fixture = OperatorFixture::new("");
    let next_rotation = || fixture.search.get("user", "app")["status"]["nextRotation"].as_str().unwrap().to_owned();
    fixture.search.add_user("app", "rotatePasswordAfter: 30d");
    let days_left = Timestamp::now().duration_until(next_rotation().parse().unwrap()) + SignedDuration::from_hours(1);
    assert_eq!(days_left.as_hours() / 24, 30);

    // The window opens in about half a day, so the password, which is due at once, must wait.
    let hour = (Timestamp::now() + SignedDuration::from_hours(12)).strftime("%H").to_string();
    fixture
        .declare_server(&[fixture.manticore.endpoint()], &format!("rotationWindow: {{hours: '{hour}:00-{hour}:30'}}"));
    fixture.search.await_reason("server", "search", "InSync");
    let password = fixture.search.credential("app", "password");
    fixture.search.add_user("app", "rotatePasswordAfter: 100ms");
    assert!(next_rotation().ends_with(&format!("T{hour}:00:00Z")), "{}", next_rotation());
    assert!(fixture.search.kubectl(&["get", "mcuser"]).contains(&next_rotation()));
    assert!(fixture.manticore.logs_in("app", &password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_status_names_the_account_of_clients_and_the_end_of_the_overlap() {
    let fixture = OperatorFixture::new("interval: 1h");
    let status = || fixture.search.get("user", "app")["status"].clone();
    fixture.search.add_user("app", &spec("1h"));
    assert_eq!((&status()["clientUsername"], &status()["overlapEndsAt"]), (&json!("app"), &json!(null)));
    let old = fixture.search.credential("app", "password");
    rotate_to(&fixture.search, "app_alt");
    eventually("the status has the overlap", || status()["overlapEndsAt"].is_string());
    let end: Timestamp = status()["overlapEndsAt"].as_str().unwrap().parse().unwrap();
    assert!((50..=60).contains(&Timestamp::now().duration_until(end).as_mins()));
    assert_eq!(status()["clientUsername"], "app_alt");
    assert!(fixture.client_reads("app-search", "a") && fixture.manticore.logs_in("app", &old));

    fixture.search.add_user("app", &spec("1s"));
    eventually("the overlap has ended", || status()["overlapEndsAt"].is_null());
    assert!(!fixture.manticore.logs_in("app", &old));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_user_that_is_renamed_to_its_own_second_account_is_told_why_not() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", &spec("1h"));
    rotate_to(&fixture.search, "app_alt");
    fixture.search.apply("user", "app", &format!("username: app_alt, {}", spec("1h")));
    assert!(fixture.search.await_reason("user", "app", "UsernameConflict").contains("own second account"));
    assert!(fixture.client_reads("app-search", "a"));
    fixture.search.add_user("app", &spec("1h"));
    assert!(fixture.client_reads("app-search", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_user_can_be_renamed_so_that_its_old_name_is_its_second() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", &format!("username: app_alt, {}", spec("1h")));
    let old = fixture.search.credential("app", "password");
    fixture.search.add_user("app", &spec("1h"));
    assert!(fixture.client_reads("app-search", "a") && !fixture.manticore.logs_in("app_alt", &old));
    rotate_to(&fixture.search, "app_alt");
    assert!(fixture.client_reads("app-search", "a"));
}
