//! Taking access away now: `--only`, `--losses-only` and `discardPassword`.

use crate::pair::{self, Login};
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, CliFixture, Cluster, OPS, OPS_PASSWORD, Rule, Server, eventually};

const EXPIRED: &str = "expiresAt: '2020-01-01T00:00:00Z'";
const DISCARDED: &str = "state: Disabled, discardPassword: true";

/// With hand-made users, each of which reads `products`.
fn accounts(base: AuthFile, names: &[&str]) -> AuthFile {
    names.iter().fold(base, |file, name| file.user(name, PASSWORD, [Rule::allow("read", "products")]))
}

fn with_users(names: &[&str]) -> Server {
    Server::builder().mode(Mode::Plain).auth(accounts(AuthFile::default(), names)).start()
}

fn each_transport(names: &[&str]) -> [(Server, CliFixture); 2] {
    let (first, second) = (with_users(names), with_users(names));
    let fixtures = (CliFixture::over_sql(&first), CliFixture::through_file(&second));
    [(first, fixtures.0), (second, fixtures.1)]
}

fn reader(name: &str, fields: &str) -> String {
    user(name, &format!("{}, {fields}", may("read products")))
}

fn reads(node: &Server, name: &str) -> bool {
    node.can(name, PASSWORD, "read", "products")
}

/// With only the password of the account in use.
fn without_store(cli: &CliFixture, command: &str) -> crate::support::process::Output {
    let invocation = cli.prepare(command.split(' ')).args(["-f", "manifests.yaml"]).args(&cli.flags);
    invocation.env("MANTICORE_PASSWORD", OPS_PASSWORD).run()
}

#[test]
fn only_locks_one_user_out_beside_missing_secrets_and_typos_and_touches_nobody_else() {
    for (node, cli) in each_transport(&["dana", "erik", "shop", "stray"]) {
        cli.declare(&[
            server("prune: true, ignoreUsers: [admin, ops]"),
            reader("dana", DISCARDED),
            user("erik", "state: Absent"),
            with_secret("shop", "read orders"),
            user("new", "roles: [broken], permisions: []"),
            object("Role", "broken", "permissions: [{actions: [raed], targets: [x]}]"),
        ]);
        cli.run("apply").exits(1);
        let digest = cli.run("plan --only dana -o json").success().json()["digest"].as_str().unwrap().to_owned();
        cli.run(&format!("apply --only dana --only erik --expect {digest}")).exits(1).says("PlanChanged");
        assert!(reads(&node, "dana"));
        cli.run(&format!("apply --only dana --expect {digest}")).success().says("permisions").says("only for `dana`");
        assert!(!node.logs_in("dana", PASSWORD));
        assert!(["erik", "shop", "stray"].iter().all(|name| reads(&node, name)));
        assert_eq!(cli.stored("new", "password"), None);
        cli.run("plan --only dana --exit-code").success();
        cli.run("apply --only dana --only erik").success();
        assert!(!node.logs_in("erik", PASSWORD) && reads(&node, "stray"));
    }
}

#[test]
fn only_changes_nothing_for_a_wrong_name_or_an_error_that_concerns_its_user() {
    let node = with_users(&["dana", "d.smith"]);
    let cli = CliFixture::over_sql(&node);
    let dana = reader("dana", DISCARDED);
    cli.declare(&[dana.clone(), reader("smith", "username: d.smith")]);
    cli.run("apply --only dana --only dnaa").exits(1).says("did you mean `dana`?");
    cli.run("apply --only smith").exits(1).says("--only d.smith");
    cli.run("apply --only dana_alt").exits(1).says("--only dana");
    cli.run("apply --only nobody --losses-only").exits(1).says("declare it first");
    let nested = object("Role", "outer", "roles: [inner]") + &object("Role", "inner", "permisions: []");
    let policy = object("Policy", "p", "rules: [{name: r, actions: [write]}]");
    for manifests in [
        reader("dana", "state: Disabeld"),
        with_secret("dana", "write orders"),
        user("dana", "roles: [outer]") + &nested,
        user("dana", &may("write orders")) + &policy,
        dana.clone() + &reader("copy", "username: dana"),
        dana.clone() + &server("ignoreUsres: [dana]"),
        dana.clone() + "---\na: [",
    ] {
        cli.declare(std::slice::from_ref(&manifests)).run("apply --only dana").exits(1).says("Nothing was changed");
        assert!(reads(&node, "dana"), "{manifests}");
    }
}

#[test]
fn a_user_that_can_still_log_in_fails_a_narrowed_run_and_is_a_finding_of_verify() {
    let node = with_users(&["dana"]);
    let cli = CliFixture::over_sql(&node);
    let verify = "verify --exit-code --ignore unchecked-join,unchecked-table-list,unchecked-http-route";
    cli.declare(&[reader("dana", EXPIRED)]);
    for command in ["plan --only dana", "apply --only dana", "apply --losses-only"] {
        cli.run(command).exits(1).says("error[StillLogsIn]").says("discardPassword: true");
    }
    assert!(node.logs_in("dana", PASSWORD) && !reads(&node, "dana"));
    cli.run(verify).exits(2).says("StillLogsIn");
    cli.run(&format!("{verify},StillLogsIn")).success();

    cli.declare(&[reader("dana", &format!("{EXPIRED}, discardPassword: true"))]);
    cli.run(verify).exits(2).says("is not locked out");
    cli.converge().never_says("StillLogsIn");
    assert!(!node.logs_in("dana", PASSWORD));
    cli.run(verify).success();
    cli.declare(&[reader("dana", EXPIRED)]).run(verify).success();

    cli.declare(&[reader("dana", "discardPassword: true")]).converge();
    assert!(node.can("dana", &cli.password("dana"), "read", "products") && !node.logs_in("dana", PASSWORD));
}

#[test]
fn a_password_is_discarded_only_once_its_user_is_disabled_also_in_a_file_without_a_login() {
    let node = with_users(&["dana"]);
    let cli = CliFixture::bare().with(&["--auth-file", node.auth_file().to_str().unwrap()]);
    for (fields, logs_in) in [("discardPassword: true", true), ("state: Disabled", true), (DISCARDED, false)] {
        cli.declare(&[reader("dana", fields)]).converge();
        node.admin("RELOAD AUTH");
        assert_eq!(node.logs_in("dana", PASSWORD), logs_in, "{fields}");
    }
    node.overwrite_auth_file();
    cli.run("plan --only dana --exit-code").success();
    cli.declare(&[reader("dana", "")]).converge();
    node.admin("RELOAD AUTH");
    assert!(node.can("dana", &cli.password("dana"), "read", "products"));
}

#[test]
fn losses_only_takes_what_is_due_and_gives_nothing() {
    for (node, cli) in each_transport(&[]) {
        let app = |rules| user("app", &format!("connectionSecret: {{name: db}}, {}", may(rules)));
        let before = "read logs_*, !read logs_private, read orders, read sales_*, write products";
        cli.set_secret("temp", PASSWORD);
        cli.declare(&[app(before), with_secret("temp", "read products"), reader("back", "state: Disabled")]).converge();
        cli.declare(&[
            app("read logs_*, !read logs_old, read orders*, read sales_eu, read products").replace("db", "renamed"),
            reader("temp", &format!("passwordSecretRef: {{name: temp}}, {EXPIRED}")),
            reader("back", ""),
            reader("new", ""),
        ]);
        without_store(&cli, "apply --losses-only").success().says("only takes access away");
        cli.run("apply --losses-only").success().says("No changes.");
        cli.run("plan --losses-only --exit-code").success();
        let can = |action, table| node.can("app", &cli.password("app"), action, table);
        assert!(can("read", "logs_eu") && can("read", "orders") && can("read", "sales_eu"));
        assert!(!can("read", "logs_old") && !can("read", "sales_us") && !can("write", "products"));
        assert!(!can("read", "logs_private") && !can("read", "orders_2") && !can("read", "products"));
        assert!(!node.logs_in("temp", PASSWORD) && !node.logs_in("back", &cli.password("back")));
        assert!(!node.users().contains(&"new".to_owned()) && cli.path("secrets/db").exists());

        cli.converge();
        assert!(can("read", "logs_private") && node.logs_in("back", &cli.password("back")));
        cli.declare(&[app("read *_eu")]).run("apply --losses-only").success().says("would keep a part of it");
        assert!(!can("read", "logs_us") && !can("read", "users_eu"));
    }
}

#[test]
fn losses_only_unlocks_nobody_after_a_leak() {
    for (node, cli) in each_transport(&[]) {
        cli.declare(&[reader("app", "")]).converge();
        cli.run("rotate app --now").success();
        cli.declare(&[reader("app", "state: Disabled")]).converge();
        let reported = "name: app, annotations: {manticore-auth.dev/rotate-now: again}";
        for enabled in [reader("app", ""), document("User", reported, &may("read products"))] {
            cli.declare(&[enabled]);
            for _ in 0..2 {
                cli.run("apply --losses-only").success();
                assert!(!node.logs_in("app", &cli.password("app")));
            }
        }
        cli.converge();
        assert!(node.can("app", &cli.password("app"), "read", "products"));
    }
}

#[test]
fn a_leak_waits_for_no_policy_and_no_error_about_another_user() {
    for (node, cli) in each_transport(&["shop", "erik"]) {
        let policy = object("Policy", "p", "rules: [{name: r, actions: [write]}]");
        cli.declare(&[user("shop", &may("write orders")), user("erik", "rols: []"), policy]);
        cli.run("rotate shop --password").exits(1);
        cli.run("rotate erik --now").exits(1).says("rols");
        cli.run("rotate shpo --now").exits(1).says("did you mean `shop`?");
        assert!(reads(&node, "shop"));
        cli.run("rotate shop --now").success().says("warning[unknown-field]").never_says("PartialRun");
        assert!(!node.logs_in("shop", PASSWORD) && reads(&node, "erik"));
        let can = |action, table| node.can("shop", &cli.password("shop"), action, table);
        assert!(can("read", "products") && !can("write", "orders"));
    }
}

#[test]
fn losses_only_ends_an_overlap_and_a_token_and_begins_no_rotation() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[pair::app("1h", ""), reader("bot", "token: {}, rotatePasswordAfter: 1h")]).converge();
    let (old, token, password) = (Login::stored(&cli), cli.token("bot"), cli.password("bot"));
    cli.run("rotate app --password").success();
    cli.declare(&[pair::app("100ms", ""), reader("bot", "rotatePasswordAfter: 100ms")]);
    eventually("the overlap is over", || {
        cli.run("apply --losses-only").success();
        !node.logs_in(&old.username, &old.password)
    });
    old.assert_fails(&node);
    Login::stored(&cli).assert_works(&node);
    assert!(!node.bearer_works(&token) && node.logs_in("bot", &password));
}

#[test]
fn no_problem_holds_back_the_losses_of_losses_only_and_the_run_fails() {
    for (node, cli) in each_transport(&["dana", "erik", "kept", "stray"]) {
        let settings = server("prune: true, ignoreUsers: [admin]");
        cli.write("secrets/dana-manticore", "not a folder");
        cli.declare(&[
            settings.clone(),
            reader("dana", DISCARDED),
            user("erik", &format!("{EXPIRED}, discardPassword: true, roles: [missing]")),
            user("kept", "permissions: [{actions: [raed], targets: [products]}]"),
            user(OPS, "state: Absent"),
            "---\na: [\n".to_owned(),
        ]);
        cli.run("apply --losses-only").exits(1).says("raed").says("would lock out `ops`");
        assert!(!node.logs_in("dana", PASSWORD) && !node.logs_in("erik", PASSWORD));
        assert!(reads(&node, "kept") && reads(&node, "stray") && node.can(OPS, OPS_PASSWORD, "admin", "*"));

        cli.declare(&[settings, reader("kept", ""), user(OPS, &may("admin *"))]).run("apply --losses-only").success();
        assert!(reads(&node, "kept") && !node.logs_in("stray", PASSWORD));
    }
}

#[test]
fn losses_only_fails_on_an_auth_file_that_is_not_there() {
    let cli = CliFixture::bare().with(&["--auth-file", "mistyped.json"]);
    cli.declare(&[reader("dana", DISCARDED)]).run("apply --losses-only").exits(1).says("has no users");
    assert!(!cli.path("mistyped.json").exists());
}

#[test]
fn both_accounts_of_a_pair_and_their_tokens_end_on_every_node_without_the_store() {
    let cluster = Cluster::new(2);
    let cli = CliFixture::at(cluster.endpoints());
    cli.declare(&[pair::app("1h", "")]).converge();
    let old = Login::stored(&cli);
    cli.run("rotate app --password").success();
    let new = Login::stored(&cli);
    cli.declare(&[user("app", DISCARDED)]);
    without_store(&cli, "apply --only app").exits(1).says("`app_alt` can still log in");
    cli.declare(&[pair::app("1h", DISCARDED)]);
    without_store(&cli, "apply --only app").success();
    for node in &cluster.nodes {
        old.assert_fails(node);
        new.assert_fails(node);
    }
    cli.declare(&[pair::app("1h", "")]).converge();
    cluster.nodes.iter().for_each(|node| Login::stored(&cli).assert_works(node));
}

#[test]
fn with_all_servers_a_user_ends_wherever_it_is_declared() {
    let nodes = [with_users(&["dana", "erik"]), with_users(&["dana", "erik"])];
    let mut cli = CliFixture::bare().with(&["--all-servers"]);
    cli.login_password = Some(OPS_PASSWORD.into());
    let at = |namespace: &str, kind, name: &str, spec: &str| {
        document(kind, &format!("name: {name}, namespace: {namespace}"), spec)
    };
    let environment = |namespace, endpoint: &str| {
        at(namespace, "Server", "search", &format!("endpoints: ['{endpoint}'], admin: {{username: ops}}"))
    };
    let mut stopped = with_users(&[]);
    stopped.stop();
    let [prod, staging] = [("prod", &nodes[0]), ("staging", &nodes[1])]
        .map(|(namespace, node)| environment(namespace, &node.endpoint()) + &at(namespace, "User", "dana", DISCARDED));
    let erik = at("prod", "User", "erik", DISCARDED);
    let typo = at("staging", "User", "other", "rols: []");
    cli.declare(&[prod, staging.clone(), environment("test", &stopped.endpoint()), erik.clone(), typo]);
    cli.run("apply --only dana --only eric").exits(1).says("did you mean `erik`?");
    assert!(nodes.iter().all(|node| reads(node, "dana")));
    cli.run("apply --only dana").success();
    assert!(nodes.iter().all(|node| !node.logs_in("dana", PASSWORD) && reads(node, "erik")));

    // The manifest of production's server cannot be read, and its users are not taken for staging's.
    cli.declare(&["---\na: [\n".to_owned(), staging, erik]).run("apply --losses-only").exits(1);
    assert!(reads(&nodes[1], "erik"));
}
