//! `connectionSecret`: the credentials in the shape that an application wants.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::manifests::*;
use crate::support::{CliFixture, Fault, Nth, Proxy, Server};

const AWKWARD: &str = "Marker@pass/word:1";

fn reachable(node: &Server) -> String {
    let ports = format!("sqlPort: {}, httpPort: {}", node.address.port(), node.http_address.port());
    server(&format!("connection: {{host: {}, {ports}}}", node.address.ip()))
}

fn app(secret: &str) -> String {
    user("app", &format!("passwordSecretRef: {{name: app}}, token: {{}}, {}, {secret}", may("read products")))
}

fn value(cli: &CliFixture, key: &str) -> String {
    cli.read(format!("secrets/app-search/{key}"))
}

fn keys(cli: &CliFixture) -> Vec<String> {
    let entries = fs::read_dir(cli.path("secrets/app-search")).unwrap();
    let mut keys: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    keys.retain(|key| key != ".owner");
    keys.sort();
    keys
}

fn with_default_keys(node: &Server) -> CliFixture {
    let cli = CliFixture::over_sql(node);
    cli.set_secret("app", AWKWARD).declare(&[reachable(node), app("connectionSecret: {name: app-search}")]);
    cli.converge().never_says("Marker");
    cli
}

#[test]
fn the_default_keys_are_all_that_a_client_needs() {
    let node = Server::new();
    let cli = with_default_keys(&node);
    let expected = ["HOST", "HTTP_PORT", "PASSWORD", "SQL_PORT", "TOKEN", "URL", "USER"];
    assert_eq!(keys(&cli), expected.map(|key| format!("MANTICORE_{key}")));
    assert!(node.can(&value(&cli, "MANTICORE_USER"), &value(&cli, "MANTICORE_PASSWORD"), "read", "products"));
    assert!(node.bearer_works(&value(&cli, "MANTICORE_TOKEN")));
    assert_eq!(value(&cli, "MANTICORE_URL"), format!("http://{}", node.http_address));
    let mode = cli.path("secrets/app-search/MANTICORE_PASSWORD").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn the_secret_follows_its_templates_comes_back_and_goes_with_its_field_or_user() {
    let node = Server::new();
    let cli = with_default_keys(&node);
    let url = "mysql://{{ username | urlencode }}:{{ password | urlencode }}@{{ host }}:{{ sqlPort }}";
    let templated = app(&format!("connectionSecret: {{name: app-search, data: {{DATABASE_URL: '{url}'}}}}"));
    for _ in 0..2 {
        cli.declare(&[reachable(&node), templated.clone()]).converge();
        assert_eq!(keys(&cli), ["DATABASE_URL"]);
        assert_eq!(value(&cli, "DATABASE_URL"), format!("mysql://app:Marker%40pass%2Fword%3A1@{}", node.address));
        fs::remove_dir_all(cli.path("secrets/app-search")).unwrap();
    }
    let absent = user("app", "state: Absent, connectionSecret: {name: app-search}");
    let pruning = server("prune: true, manageUsers: [app, other]") + &user("other", "");
    for (without, stays) in [
        (server("") + &app(""), false),
        (server("") + &user("other", ""), true),
        (server("") + &absent, false),
        (pruning, false),
    ] {
        cli.declare(&[reachable(&node), templated.clone()]).converge();
        cli.declare(&[without]).converge();
        assert_eq!(cli.path("secrets/app-search").exists(), stays);
    }
}

#[test]
fn the_secret_changes_only_once_the_server_accepts_the_new_password() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    cli.declare(&[user("app", "connectionSecret: {name: app-search}")]).converge();
    let old = value(&cli, "MANTICORE_PASSWORD");
    proxy.clear();
    proxy.before(Nth::Write(1), Fault::Cut);
    cli.run("rotate app --password").exits(1);
    assert_ne!(cli.password("app"), old);
    assert!(node.logs_in("app", &value(&cli, "MANTICORE_PASSWORD")));
    cli.converge();
    assert!(!node.logs_in("app", &old));
    assert!(node.logs_in("app", &value(&cli, "MANTICORE_PASSWORD")));
}

#[test]
fn a_folder_that_is_not_ours_or_is_another_servers_is_a_conflict() {
    let nodes = [Server::new(), Server::new()];
    let mut cli = CliFixture::over_sql(&nodes[0]);
    let app = user("app", "connectionSecret: {name: app-search}");
    cli.write("secrets/app-search/theirs", "kept");
    cli.declare(&[server(""), app.clone()]);
    cli.run("apply").exits(1).says("error[SecretConflict]");
    assert_eq!(keys(&cli), ["theirs"]);
    fs::remove_dir_all(cli.path("secrets/app-search")).unwrap();
    // A server that gets a manifest, and with it a name, is the same server.
    cli.declare(std::slice::from_ref(&app)).converge();
    cli.declare(&[server(""), app.clone()]).converge();

    cli.flags = CliFixture::over_sql(&nodes[1]).flags;
    cli.declare(&[object("Server", "other", ""), app])
        .run("apply")
        .exits(1)
        .says("belongs to user `app` of server `search`");
    cli.declare(&[object("Server", "other", ""), user("app", "state: Absent")]).converge();
    assert!(nodes[0].logs_in("app", &value(&cli, "MANTICORE_PASSWORD")));
}

#[test]
fn validate_checks_names_keys_and_templates() {
    let cli = CliFixture::bare();
    let with = |secret: &str| user("app", &format!("connectionSecret: {{{secret}}}"));
    for (manifests, cause) in [
        (with("name: s, data: {URL: '{{ pasword }}'}"), "there is no value `pasword`"),
        (with("name: s, data: {URL: '{{ password'}"), "invalid syntax"),
        (with("name: s, data: {URL: '{{ token }}'}"), "give the user `token: {}`"),
        (with("name: s, data: {URL: '{{ url }}'}"), "set `connection.httpPort`"),
        (with("name: s, data: {URL: '{% for a in b %}{% endfor %}'}"), "not allowed"),
        (with("name: s, data: {'../URL': a}"), "cannot be the key"),
        (with("name: ../s"), "invalid-name"),
        (with("name: app-manticore"), "already holds this user's password"),
        (
            with("name: s") + &user("other", "connectionSecret: {name: s}"),
            "is also the connection Secret of the user at",
        ),
        (with("name: other-manticore") + &user("other", ""), "is also the connection Secret of the user at"),
    ] {
        cli.declare(&[manifests])
            .command(["validate", "-f", "manifests.yaml"])
            .exits(1)
            .says(cause)
            .says("manifests.yaml:");
    }
}

#[test]
#[ignore = "needs a real searchd, the mysql client, and Python with the package manticoresearch"]
fn real_searchd_takes_mysql_and_the_python_client_from_the_secret_alone() {
    const SEARCH: &str = "
import os, manticoresearch as m
env = os.environ
for login in [dict(username=env['MANTICORE_USER'], password=env['MANTICORE_PASSWORD']), dict(access_token=env['MANTICORE_TOKEN'])]:
    with m.ApiClient(m.Configuration(host=env['MANTICORE_URL'], **login)) as client:
        print('hits', m.SearchApi(client).search({'table': 'products'}).hits.total)
";
    const MYSQL: &str = r#"MYSQL_PWD=$MANTICORE_PASSWORD mysql -h "$MANTICORE_HOST" -P "$MANTICORE_SQL_PORT" -u "$MANTICORE_USER" -Ne 'SELECT title FROM products'"#;
    let node = Server::real().tables(&["products"]).start();
    node.admin("INSERT INTO products (id, title) VALUES (1, 'lamp')");
    let cli = with_default_keys(&node);
    let run = |program: &str, script: &str| {
        let invocation = cli
            .program(program)
            .args(["-c", script])
            .env("PYTHONPATH", std::env::var_os("PYTHONPATH").unwrap_or_default());
        keys(&cli)
            .iter()
            .fold(invocation, |invocation, key| invocation.env(key, value(&cli, key)))
            .run()
            .success()
            .stdout
    };
    assert_eq!(run("sh", MYSQL), "lamp\n");
    assert_eq!(run("python3", SEARCH), "hits 1\nhits 1\n");
}
