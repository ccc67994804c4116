//! Runs whose stored credentials are missing, old or another server's.

use std::fs;

use crate::pair::{Login, app, end_overlap};
use crate::support::manifests::{may, object, server, user};
use crate::support::server::Mode;
use crate::support::{CliFixture, OPS_PASSWORD, Server};

/// Leaves `app` on its second account, with a copy of the folder from before in `backup`.
fn on_alternate(node: &Server) -> (CliFixture, Login) {
    let cli = CliFixture::over_sql(node);
    cli.declare(&[app("1h", "")]).converge();
    cli.program("cp").args(["-a", "secrets", "backup"]).run().success();
    let old = Login::stored(&cli);
    cli.run("rotate app --password").success();
    end_overlap(&cli, node, &old);
    let login = Login::stored(&cli);
    (cli, login)
}

#[test]
fn a_loss_reaches_the_second_account_without_the_store() {
    for store in [&[][..], &["--secrets-dir", "empty"]] {
        for (spec, logs_in) in [("", true), ("state: Disabled", false), ("state: Absent", false)] {
            let node = Server::new();
            let (cli, login) = on_alternate(&node);
            cli.declare(&[user("app", &format!("rotationOverlap: 1h, {spec}"))]);
            let apply = cli.prepare(["apply", "-f", "manifests.yaml"]).args(&cli.flags).args(store);
            let output = apply.env("MANTICORE_PASSWORD", OPS_PASSWORD).run().success().never_says("No changes");
            assert!(!node.can("app_alt", &login.password, "read", "products"), "{spec}");
            assert_eq!(node.logs_in("app_alt", &login.password), logs_in, "{spec}");
            assert_eq!(node.bearer_works(&login.token), spec.is_empty(), "{spec}");
            assert_eq!(output.stderr.contains("OverlapUnchecked"), store.is_empty() && !spec.contains("Absent"));
            if spec.contains("Disabled") {
                cli.declare(&[app("1h", "")]).converge();
                assert!(node.can("app_alt", &login.password, "read", "products"));
            }
        }
    }
}

#[test]
fn a_run_that_needs_the_store_to_end_a_login_fails_without_it() {
    let without_store = |cli: &CliFixture| {
        let apply = cli.prepare(["apply", "-f", "manifests.yaml"]).args(&cli.flags);
        apply.env("MANTICORE_PASSWORD", OPS_PASSWORD).run()
    };
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("1h", "")]).converge();
    let login = Login::stored(&cli);
    without_store(cli.declare(&[app("1h", "state: Disabled")]))
        .exits(1)
        .says("error[StillLogsIn]")
        .says("--secrets-dir");
    assert!(!node.can("app", &login.password, "read", "products") && !node.bearer_works(&login.token));
    cli.converge();
    login.assert_fails(&node);

    let node = Server::new();
    let (cli, login) = on_alternate(&node);
    let absent = user("app", "state: Absent");
    without_store(cli.declare(std::slice::from_ref(&absent))).exits(1).says("may also have the account `app_alt`");
    without_store(cli.declare(&[server("ignoreUsers: [app_alt]"), absent.clone()])).success();
    cli.declare(&[absent]).converge();
    login.assert_fails(&node);
}

#[test]
fn a_second_account_that_was_locked_with_nothing_stored_gets_a_published_login_when_enabled() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("1h", "")]).converge();
    cli.run("rotate app --password").success();
    fs::remove_dir_all(cli.path("secrets")).unwrap();
    cli.declare(&[app("1h", "state: Disabled")]).run("apply").success();
    cli.declare(&[app("1h", "")]).converge();
    assert!(node.can("app_alt", &cli.password("app"), "read", "products"));
}

#[test]
fn a_connection_secret_with_the_last_copy_of_a_password_is_neither_deleted_nor_rewritten() {
    let templated = "{name: db, data: {LOGIN: '{% if password %}{{ password }}{% endif %}'}}";
    for (before, after, key, exit) in
        [("{name: db}", "{name: db2}", "MANTICORE_PASSWORD", 0), (templated, templated, "LOGIN", 1)]
    {
        let node = Server::new();
        let cli = CliFixture::over_sql(&node);
        let declare = |secret| cli.declare(&[user("app", &format!("token: {{}}, connectionSecret: {secret}"))]);
        declare(before).converge();
        fs::remove_dir_all(cli.path("secrets/app-manticore")).unwrap();
        for _ in 0..2 {
            declare(after).run("apply").exits(exit).says("last copy of the password");
            assert!(node.logs_in("app", &cli.read(format!("secrets/db/{key}"))));
        }
        cli.run("rotate app --password").success();
        cli.converge().never_says("last copy");
    }
}

#[test]
fn a_wrong_digest_deletes_no_connection_secret_though_the_plan_is_empty() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "connectionSecret: {name: search}")]).converge();
    cli.declare(&[user("app", "connectionSecret: {name: app-db}")]).run("apply --expect 0123").success();
    assert!(node.logs_in("app", &cli.read("secrets/search/MANTICORE_PASSWORD")));
    cli.run("apply").success();
    assert!(!cli.path("secrets/search").exists());
}

#[test]
#[ignore = "needs root"]
fn a_removed_token_ends_and_the_run_fails_while_a_read_only_folder_keeps_it() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "token: {}")]).converge();
    let token = cli.token("app");
    let setup = format!("mount --bind -o ro secrets secrets; export MANTICORE_PASSWORD={OPS_PASSWORD}");
    cli.declare(&[user("app", "")]).in_own_mounts(&setup, "apply").exits(1).says("error[StoreFailed]");
    assert!(!node.bearer_works(&token));
}

#[test]
fn after_a_restore_both_logins_work_until_a_rotation() {
    for rotation in ["rotate app --now", "rotate app --password"] {
        let node = Server::new();
        let (cli, live) = on_alternate(&node);
        fs::remove_dir_all(cli.path("secrets")).unwrap();
        fs::rename(cli.path("backup"), cli.path("secrets")).unwrap();
        cli.converge().says("warning[AccountInUseUnknown]");
        live.assert_works(&node);
        Login::stored(&cli).assert_works(&node);
        cli.run(rotation).success();
        live.assert_fails(&node);
        Login::stored(&cli).assert_works(&node);
    }
}

#[test]
fn after_losing_the_folder_a_rotation_keeps_the_live_account_for_an_overlap() {
    let node = Server::new();
    let (cli, live) = on_alternate(&node);
    fs::remove_dir_all(cli.path("secrets")).unwrap();
    cli.run("rotate app --password").success();
    live.assert_works(&node);
    end_overlap(&cli, &node, &live);
    live.assert_fails(&node);
    Login::stored(&cli).assert_works(&node);
}

#[test]
fn lost_credentials_are_taken_from_the_connection_secret() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("1h", "connectionSecret: {name: search}")]).converge();
    cli.run("rotate app --password").success();
    let password = cli.password("app");
    fs::remove_dir_all(cli.path("secrets/app-manticore")).unwrap();
    cli.run("apply --expect 0123").exits(1);
    assert!(node.bearer_works(&cli.read("secrets/search/MANTICORE_TOKEN")));
    cli.converge().never_says("PasswordNotHeld");
    assert_eq!([cli.password("app"), cli.read("secrets/search/MANTICORE_PASSWORD")], [password.clone(), password]);
    Login::stored(&cli).assert_works(&node);
}

#[test]
fn a_user_that_was_disabled_before_its_server_got_a_name_is_enabled_with_its_password() {
    for flags in [&[][..], &["--no-reload"]] {
        let node = Server::builder().mode(Mode::Plain).start();
        let mut cli = CliFixture::through_file(&node);
        if !flags.is_empty() {
            cli.flags = ["--auth-file", node.auth_file().to_str().unwrap()].map(String::from).into();
        }
        let app = |state| user("app", &format!("state: {state}, {}", may("read products")));
        cli.declare(&[app("Present")]).converge();
        let password = cli.password("app");
        cli.declare(&[app("Disabled")]).converge();
        cli.declare(&[server(""), app("Disabled")]).converge();
        cli.declare(&[server(""), app("Present")]).converge();
        node.admin("RELOAD AUTH");
        assert!(node.can("app", &password, "read", "products"), "{flags:?}");
    }
}

#[test]
fn a_server_does_not_take_the_connection_secret_of_another() {
    let [staging, prod] = [Server::new(), Server::new()];
    let mut cli = CliFixture::over_sql(&staging);
    let asking = user("app", "connectionSecret: {name: app-db}");
    cli.declare(&[object("Server", "staging", ""), user("app", "")]).converge();
    let to_staging = std::mem::replace(&mut cli.flags, CliFixture::over_sql(&prod).flags);
    cli.declare(&[object("Server", "prod", ""), asking.clone()]).converge();
    cli.flags = to_staging;
    cli.declare(&[object("Server", "staging", ""), asking]).converge();
    assert!(staging.logs_in("app", &cli.read("secrets/servers/staging/app-db/MANTICORE_PASSWORD")));
    assert!(prod.logs_in("app", &cli.read("secrets/app-db/MANTICORE_PASSWORD")));
}

#[test]
fn an_adopted_password_is_not_rotated_for_its_age_and_each_run_says_so() {
    let node = Server::new();
    node.admin("CREATE USER 'app' IDENTIFIED BY 'By-hand-123'");
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "rotatePasswordAfter: 100ms")]).converge().says("warning[NeverRotates]");
    assert!(node.logs_in("app", "By-hand-123"));
}

#[test]
fn a_damaged_key_is_an_error_and_is_kept() {
    let node = Server::new();
    let (cli, login) = on_alternate(&node);
    for key in [".record", ".ended", ".other-accounts", ".servers", ".previous-passwords"] {
        let (path, sound) = (format!("secrets/app-manticore/{key}"), cli.stored("app", key));
        let damaged = format!("[{{\"password\":\"{}", login.password);
        cli.write(&path, &damaged);
        cli.run("apply").exits(1).says(&format!("`{key}` in ")).says("is damaged").never_says(&login.password);
        assert_eq!(cli.stored("app", key), Some(damaged));
        login.assert_works(&node);
        match sound {
            Some(sound) => _ = cli.write(&path, sound),
            None => fs::remove_file(cli.path(&path)).unwrap(),
        }
    }
    cli.run("apply").success().says("No changes");
}

#[test]
fn a_second_account_that_nothing_ties_to_a_deleted_user_is_warned_of() {
    let node = Server::new();
    let (cli, login) = on_alternate(&node);
    fs::remove_dir_all(cli.path("secrets/app-manticore")).unwrap();
    cli.declare(&[user("app", "state: Absent")]).run("apply").success().says("may also have the account `app_alt`");
    cli.declare(&[user("app", "state: Absent, rotationOverlap: 1h")]).run("apply").success();
    login.assert_fails(&node);
}

#[test]
fn another_user_cannot_take_the_account_that_clients_use() {
    let node = Server::new();
    let (cli, login) = on_alternate(&node);
    let other = user("other", &format!("username: app_alt, {}", may("read orders")));
    cli.declare(&[user("app", &may("read products")), other]).run("apply").exits(1).says("logs in as `app_alt`");
    assert!(!node.can("app_alt", &login.password, "read", "orders"));
    login.assert_works(&node);
}

#[test]
fn a_renamed_manifest_keeps_its_connection_secret_working() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let spec = format!("username: app, token: {{}}, connectionSecret: {{name: app-db}}, {}", may("read products"));
    cli.declare(&[user("app", &spec)]).converge();
    let password = cli.password("app");
    cli.declare(&[user("storefront", &spec)]).converge();
    let published = |key: &str| fs::read_to_string(cli.path(format!("secrets/app-db/{key}"))).unwrap();
    assert_eq!(published("MANTICORE_PASSWORD"), password);
    assert!(node.can("app", &password, "read", "products") && node.bearer_works(&published("MANTICORE_TOKEN")));
}
