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
    let url = "mysql://{{ username | urlencode }}:{{ password | urlencode }}@{{ host | urlhost }}:{{ sqlPort }}";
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
fn a_folder_that_is_not_ours_is_a_conflict_and_another_server_gets_its_own() {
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
    cli.declare(&[object("Server", "other", ""), app]).converge().says("`servers/other/app-search`");
    assert!(nodes[1].logs_in("app", &cli.read("secrets/servers/other/app-search/MANTICORE_PASSWORD")));
    cli.declare(&[object("Server", "other", ""), user("app", "state: Absent")]).converge();
    assert!(!cli.path("secrets/servers/other/app-search").exists());
    assert!(nodes[0].logs_in("app", &value(&cli, "MANTICORE_PASSWORD")));
}

#[test]
fn a_hidden_key_comes_and_goes_and_other_hidden_files_stay() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let dot_env = user("app", "connectionSecret: {name: app-search, data: {.env: 'PASS={{ password }}'}}");
    cli.write("secrets/app-search/.gitignore", "*").write("secrets/app-search/.env", "theirs");
    cli.declare(&[dot_env]).run("apply").exits(1).says("error[SecretConflict]");
    assert_eq!(value(&cli, ".env"), "theirs");
    fs::remove_file(cli.path("secrets/app-search/.env")).unwrap();
    cli.converge();
    cli.run("rotate app --password").success();
    assert!(node.logs_in("app", value(&cli, ".env").strip_prefix("PASS=").unwrap()));
    cli.declare(&[user("app", "connectionSecret: {name: app-search, data: {PASS: '{{ password }}'}}")]).converge();
    assert_eq!(keys(&cli), [".gitignore", "PASS"]);
}

#[test]
fn a_copy_or_a_link_under_another_name_is_not_ours_to_delete() {
    let node = Server::new();
    let cli = with_default_keys(&node);
    cli.program("cp").args(["-R", "secrets/app-search", "secrets/copy"]).run().success();
    std::os::unix::fs::symlink("app-search", cli.path("secrets/link")).unwrap();
    cli.converge();
    assert_eq!(cli.read("secrets/link/MANTICORE_PASSWORD"), AWKWARD);
    cli.declare(&[reachable(&node), app("")]).converge();
    assert!(!cli.path("secrets/app-search").exists());
    assert_eq!(cli.read("secrets/copy/MANTICORE_PASSWORD"), AWKWARD);
}

#[test]
fn a_file_that_was_opened_to_its_group_stays_so_and_never_stays_open_to_all() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "token: {}, connectionSecret: {name: app-search}")]).converge();
    let modes = [
        ("app-search/MANTICORE_PASSWORD", 0o640, 0o640),
        ("app-manticore/password", 0o666, 0o640),
        ("app-search/MANTICORE_TOKEN", 0o604, 0o600),
    ];
    let path = |file: &str| cli.path("secrets").join(file);
    for (file, given, _) in modes {
        fs::set_permissions(path(file), fs::Permissions::from_mode(given)).unwrap();
    }
    cli.run("rotate app --password --token").success();
    for (file, _, kept) in modes {
        assert_eq!(path(file).metadata().unwrap().permissions().mode() & 0o777, kept, "{file}");
    }
    assert!(node.logs_in("app", &value(&cli, "MANTICORE_PASSWORD")));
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
        (with("name: s, data: {.owner: a}"), "cannot be the key"),
        (with("name: s, data: {..data: a}"), "cannot be the key"),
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
fn validate_warns_of_a_secret_that_cannot_work() {
    let cli = CliFixture::bare();
    let findings = |spec: &str, secret: &str| {
        cli.declare(&[user("app", &format!("{spec}connectionSecret: {{{secret}}}"))]);
        let found = cli.command(["validate", "-f", "manifests.yaml", "-o", "json"]).success().json();
        Vec::from_iter(found["findings"].as_array().unwrap().iter().map(|finding| finding["message"].to_string()))
    };
    let overlap = "rotationOverlap: 1h, rotatePasswordAfter: 30D, ";
    for (spec, secret, cause) in [
        (overlap, "name: s, data: {USER: app, PASS: '{{ password }}'}", "`PASS` has the password without the username"),
        (
            overlap,
            "name: s, data: {A: '{{ username }}', B: 'x://app:{{ password | urlencode }}@h'}",
            "`B` has the password without",
        ),
        ("", "name: s, data: {URL: 'mysql://app:{{ password }}@db'}", "puts the password into a URL as it is"),
        (
            "",
            "name: s, data: {URL: 'jdbc:mysql://db?password={{ password }}'}",
            "puts the password into a URL as it is",
        ),
        ("", "name: s, data: {URL: 'mysql://:@:', PASS: '{{ password }}'}", "`URL` uses no value, as if Helm"),
        ("", "name: s, data: {a.json: '{\"user\": }'}", "`a.json` uses no value"),
        ("", "name: s, labels: {team: Search Team}", "Kubernetes refuses the label `team`"),
        ("", "name: s, labels: {Example.org/team: a}", "Kubernetes refuses the label `Example.org/team`"),
        ("", "name: s, annotations: {a/b/c: Any text}", "Kubernetes refuses `a/b/c`"),
        ("", "name: App_Search", "Kubernetes refuses the name `App_Search`"),
    ] {
        let found = findings(spec, secret);
        assert!(matches!(&found[..], [only] if only.contains(cause)), "{secret}: {found:?}");
    }
    for secret in [
        "name: s, data: {USER: '{{ username }}', PASS: '{{ password }}', DRIVER: mysql}",
        "name: s, data: {URL: 'mysql://{{ username | urlencode }}:{{ password | urlencode }}@db'}",
        "name: s, data: {.env: \"URL=mysql://db\\nUSER={{ username }}\\nPASS={{ password }}\"}",
        "name: s, labels: {app.kubernetes.io/name: Search_1, empty: ''}, annotations: {Example.org/a: Any text}",
    ] {
        assert_eq!(findings(overlap, secret), [""; 0], "{secret}");
    }
}

#[test]
fn the_url_has_a_host_that_a_client_can_use() {
    for (spec, url) in [
        ("endpoints: ['[::1]:9306'], connection: {httpPort: 9308}", "http://[::1]:9308"),
        (
            "endpoints: ['127.0.0.1:9306'], tls: {serverName: db.test}, connection: {httpPort: 9308}",
            "https://db.test:9308",
        ),
        ("tls: {serverName: db.test}, connection: {host: proxy.test, httpPort: 443}", "https://proxy.test:443"),
    ] {
        let cli = CliFixture::bare().with(&["--auth-file", "auth.json", "--no-reload"]);
        cli.declare(&[server(spec), user("ops", &may("admin *")), user("app", "connectionSecret: {name: app-search}")]);
        cli.run("apply").success();
        assert_eq!(value(&cli, "MANTICORE_URL"), url);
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
