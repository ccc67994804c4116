//! `.manticore-auth.yaml`.

use std::os::unix::fs::symlink;

use crate::support::manifests::*;
use crate::support::process::Output;
use crate::support::{AuthFile, OPS, OPS_PASSWORD, Project, Rule, Server};

const FILE: &str = ".manticore-auth.yaml";

/// A repository in `repo`, with two environments. The defaults lead to staging's auth file.
fn repository() -> Project {
    let project = Project::new();
    for name in ["staging", "prod"] {
        let object = |kind, object, spec: &str| document(kind, &format!("name: {object}, namespace: {name}"), spec);
        let users = object("User", "root", &may("admin *")) + &object("User", name, &may("read products"));
        project.write(format!("repo/manifests/{name}.yaml"), object("Server", "search", "") + &users);
    }
    project.write("repo/.git/HEAD", "").write(
        format!("repo/{FILE}"),
        "manifests: [manifests]\nserver: staging/search\nauthFile: staging.json\nsecretsDir: secrets\n",
    );
    project
}

fn run_in(project: &Project, folder: &str, command: &str) -> Output {
    project.prepare(command.split(' ')).env("MANTICORE_PASSWORD", OPS_PASSWORD).current_dir(project.path(folder)).run()
}

#[test]
fn commands_need_no_flags_in_the_files_folder_or_below() {
    let project = repository();
    run_in(&project, "repo/manifests", "apply").success().says("From ../.manticore-auth.yaml: --server=staging/search");
    let node = Server::builder().auth(project.read("repo/staging.json")).start();
    assert!(node.can("staging", &project.read("repo/secrets/staging-manticore/password"), "read", "products"));
    for command in [
        "plan --exit-code",
        "validate",
        "can -- staging read products",
        "can staging read products --live",
        "who-can admin",
        "dump",
        "import --undeclared",
        "rotate staging --password",
        "--log-level off apply --no-reload --reset-salts",
        "watch --once",
    ] {
        run_in(&project, "repo", command).success();
    }
    run_in(&project, "repo", "report").success().says("prod/search").says("staging/search");
}

#[test]
fn another_target_never_gets_the_files_server_or_auth_file() {
    let project = repository();
    for command in ["apply --server prod/search", "apply --all-servers", "apply -f manifests --server staging/search"] {
        run_in(&project, "repo", command).exits(1).says("there is no server to talk to");
    }
    let node = Server::new();
    let at_node = format!("apply --endpoint {} --user {OPS}", node.endpoint());
    for command in [at_node.as_str(), "apply --auth-file prod.json"] {
        run_in(&project, "repo", command).exits(1).says("several servers");
    }
    assert!(!node.users().contains(&"staging".into()) && !project.path("repo/prod.json").exists());
    run_in(&project, "repo", &format!("{at_node} --server staging/search")).success();
    assert!(node.can("staging", &project.read("repo/secrets/staging-manticore/password"), "read", "products"));
    run_in(&project, "repo", "apply --server prod/search --auth-file prod.json --secrets-dir other").success();
    assert!(project.path("repo/other/prod-manticore/password").exists());
    assert!(!project.path("repo/staging.json").exists());
}

#[test]
fn a_run_that_ends_access_does_not_pass_over_the_servers_that_the_file_leaves_out() {
    let accounts = || AuthFile::default().user("dana", PASSWORD, [Rule::allow("read", "products")]);
    let (staging, prod) = (Server::builder().auth(accounts()).start(), Server::builder().auth(accounts()).start());
    let project = Project::new();
    project.write(FILE, "manifests: [manifests]\nserver: staging/search\nsecretsDir: secrets\n");
    let declare = |name: &str, node: &Server, users: &[(&str, &str)]| {
        let object =
            |kind, object: &str, spec: &str| document(kind, &format!("name: {object}, namespace: {name}"), spec);
        let mut text =
            object("Server", "search", &format!("endpoints: ['{}'], admin: {{username: {OPS}}}", node.endpoint()));
        text.extend(users.iter().map(|(user, spec)| object("User", user, spec)));
        project.write(format!("manifests/{name}.yaml"), text);
    };
    let run = |command| run_in(&project, ".", command);
    declare("staging", &staging, &[("dana", &may("read products"))]);
    declare("prod", &prod, &[("dana", &may("read products")), ("shop", "")]);
    for command in ["apply --only shop", "rotate shop --now"] {
        run(command).exits(1).says("server `staging/search` has no user `shop`").says("declared for `prod/search`");
    }
    for command in ["apply --only dana", "rotate dana --now"] {
        run(command).success().says("changes nothing for `dana` on `prod/search`");
    }
    let password = project.read("secrets/dana-manticore/password");
    assert!(staging.logs_in("dana", &password));

    let locked = [("dana", "state: Disabled, discardPassword: true")];
    declare("staging", &staging, &locked);
    declare("prod", &prod, &locked);
    for command in ["apply --only dana", "apply --losses-only", "plan --only dana"] {
        run(command).exits(1).says("ends no access on `prod/search`");
        assert!(!staging.logs_in("dana", &password) && prod.logs_in("dana", PASSWORD));
    }
    run("apply --only dana --server staging/search").success().never_says("prod/search");
    run("apply --losses-only --all-servers").success();
    assert!(!prod.logs_in("dana", PASSWORD));
}

#[test]
fn no_link_among_the_files_manifests_leads_out_of_the_repository() {
    let project = repository();
    project.write("outside/users.yaml", document("User", "name: hunter2, namespace: prod", ""));
    project.write("repo/shared/notes.txt", "");
    symlink("../shared", project.path("repo/manifests/shared")).unwrap();
    symlink(project.path("outside/users.yaml"), project.path("repo/manifests/unread.txt")).unwrap();
    run_in(&project, "repo", "report").success();
    for (link, target) in [("manifests/more.yaml", "outside/users.yaml"), ("shared/more", "outside")] {
        let link = project.path("repo").join(link);
        symlink(project.path(target), &link).unwrap();
        run_in(&project, "repo", "report").exits(1).says("leads out of the repository").never_says("hunter2");
        run_in(&project, "repo", "report -f manifests").success().says("hunter2");
        std::fs::remove_file(link).unwrap();
    }
}

#[test]
fn only_the_files_own_manifests_get_its_secrets() {
    let project = repository();
    project.write("repo/scratch.yaml", user("root", &may("admin *")));
    run_in(&project, "repo", "apply -f scratch.yaml --auth-file scratch.json").exits(1).says("--secrets-dir");
    assert!(!project.path("repo/secrets").exists());
    run_in(&project, "repo", "apply -f ./manifests/ --server prod/search --auth-file prod.json").success();
    assert!(project.path("repo/secrets/prod-manticore/password").exists());
}

#[test]
fn a_complete_command_line_does_not_read_the_file() {
    let project = repository();
    project.write("repo/dump.json", String::from(AuthFile::default())).write("repo/empty.log", "");
    let outputs = || {
        [
            "plan -f manifests --server prod/search --state dump.json --secrets-dir other",
            "validate -f manifests",
            "diff -f manifests --base-path manifests",
            "report -f manifests --at 2030-01-01T00:00:00Z",
            "who-can admin -f manifests --server prod/search",
            "import --state dump.json",
            "who-can admin --state dump.json",
            "audit empty.log",
            "plan --help",
        ]
        .map(|command| run_in(&project, "repo", command).success())
        .map(|output| output.stdout + &output.stderr)
    };
    let with_file = outputs();
    project.write(format!("repo/{FILE}"), "manifests: [");
    let with_broken_file = outputs();
    std::fs::remove_file(project.path("repo").join(FILE)).unwrap();
    assert_eq!([with_file, with_broken_file], [outputs(), outputs()]);
}

#[test]
fn the_search_ends_at_the_repositorys_root() {
    let project = repository();
    project.write("repo/inner/.git", "gitdir: elsewhere");
    run_in(&project, "repo/inner", "validate").exits(1).says("--filename").says("manticore-auth init");
    std::fs::remove_dir_all(project.path("repo/.git")).unwrap();
    run_in(&project, "repo/manifests", "validate").exits(1).says("--filename");
    run_in(&project, "repo", "validate").success();
}

#[test]
fn a_mistake_is_named_with_its_line_and_no_value_is_quoted() {
    let project = repository();
    project.write("outside/users.yaml", user("hunter2", ""));
    symlink(project.path("outside"), project.path("repo/link")).unwrap();
    let absolute = format!("manifests: ['{}']", project.path("outside").display());
    for (line, cause) in [
        ("manifests: [../outside]", "inside the repository"),
        ("manifests: [missing/../../outside]", "inside the repository"),
        ("manifests: [link]", "inside the repository"),
        ("manifests: ['-']", "inside the repository"),
        (&absolute, "inside the repository"),
        ("manifests: manifests", "must be a list"),
        ("manifest: [manifests]", "did you mean `manifests`"),
        ("endpoint: hunter2:9306", "unknown field `endpoint`"),
        ("password: hunter2", "must not hold a password"),
        ("server: mysql://root:hunter2@search", "not the name"),
        ("secretsDir: vault://secret/hunter2", "`secretsStore`"),
        ("secretsDir: ~/hunter2", "not a path"),
        ("secretsStore: vault://hunter2@vault:8200/secret/a", "VAULT_ADDR"),
        ("{secretsDir: a, secretsStore: 'vault://a/b'}", "remove one"),
        ("authFile: auth.json", "only with `manifests`"),
    ] {
        project.write(format!("repo/{FILE}"), format!("# Defaults.\n{line}\n"));
        run_in(&project, "repo", "report").exits(1).says(cause).says(&format!("{FILE}:2:")).never_says("hunter2");
    }
    run_in(&project, "repo", "validate -o github").exits(1).says(&format!("::error file={FILE},line=2"));

    project.write("outside/defaults.yaml", "manifests: [manifests]");
    std::fs::remove_file(project.path("repo").join(FILE)).unwrap();
    symlink(project.path("outside/defaults.yaml"), project.path("repo").join(FILE)).unwrap();
    run_in(&project, "repo", "validate").exits(1).says("not a file inside the repository");
}

#[test]
#[ignore = "needs git"]
fn a_diff_shows_what_a_change_to_the_file_does() {
    let project = Project::new();
    project.write("used/users.yaml", user("app", "")).write("unused/users.yaml", user("intruder", &may("admin *")));
    project.write(FILE, "manifests: [used]\n");
    for command in ["init --quiet", "add .", "commit --quiet -m first"] {
        project.git(command);
    }
    project.command(["diff", "--base", "HEAD", "--exit-code"]).success();
    project.write(FILE, "manifests: [used, unused]\nsecretsStore: vault://secret/other\n");
    let diff = project.command(["diff", "--base", "HEAD", "--exit-code"]).exits(2);
    diff.says("New admin").says("intruder").says("`secretsStore` changes");
}
