//! A pass leaves out the users that need nothing, and they lose nothing by it.

use std::fs;

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{PASSWORD, WatchFixture, Watcher, app, reads, server_spec, user_with_password};
use crate::support::manifests::{document, object, user};
use crate::support::{Proxy, Server, eventually};

const QUIET: [&str; 3] = ["quiet-a", "quiet-b", "quiet-c"];

/// A pass asks the server for the token of each quiet user that it works on.
struct Resting {
    watcher: Watcher,
    proxy: Proxy,
    fixture: WatchFixture,
}

fn quiet(name: &str, more: &str) -> String {
    user(name, &format!("token: {{}}, roles: [reader], connectionSecret: {{name: {name}}}, {more}"))
}

impl Resting {
    fn new(server: &str) -> Self {
        let fixture = WatchFixture::new();
        let proxy = Proxy::start(&fixture.server);
        let spec = server_spec(&[proxy.endpoint()], server);
        fixture.write("manifests/server.yaml", document("Server", "name: search", &spec));
        fixture.write("manifests/role.yaml", object("Role", "reader", &reads("a")));
        for name in QUIET {
            fixture.write(format!("manifests/{name}.yaml"), quiet(name, ""));
        }
        let resting = Self { watcher: fixture.watch(&["--grace", "100ms"]), proxy, fixture };
        resting.await_rest();
        resting
    }

    fn await_rest(&self) {
        eventually("a change asks nothing about the other users", || {
            self.proxy.clear();
            self.change();
            !self.proxy.statements().iter().chain(&self.proxy.logins()).any(|text| text.contains("quiet"))
        });
    }

    /// Of another user, which makes a pass.
    fn change(&self) {
        let table = format!("t{}", Timestamp::now().as_microsecond());
        self.fixture.write("manifests/app.yaml", app(&table));
        self.fixture.comes_to_read_only(&table);
    }

    /// The username and password in the connection Secret, or empty ones.
    fn login(&self, name: &str) -> [String; 2] {
        let read = |key| fs::read_to_string(self.fixture.path(format!("secrets/{name}/{key}"))).unwrap_or_default();
        ["MANTICORE_USER", "MANTICORE_PASSWORD"].map(read)
    }

    fn client_reads(&self, name: &str, table: &str) -> bool {
        let [username, password] = self.login(name);
        !username.is_empty() && self.fixture.server.can(&username, &password, "read", table)
    }

    #[track_caller]
    fn all_come_to_read_only(&self, table: &str, not: &str) {
        let is_done = |name: &&str| self.client_reads(name, table) && !self.client_reads(name, not);
        eventually(&format!("all read {table}"), || QUIET.iter().all(is_done));
    }
}

#[test]
fn any_pass_still_corrects_drift_and_prunes_within_max_drops() {
    let it = Resting::new("prune: true, maxDrops: 1, ignoreUsers: [admin, ops]");
    let server = &it.fixture.server;
    let login = it.login("quiet-b");
    server.admin("GRANT read ON 'secrets' TO 'quiet-a'");
    server.admin("DROP USER 'quiet-b'");
    it.change();
    it.all_come_to_read_only("a", "secrets");
    assert_eq!(it.fixture.event(|event| event["target"] == "secrets")["correctsDrift"], true);
    assert_eq!(it.login("quiet-b"), login);

    it.await_rest();
    let [_, password] = it.login("quiet-c");
    fs::remove_file(it.fixture.path("manifests/quiet-c.yaml")).unwrap();
    eventually("it is pruned", || !server.logs_in("quiet-c", &password));
    eventually("its connection Secret is removed", || !it.fixture.path("secrets/quiet-c").exists());

    it.await_rest();
    for name in ["first", "second"] {
        server.admin(&format!("CREATE USER '{name}' IDENTIFIED BY '{PASSWORD}'"));
    }
    it.change();
    it.watcher.wait_for("`maxDrops` is 1");
    assert!(server.logs_in("first", PASSWORD) && server.logs_in("second", PASSWORD));
    assert!(it.client_reads("quiet-a", "a") && it.client_reads("quiet-b", "a"));
    assert!(!it.watcher.stderr().contains("left alone: quiet"));
}

#[test]
fn absent_and_pruned_users_count_together_for_max_drops_in_every_pass() {
    let it = Resting::new("prune: true, maxDrops: 1, ignoreUsers: [admin, ops]");
    let server = &it.fixture.server;
    let [_, password] = it.login("quiet-a");
    let passed = it.proxy.hold("SHOW USERS");
    it.fixture.write("manifests/quiet-a.yaml", quiet("quiet-a", "state: Absent"));
    passed.wait();
    server.admin(&format!("CREATE USER 'by_hand' IDENTIFIED BY '{PASSWORD}'"));
    drop(passed);
    it.watcher.wait_for("the plan drops 2 users");
    eventually("the absent user is locked out", || !server.logs_in("quiet-a", &password));
    (0..2).for_each(|_| it.change());
    assert!(server.logs_in("by_hand", PASSWORD) && server.users().contains(&"quiet-a".into()));
}

#[test]
fn a_user_rests_during_its_overlap() {
    let it = Resting::new("");
    let old = it.login("quiet-a");
    it.fixture.write("manifests/quiet-a.yaml", quiet("quiet-a", "rotationOverlap: 1h"));
    it.change();
    it.fixture.command(["rotate", "quiet-a", "--password", "-f", "manifests", "--secrets-dir", "secrets"]).success();
    it.await_rest();
    it.fixture.write("manifests/role.yaml", object("Role", "reader", &reads("b")));
    it.all_come_to_read_only("b", "a");
    let can = |table| it.fixture.server.can(&old[0], &old[1], "read", table);
    eventually("the old account follows", || can("b") && !can("a"));
}

#[test]
fn a_restored_copy_of_the_manifests_is_replaced_before_a_restart_can_use_it() {
    let it = Resting::new("");
    let is_copy = |path: &std::path::PathBuf| path.to_string_lossy().contains(".last-good-manifests");
    let names = fs::read_dir(it.fixture.path("secrets")).unwrap().map(|entry| entry.unwrap().path());
    let copy = names.filter(is_copy).min().unwrap();
    let backup = fs::read_to_string(&copy).unwrap();
    it.fixture.write("manifests/role.yaml", object("Role", "reader", &reads("newer")));
    let is_new = || fs::read_to_string(&copy).is_ok_and(|text| text.contains("newer"));
    for (restored, password) in [(Some(&backup), "Another-pass-1"), (None, "Another-pass-2")] {
        eventually("the copy has the change", is_new);
        restored.map_or_else(|| fs::remove_file(&copy), |text| fs::write(&copy, text)).unwrap();
        // A pass, with no change of the manifests.
        it.fixture.write("secrets/app/password", password);
    }
    eventually("the copy is back", is_new);
    let Resting { watcher, fixture, proxy } = it;
    watcher.0.terminate().success();
    fixture.write("manifests/role.yaml", "a: [");
    fixture.server.admin("GRANT read ON 'a' TO 'quiet-a'");
    Resting { watcher: fixture.spawn(&[]), proxy, fixture }.all_come_to_read_only("newer", "a");
}

#[test]
fn a_leak_is_overdue_while_no_node_answers() {
    let mut it = Resting::new("");
    let token = it.fixture.read("secrets/quiet-a/MANTICORE_TOKEN");
    it.fixture.server.kill();
    let leaked = "name: quiet-a, annotations: {manticore-auth.dev/rotate-now: once}";
    it.fixture.write("manifests/quiet-a.yaml", document("User", leaked, "token: {}, roles: [reader]"));
    it.watcher.comes_to("overdue_users", 1);
    it.fixture.server.start();
    it.watcher.comes_to("overdue_users", 0);
    assert!(!it.fixture.server.bearer_works(&token));
}

#[test]
fn resting_users_follow_their_role_their_grant_and_a_policy() {
    let it = Resting::new("");
    it.fixture.write("manifests/role.yaml", object("Role", "reader", &reads("b, c")));
    it.all_come_to_read_only("b", "a");

    let grant = format!("users: [quiet-a], expiresAt: '2999-01-01T00:00:00Z', {}", reads("granted"));
    it.fixture.write("manifests/grant.yaml", object("Grant", "incident", &grant));
    eventually("the grant arrives", || it.client_reads("quiet-a", "granted"));
    it.await_rest();
    let policy = "rules: [{name: closed, actions: [read], targets: [granted]}]";
    it.fixture.write("manifests/policy.yaml", object("Policy", "closed", policy));
    eventually("the policy ends the grant", || !it.client_reads("quiet-a", "granted"));

    it.await_rest();
    it.fixture.write("manifests/broken.yaml", "a: [");
    it.fixture.write("manifests/role.yaml", object("Role", "reader", &reads("c")));
    it.all_come_to_read_only("c", "b");
}

#[test]
fn resting_users_follow_their_secrets() {
    let it = Resting::new("");
    fs::remove_dir_all(it.fixture.path("secrets/quiet-a")).unwrap();
    eventually("the connection Secret is back", || it.client_reads("quiet-a", "a"));

    it.await_rest();
    it.fixture.write("secrets/quiet-b-manticore/password", "Restored-pass-1");
    eventually("the stored password works", || it.fixture.server.logs_in("quiet-b", "Restored-pass-1"));

    it.await_rest();
    let login = it.login("quiet-a");
    fs::remove_dir_all(it.fixture.path("secrets/quiet-a-manticore")).unwrap();
    eventually("the credentials are back", || it.fixture.path("secrets/quiet-a-manticore/password").exists());
    assert!(it.login("quiet-a") == login && it.client_reads("quiet-a", "a"));

    it.await_rest();
    it.fixture.write("manifests/quiet-c.yaml", user("quiet-c", "token: {}, roles: [reader]"));
    eventually("the unused Secret is removed", || !it.fixture.path("secrets/quiet-c").exists());
    assert!(it.client_reads("quiet-a", "a") && it.client_reads("quiet-b", "a"));
}

#[test]
fn resting_users_expire_rotate_and_end_their_overlap_on_time() {
    let it = Resting::new("");
    let server = &it.fixture.server;
    let [[_, expiring], [_, rotating]] = ["quiet-a", "quiet-b"].map(|name| it.login(name));
    let end = Timestamp::now() + SignedDuration::from_secs(4);
    it.fixture.write("manifests/quiet-a.yaml", quiet("quiet-a", &format!("expiresAt: '{end}'")));
    it.fixture.write("manifests/quiet-b.yaml", quiet("quiet-b", "rotatePasswordAfter: 7s, rotationOverlap: 1s"));
    it.change();
    it.change();
    eventually("it has expired", || !server.logs_in("quiet-a", &expiring));
    eventually("the overlap has ended", || !server.logs_in("quiet-b", &rotating));
    eventually("the new login works", || it.client_reads("quiet-b", "a"));
}

#[test]
fn a_new_node_and_one_that_restarts_on_an_old_file_get_the_resting_users() {
    let mut it = Resting::new("");
    let old_file = fs::read_to_string(it.fixture.server.auth_file()).unwrap();
    let [_, old] = it.login("quiet-a");
    it.fixture.write("secrets/quiet-a-manticore/password", "The-next-one-2");
    eventually("the new password works", || it.fixture.server.logs_in("quiet-a", "The-next-one-2"));
    it.await_rest();
    it.fixture.server.stop();
    crate::support::accounts::write_private(it.fixture.server.auth_file(), old_file);
    it.fixture.server.start();
    eventually("the old password is refused again", || !it.fixture.server.logs_in("quiet-a", &old));

    it.await_rest();
    let second = Server::new();
    let spec = server_spec(&[it.proxy.endpoint(), second.endpoint()], "");
    it.fixture.write("manifests/server.yaml", document("Server", "name: search", &spec));
    let is_there = |name: &&str| second.can(name, &it.login(name)[1], "read", "a");
    eventually("the second node has them", || QUIET.iter().all(is_there));
}

#[test]
fn the_last_good_manifests_have_the_resting_users_and_the_newest_change() {
    let it = Resting::new("");
    it.fixture.write("manifests/role.yaml", object("Role", "reader", &reads("b")));
    it.all_come_to_read_only("b", "a");
    it.await_rest();
    let it = {
        let Resting { watcher, proxy, fixture } = it;
        watcher.0.terminate().success();
        fixture.write("manifests/role.yaml", "a: [");
        fixture.server.admin("GRANT read ON 'a' TO 'quiet-a'");
        fixture.server.admin("REVOKE read ON 'b' FROM 'quiet-c'");
        Resting { watcher: fixture.spawn(&[]), proxy, fixture }
    };
    it.all_come_to_read_only("b", "a");
}

#[test]
fn without_a_store_the_periodic_check_still_finds_a_changed_password() {
    let fixture = WatchFixture::new();
    let watcher = fixture.prepare(["watch", "-f", "manifests", "--interval", "200ms"]);
    let watcher = watcher.env("MANTICORE_SECRET_APP_PASSWORD", PASSWORD);
    let watcher = watcher.env("MANTICORE_SECRET_OPS_PASSWORD", crate::support::OPS_PASSWORD).spawn();
    watcher.wait_for("in sync");
    for _ in 0..2 {
        fixture.server.admin("SET PASSWORD 'By-hand-123' FOR 'app'");
        eventually("the password is back", || fixture.reads("products"));
    }
    fixture.write("manifests/app.yaml", user_with_password("app", "state: Disabled"));
    eventually("it is locked out", || !fixture.server.logs_in("app", PASSWORD));
}

#[test]
fn a_note_about_several_users_is_logged_again_only_for_a_new_one() {
    let it = Resting::new("");
    let notes = || it.watcher.stderr().matches("we do not hold the password").count();
    let adopt = |names: &[&str]| {
        for name in names {
            it.fixture.server.admin(&format!("CREATE USER '{name}' IDENTIFIED BY '{PASSWORD}'"));
        }
        it.fixture
            .write(format!("manifests/{}.yaml", names[0]), String::from_iter(names.iter().map(|name| user(name, ""))));
    };
    adopt(&["first", "second"]);
    eventually("there is a note", || notes() == 1);
    it.change();
    it.fixture.write("manifests/first.yaml", user("first", &reads("a")) + &user("second", ""));
    eventually("the change arrives", || it.fixture.server.can("first", PASSWORD, "read", "a"));
    it.change();
    assert_eq!(notes(), 1);
    adopt(&["third"]);
    eventually("there is a second note", || notes() == 2);
}
