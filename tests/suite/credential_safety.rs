//! While an account exists, no secret that we stored for it is lost, and no other server gets it.

use std::fs;
use std::path::Path;

use walkdir::WalkDir;

use crate::support::accounts::write_private;
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, CliFixture, OPS, OPS_PASSWORD, Rule, Server};

const PROD_FOLDER: &str = "secrets/servers/prod_search/app-manticore";

/// Declares the server `namespace/search` on `node`, with the user `app`, in the fixture's one secrets folder.
fn declare<'a>(cli: &'a CliFixture, namespace: &str, node: &Server, spec: &str) -> &'a CliFixture {
    let metadata = |name| format!("name: {name}, namespace: {namespace}");
    let endpoints = format!("endpoints: ['{}'], admin: {{username: {OPS}}}", node.endpoint());
    cli.declare(&[document("Server", &metadata("search"), &endpoints), document("User", &metadata("app"), spec)])
}

fn without_endpoint() -> CliFixture {
    CliFixture::at([])
}

#[test]
fn two_servers_with_one_folder_never_share_replace_or_delete_a_password() {
    let [staging, prod] = [Server::new(), Server::new()];
    let cli = without_endpoint();
    declare(&cli, "staging", &staging, "").converge();
    let staging_password = cli.password("app");
    declare(&cli, "prod", &prod, "").converge().says("servers/prod_search/");
    let prod_password = cli.read(format!("{PROD_FOLDER}/password"));
    assert!(!prod.logs_in("app", &staging_password));
    assert!(prod.logs_in("app", &prod_password));

    cli.run("rotate app --password").success();
    assert_eq!(cli.password("app"), staging_password);
    declare(&cli, "staging", &staging, "state: Absent").converge();
    assert_eq!(cli.stored("app", "password"), None);
    declare(&cli, "prod", &prod, "").run("plan --exit-code").success();
    assert!(prod.logs_in("app", &cli.read(format!("{PROD_FOLDER}/password"))));
}

#[test]
fn dropping_a_user_leaves_another_servers_credentials_of_that_name() {
    let [staging, prod] = [Server::new(), Server::new()];
    let cli = without_endpoint();
    declare(&cli, "prod", &prod, "").converge();
    declare(&cli, "staging", &staging, "state: Absent").converge();
    assert!(prod.logs_in("app", &cli.password("app")));

    // As the first release left them, after a run with only an auth file.
    for key in [".servers", "host", "port"] {
        fs::remove_file(cli.path(format!("secrets/app-manticore/{key}"))).unwrap();
    }
    cli.converge();
    assert!(prod.logs_in("app", &cli.password("app")));
}

#[test]
fn a_folder_that_is_already_shared_keeps_working_with_a_warning() {
    let start = || Server::builder().auth(AuthFile::default().user("app", PASSWORD, [])).start();
    let [staging, prod] = [start(), start()];
    let cli = without_endpoint();
    cli.write("secrets/app-manticore/username", "app").write("secrets/app-manticore/password", PASSWORD);
    declare(&cli, "staging", &staging, "").converge().never_says("CredentialsShared");
    for (namespace, node) in [("prod", &prod), ("staging", &staging)] {
        declare(&cli, namespace, node, "").converge().says("warning[CredentialsShared]").says("--secrets-dir");
        assert!(node.logs_in("app", &cli.password("app")));
    }

    declare(&cli, "prod", &prod, "").run("rotate app --password").success();
    assert!(prod.logs_in("app", &cli.read(format!("{PROD_FOLDER}/password"))));
    assert!(!prod.logs_in("app", PASSWORD));
    declare(&cli, "staging", &staging, "").converge().never_says("CredentialsShared");
    assert!(staging.logs_in("app", &cli.password("app")));
}

#[test]
fn a_shared_password_stays_ended_on_the_server_that_dropped_its_user_while_a_node_was_down() {
    let start = || Server::builder().auth(AuthFile::default().user("app", PASSWORD, [])).start();
    let [staging, prod] = [start(), start()];
    let down = Server::builder().stopped();
    let cli = without_endpoint();
    cli.write("secrets/app-manticore/username", "app").write("secrets/app-manticore/password", PASSWORD);
    declare(&cli, "staging", &staging, "").converge();
    declare(&cli, "prod", &prod, "").converge();
    let both = format!("apply --endpoint {} --endpoint {}", prod.endpoint(), down.endpoint());
    declare(&cli, "prod", &prod, "state: Absent").run(&both).exits(1);
    declare(&cli, "prod", &prod, "").converge();
    assert!(!prod.logs_in("app", PASSWORD) && prod.logs_in("app", &cli.read(format!("{PROD_FOLDER}/password"))));
    assert!(staging.logs_in("app", &cli.password("app")));
}

#[test]
fn servers_that_have_one_name_and_no_node_in_common_are_warned_of_and_delete_nothing() {
    let [first, second] = [Server::new(), Server::new()];
    let cli = without_endpoint();
    declare(&cli, "search", &first, "").converge();
    declare(&cli, "search", &second, "").converge().says("warning[CredentialsShared]");
    declare(&cli, "search", &second, "state: Absent").converge();
    assert!(first.logs_in("app", &cli.password("app")));
}

#[test]
fn the_nodes_of_one_server_share_and_a_renamed_server_keeps_its_path() {
    let nodes = [Server::new(), Server::new()];
    let mut cli = without_endpoint();
    cli.declare(&[server(""), user("app", "")]);
    for node in &nodes {
        cli.flags = CliFixture::over_sql(node).flags;
        cli.converge().never_says("Credentials");
    }
    assert!(nodes.iter().all(|node| node.logs_in("app", &cli.password("app"))));
    cli.declare(&[object("Server", "renamed", ""), user("app", "")]).converge().never_says("Credentials");
    cli.run("rotate app --password").success();
    assert!(nodes[1].logs_in("app", &cli.password("app")));
}

#[test]
fn a_slip_in_the_username_loses_neither_the_password_nor_the_token() {
    for through_file in [false, true] {
        let node = Server::builder().mode(Mode::Plain).start();
        let cli = if through_file { CliFixture::through_file(&node) } else { CliFixture::over_sql(&node) };
        let named = |username: &str| [user("app", &format!("username: {username}, token: {{}}"))];
        cli.declare(&named("app")).converge();
        let password = cli.password("app");
        let token = cli.token("app");
        cli.declare(&named("apq")).converge();
        let mistyped = cli.password("app");
        assert!(node.logs_in("apq", &mistyped));
        cli.declare(&named("app")).converge().says("No changes");
        assert_eq!([cli.password("app"), cli.token("app")], [password.clone(), token.clone()]);
        assert!(node.logs_in("app", &password));
        assert!(node.bearer_works(&token));

        // Dropping one account leaves the secrets of the other, which still exists.
        cli.declare(&[user("app", "state: Absent")]).converge();
        cli.declare(&named("apq")).converge();
        assert_eq!(cli.password("app"), mistyped);
    }
}

#[test]
fn the_first_password_of_the_account_in_use_still_leads_to_the_stored_one() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("reconciler", &format!("username: {OPS}, {}", may("admin *")))]).converge();
    for _ in 0..7 {
        cli.run("rotate ops --password").success();
    }
    cli.converge();
    cli.invocation("plan").env("MANTICORE_PASSWORD", "Wrong-pass-1").run().exits(1).says("wrong password");

    // Without its manifest, the only copy is in credentials that no manifest leads to.
    cli.declare(&[user("app", "")]).converge();
    assert!(node.logs_in("app", &cli.password("app")));
    assert!(!node.logs_in(OPS, OPS_PASSWORD));
}

#[test]
fn a_plan_names_the_passwords_that_we_do_not_hold() {
    let node = Server::builder().auth(AuthFile::default().user("app", PASSWORD, [Rule::allow("read", "a")])).start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", &may("read a")), user("new", "")]);
    cli.run("plan").success().says("we do not hold the password of user `app`,").says("rotate app --password");
    cli.run("rotate app --password").success();
    cli.converge().never_says("PasswordNotHeld");
    assert!(node.can("app", &cli.password("app"), "read", "a"));
}

#[test]
fn two_teams_each_prune_their_own_part_of_one_server() {
    let node = Server::new();
    let [shop, blog] = [CliFixture::over_sql(&node), CliFixture::over_sql(&node)];
    let team = |name: &str| server(&format!("prune: true, manageUsers: ['{name}_*']"));
    shop.declare(&[team("shop"), user("shop-web", "username: shop_web")]).converge();
    blog.declare(&[team("blog"), user("blog-web", "username: blog_web")]).converge();
    node.admin(&format!("CREATE USER 'shop_stray' IDENTIFIED BY '{PASSWORD}'"));
    blog.run("plan --exit-code").success().never_says("shop_");
    shop.converge();
    assert!(!node.logs_in("shop_stray", PASSWORD));
    assert!(node.logs_in("shop_web", &shop.password("shop-web")));
    assert!(node.logs_in("blog_web", &blog.password("blog-web")));

    shop.declare(&[team("shop"), user("blog-web", "username: blog_web")]);
    shop.run("apply").exits(1).says("error[unmanaged-user]").says("manifests.yaml:10");
    shop.write("before.yaml", team("shop")).write("after.yaml", team("s"));
    shop.command(["diff", "-f", "after.yaml", "--base-path", "before.yaml"]).success().says("manageUsers");
}

#[test]
fn what_each_release_stored_opens_with_no_secret_changed() {
    for (release, with_tokens) in [("60838c1", &["bot"][..]), ("6f952f1", &["bot", "catalogue"])] {
        check_release(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/released").join(release), with_tokens);
    }
}

fn check_release(released: &Path, with_tokens: &[&str]) {
    let auth_file = fs::read_to_string(released.join("auth.json")).unwrap();
    let files =
        WalkDir::new(released).into_iter().map(|entry| entry.unwrap().into_path()).filter(|path| path.is_file());
    let files: Vec<_> =
        files.map(|path| (path.strip_prefix(released).unwrap().to_owned(), fs::read(&path).unwrap())).collect();
    let node = Server::builder().mode(Mode::Plain).auth(auth_file.clone()).start();
    let endpoint = node.endpoint();
    let path = node.auth_file().to_str().unwrap();
    for flags in
        [&["--auth-file", path][..], &["--endpoint", &endpoint], &["--endpoint", &endpoint, "--auth-file", path]]
    {
        write_private(node.auth_file(), auth_file.clone());
        let cli = CliFixture::bare();
        for (path, content) in &files {
            cli.write(path, content);
        }
        let applied =
            cli.prepare(["apply", "-f", "manifests", "--secrets-dir", "secrets", "-o", "json"]).args(flags).run();
        assert_eq!(applied.success().never_says("Credentials").json()["changes"], serde_json::json!([]), "{flags:?}");
        for (path, content) in &files {
            // A connection Secret's mark gains the Secret's own name, which tells it from somebody's copy.
            let kept = if path.ends_with(".owner") { content.strip_suffix(b"}").unwrap() } else { content };
            let now = fs::read(cli.path(path)).unwrap();
            assert!(now == *content || now.starts_with(&[kept, br#","secret":"#].concat()), "{}", path.display());
        }
        for name in ["bot", "given", "indexer", "reconciler", "storefront"].iter().chain(with_tokens) {
            assert!(node.logs_in(&cli.stored(name, "username").unwrap(), &cli.password(name)), "{name}");
        }
        assert!(with_tokens.iter().all(|name| node.bearer_works(&cli.token(name))));
        if let Some(others) = cli.stored("catalogue", ".other-accounts") {
            let replaced: serde_json::Value = serde_json::from_str(&others).unwrap();
            assert!(node.logs_in("catalogue", replaced[0]["password"].as_str().unwrap()));
            assert!(!node.logs_in("paused", &cli.password("paused")));
        }
    }
}
