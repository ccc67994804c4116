//! `init`, and the first `plan` and `apply` after it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::support::manifests::PASSWORD;
use crate::support::process::Output;
use crate::support::tls::Authority;
use crate::support::{ADMIN, ADMIN_PASSWORD, AuthFile, Project, Rule, Server};

const USERS: usize = 30;

fn hand_made() -> AuthFile {
    (0..USERS).fold(AuthFile::default(), |accounts, number| {
        let rules = [Rule::allow("read", if number % 2 == 0 { "products" } else { "orders" })];
        accounts.user(&format!("user_{number}"), PASSWORD, rules)
    })
}

#[track_caller]
fn assert_every_login_works(node: &Server) {
    assert!(node.logs_in(ADMIN, ADMIN_PASSWORD));
    for number in 0..USERS {
        let user = format!("user_{number}");
        let reads = ["products", "orders"].map(|table| node.can(&user, PASSWORD, "read", table));
        assert_eq!(reads, [number % 2 == 0, number % 2 == 1], "{user}");
    }
}

fn run(project: &Project, command: &str) -> Output {
    project.command(command.split_whitespace()).never_says(ADMIN_PASSWORD)
}

fn run_with_password(project: &Project, command: &str) -> Output {
    project
        .prepare(command.split_whitespace())
        .env("MANTICORE_PASSWORD", ADMIN_PASSWORD)
        .run()
        .never_says(ADMIN_PASSWORD)
}

fn init(project: &Project, node: &Server, flags: &str) -> Output {
    run_with_password(project, &format!("init --endpoint {} --user {ADMIN} {flags}", node.endpoint()))
}

fn files(project: &Project) -> BTreeMap<PathBuf, String> {
    let paths = walkdir::WalkDir::new(project.root()).into_iter().map(|entry| entry.unwrap().into_path());
    paths.filter(|path| path.is_file()).map(|path| (path.clone(), project.read(path))).collect()
}

fn files_with(project: &Project, text: &str) -> Vec<PathBuf> {
    files(project).into_iter().filter(|(_, content)| content.contains(text)).map(|(path, _)| path).collect()
}

#[test]
fn after_init_a_bare_plan_works_and_apply_leaves_every_login_working() {
    let mut node = Server::builder().auth(hand_made()).start();
    let project = Project::new();
    let before = std::fs::read(node.auth_file()).unwrap();
    init(&project, &node, "").success().says("Imported 32 users");
    assert_eq!(std::fs::read(node.auth_file()).unwrap(), before);
    assert_eq!(files_with(&project, ADMIN_PASSWORD), [project.path("secrets/.first-login/search")]);
    assert_eq!(project.read("secrets/.gitignore"), "*\n");
    assert_eq!(project.read("manifests/.schema.json"), run(&project, "schema").stdout);

    let plan = run(&project, "plan -o json").success().says("logs in as `admin`").json();
    let changes = plan["changes"].as_array().unwrap();
    assert_eq!(Vec::from_iter(changes.iter().map(|change| &change["user"])), ["reconciler"; 2]);
    run(&project, "who-can admin --live").success();

    // An apply that fails must leave the password for the next one.
    node.stop();
    run(&project, "apply").exits(1);
    node.start();
    run(&project, "apply").success();
    assert_every_login_works(&node);
    assert_eq!(files_with(&project, ADMIN_PASSWORD), [""; 0].map(PathBuf::from));

    run(&project, "plan --exit-code").success().never_says("first-login");
    run_with_password(&project, "plan --exit-code").success().never_says("first-login");
    node.admin("GRANT write ON 'orders' TO 'user_0'");
    run(&project, "apply").success();
    assert!(!node.can("user_0", PASSWORD, "write", "orders"));
    let summary = run(&project, &format!("audit {} --summary -o json", node.auth_log_path().display())).success();
    assert_eq!(summary.json()["reconciler"], "reconciler");
    summary.says("user_0");
}

#[test]
fn a_second_init_adds_an_environment() {
    let nodes = [(); 2].map(|()| Server::builder().auth(hand_made()).start());
    let project = Project::new();
    init(&project, &nodes[0], "--server staging/search --roles").success();
    let first = files(&project);
    init(&project, &nodes[1], "--server staging/search").exits(1).says("declared already");
    init(&project, &nodes[1], "--server prod/search --secrets-dir other").exits(1).says("leave out the flag");
    assert_eq!(files(&project), first);
    init(&project, &nodes[1], "--server prod/search --roles").success().says("plan --server prod/search");
    assert!(first.iter().all(|(path, text)| project.read(path) == *text));
    assert_eq!(
        project.read("manifests/prod/users.yaml").replace("prod\n", "staging\n"),
        project.read("manifests/staging/users.yaml")
    );

    run(&project, "apply").success();
    assert_eq!(nodes.each_ref().map(|node| node.users().contains(&"reconciler".into())), [true, false]);
    run(&project, "apply --all-servers").success();
    run(&project, "plan --all-servers --exit-code").success().never_says("first-login");
    nodes.iter().for_each(assert_every_login_works);
    assert!(!nodes[1].logs_in("reconciler", &project.read("secrets/reconciler-manticore/password")));
}

#[test]
fn three_servers_without_namespaces_may_have_the_same_users() {
    let nodes = [(); 3].map(|()| Server::builder().auth(hand_made()).start());
    let project = Project::new();
    for (node, name) in nodes.iter().zip(["first", "second", "third"]) {
        init(&project, node, &format!("--server {name} --roles")).success();
    }
    run(&project, "apply --all-servers").success().says("since `reconciler` cannot log in");
    nodes.iter().for_each(assert_every_login_works);
}

#[test]
fn the_reconciler_is_nobodys_existing_account_and_a_half_made_one_is_finished() {
    let node = Server::builder().auth(AuthFile::default().user("Reconciler", PASSWORD, [])).start();
    let project = Project::new();
    init(&project, &node, "").success();
    run(&project, "apply").success();
    assert!(node.logs_in("Reconciler", PASSWORD));
    assert_eq!(node.rules("Reconciler"), []);

    node.admin("REVOKE admin ON '*' FROM 'reconciler-2'");
    run(&project, "apply").exits(1).says("NotAdmin");
    run_with_password(&project, "apply").success().says("logs in as `admin`");
    run(&project, "plan --exit-code").success();
}

#[test]
fn through_an_auth_file_too() {
    let node = Server::builder().auth(hand_made()).start();
    let project = Project::new();
    init(&project, &node, &format!("--auth-file {}", node.auth_file().display())).success();
    run(&project, "apply").success().says("--auth-file");
    run(&project, "plan --exit-code").success().never_says("first-login");
    assert_every_login_works(&node);
}

#[test]
fn without_a_server_it_leads_to_an_auth_file_that_one_starts_on() {
    let project = Project::new();
    run(&project, "init").success();
    run(&project, "validate --deny-warnings").success();
    run(&project, "plan --exit-code").exits(2);
    run(&project, "apply").success();
    let node = Server::builder().auth(project.read("auth/auth.json")).start();
    assert!(node.can("app", &project.read("secrets/app-manticore/password"), "read", "products"));
    assert_eq!([project.read("auth/.gitignore"), project.read("secrets/.gitignore")], ["*\n"; 2]);

    let before = files(&project);
    run(&project, "init").success().never_says("Wrote");
    assert_eq!(files(&project), before);
    run(&project, "init --ci github").success().says("copy-secrets");
    assert_eq!(
        project.read(".github/workflows/manticore-apply.yml"),
        include_str!("../../examples/ci/github/apply.yml")
    );
}

#[test]
fn the_workflows_start_on_a_change_to_the_manifests_wherever_those_are() {
    let project = Project::new();
    project.write(".manticore-auth.yaml", "manifests: [./access/c++, policy.yaml]\nsecretsDir: secrets\n");
    project.write("policy.yaml", "");
    run(&project, "init --ci github").success();
    for (name, event) in [("review", "pull_request"), ("apply", "push")] {
        let text = project.read(format!(".github/workflows/manticore-{name}.yml"));
        let workflow: serde_json::Value = serde_yaml::from_str(&text).unwrap();
        let paths = serde_json::json!([r"access/c\+\+/**", "policy.yaml", ".manticore-auth.yaml"]);
        assert_eq!(workflow["on"][event]["paths"], paths);
    }
}

#[test]
fn a_failure_writes_nothing() {
    let node = Server::new();
    let project = Project::new();
    project.write("manifests/users.yaml", "# Mine.\n");
    let before = files(&project);
    init(&project, &node, "").exits(1).says("manifests/users.yaml exists");
    init(&project, &node, "--server ../search").exits(1).says("cannot be a server's name");
    init(&project, &node, "--server a/b --secrets-dir vault://secret/a").exits(1).says("--secrets-store");
    init(&project, &node, "--server a/b --secrets-dir manifests/users.yaml").exits(1).says("nothing was written");
    run(&project, &format!("init --server a/b --endpoint {} --user {ADMIN}", node.endpoint())).exits(1);
    assert_eq!(files(&project), before);
    assert!(!project.path("manifests/a").exists());
}

#[test]
fn the_tls_flags_are_not_needed_again_and_no_key_is_among_the_manifests() {
    let authority = Authority::generate();
    let node =
        Server::stand_in().tls(authority.server(&["search.test"])).require_client_certificate(&authority).start();
    let (project, elsewhere) = (Project::new(), Project::new());
    let client = authority.client("reconciler");
    elsewhere.write("ca", authority.pem() + &client.key).write("cert", &client.cert).write("key", &client.key);
    let flags = ["ca", "cert", "key"].map(|name| format!("--tls-{name} {}", elsewhere.path(name).display()));
    init(&project, &node, &format!("--tls-server-name search.test {}", flags.join(" "))).success();
    run(&project, "apply").success();
    run(&project, "plan --exit-code").success().never_says("first-login");
    assert_eq!(files_with(&project, "PRIVATE KEY"), [project.path("secrets/search-client/tls.key")]);
}
