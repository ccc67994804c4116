//! One tree of manifests for staging and production.

use std::fs;

use serde_json::json;

use super::{diff, field_of_each, run_on};
use crate::support::manifests::*;
use crate::support::process::Output;
use crate::support::{AuthFile, Project, Rule, Server};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/environments");

/// The example, with a running server for each environment.
struct Environments {
    project: Project,
    staging: Server,
    prod: Server,
}

impl Environments {
    fn start() -> Self {
        let project = Project::new();
        let start = |name: &str| {
            let password = format!("Pass-for-{name}-1");
            let accounts = AuthFile::default().user("reconciler", &password, [Rule::allow("admin", "*")]);
            let node = Server::builder().auth(accounts).start();
            project.write(format!("secrets/{name}-reconciler/password"), password);
            for file in ["shared/roles", "shared/policy", &format!("{name}/server"), &format!("{name}/users")] {
                let text = fs::read_to_string(format!("{EXAMPLE}/{file}.yaml")).unwrap();
                project.write(
                    format!("tree/{file}.yaml"),
                    text.replace(&format!("search.{name}.svc:9306"), &node.endpoint()),
                );
            }
            node
        };
        Self { staging: start("staging"), prod: start("prod"), project }
    }

    fn run(&self, command: &str) -> Output {
        self.project.command(format!("{command} -f tree --secrets-dir secrets").split(' '))
    }

    fn stored_passwords(&self, user: &str) -> Vec<String> {
        let files =
            walkdir::WalkDir::new(self.project.path("secrets")).into_iter().map(|entry| entry.unwrap().into_path());
        let of_user = files.filter(|path| path.ends_with(format!("{user}-manticore/password")));
        of_user.map(|path| fs::read_to_string(path).unwrap()).collect()
    }
}

#[test]
fn the_example_is_planned_applied_and_verified_on_all_servers() {
    let both = Environments::start();
    both.run("plan").exits(1).says("prod/search, staging/search").says("--all-servers");
    both.run("plan --all-servers --exit-code").exits(2).says("Server prod/search").says("Server staging/search");
    let plans = both.run("plan --all-servers -o json").success().json()["servers"].take();
    assert_eq!(field_of_each(&plans, "name"), ["prod/search", "staging/search"]);
    both.run(&format!("apply --all-servers --expect {}", field_of_each(&plans, "digest").join(","))).success();
    both.run("plan --all-servers --exit-code").success();

    let passwords = both.stored_passwords("storefront");
    let reads = |node: &Server| {
        passwords.iter().map(|password| node.can("storefront", password, "read", "products")).collect::<Vec<_>>()
    };
    let mut works = [reads(&both.prod), reads(&both.staging)];
    works.sort();
    assert_eq!(works, [[false, true], [true, false]], "each server has a password of its own");
    assert!(both.staging.users().contains(&"developers".into()));
    assert!(!both.prod.users().contains(&"developers".into()));

    let verified = both.run("verify --all-servers -o json").success().json();
    assert_eq!(field_of_each(&verified["servers"], "name"), ["prod/search", "staging/search"]);
    let log = both.run("verify --all-servers -o sarif").success().json();
    assert_eq!(log["runs"].as_array().unwrap().len(), 1);
}

#[test]
fn one_servers_failure_does_not_stop_the_other() {
    let mut both = Environments::start();
    both.prod.stop();
    both.run("apply --all-servers").exits(1).says("Unreachable").says("1 of 2 servers failed: prod/search");
    assert!(both.staging.users().contains(&"developers".into()));
    for command in ["plan", "verify"] {
        let report = both.run(&format!("{command} --all-servers -o json")).exits(1).json();
        assert_eq!([&report["ok"], &report["servers"][0]["ok"]], [false, false], "{command}");
        assert_eq!(report["servers"][1]["name"], "staging/search");
    }

    both.prod.start();
    let second_admin = document("User", "name: extra, namespace: prod", &may("admin *"));
    both.project.write("tree/more.yaml", second_admin + &document("User", "name: extra, namespace: staging", ""));
    both.run("apply --all-servers").exits(1).says("policy-violation");
    assert_eq!([&both.prod, &both.staging].map(|node| node.users().contains(&"extra".into())), [false, true]);
}

#[test]
fn an_error_in_a_manifest_stops_every_server_since_it_may_be_meant_for_any() {
    let both = Environments::start();
    both.project.write("tree/broken.yaml", "kind: [");
    both.run("apply --all-servers").exits(1).says("yaml-syntax");
    assert_eq!([both.prod.users().len(), both.staging.users().len()], [3, 3]);
    both.run("plan --all-servers --endpoint 127.0.0.1:1").exits(1).says("cannot be used with");
    both.run("plan --all-servers --state dump.json").exits(1).says("cannot be used with");
}

#[test]
fn the_digest_file_approves_the_plans_that_were_made_and_no_other() {
    let mut both = Environments::start();
    let digests = || both.project.read("digests").trim().to_owned();
    let plans = both.run("plan --all-servers --digest-file digests -o json").success().json();
    assert_eq!(digests(), field_of_each(&plans["servers"], "digest").join(","));
    both.run("plan --digest-file digests --endpoint :").exits(1);
    assert_eq!(digests(), "");
    both.run("plan --all-servers --digest-file missing/digests").exits(1).says("cannot write missing/digests");

    both.prod.stop();
    both.run("plan --all-servers --digest-file digests").exits(1);
    both.prod.start();
    let apply = format!("apply --all-servers --expect {}", both.project.read("digests").trim());
    both.run(&apply).exits(1).says("1 of 2 servers failed: prod/search");
    assert_eq!([&both.prod, &both.staging].map(|node| node.users().contains(&"indexer".into())), [false, true]);
}

#[test]
fn a_plan_and_a_report_for_one_environment_name_it() {
    let both = Environments::start();
    let names_prod = |command: &str| {
        let output = both.run(&format!("{command} --server prod/search"));
        assert!(output.stdout.contains("prod/search") && !output.stdout.contains("staging/search"), "{output}");
    };
    for command in ["plan -o markdown", "plan -o github", "plan -o sarif", "apply -o markdown"] {
        names_prod(command);
    }
    both.run("plan --server prod/search --exit-code").success();
    names_prod("plan -o markdown");
    names_prod("verify -o markdown");
    for format in ["text", "csv", "json", "html"] {
        names_prod(&format!("report -o {format}"));
        names_prod(&format!("report --live -o {format}"));
    }
    assert_eq!(both.run("plan --server prod/search -o json").success().json()["namespace"], "prod");
}

#[test]
fn can_and_who_can_answer_for_each_server() {
    let mut both = Environments::start();
    both.run("apply --all-servers").success();
    for flags in ["--all-servers", "--all-servers --live"] {
        let ask = |question: &str| both.run(&format!("{question} {flags}"));
        ask("can storefront read products").success().says("Server prod/search").says("Server staging/search");
        ask("can developers write products").exits(2).says("no: there is no user developers here").says("yes: ");
        let answers = ask("can developers write products -o json").exits(2).json()["servers"].take();
        assert_eq!(field_of_each(&answers, "name"), ["prod/search", "staging/search"]);
        assert_eq!([&answers[0]["allowed"], &answers[1]["allowed"]], [false, true]);
        assert_eq!(ask("can develpers write products").exits(1).says("did you mean `developers`?").stdout, "");
        let answers = ask("who-can schema anything -o json").success().json()["servers"].take();
        let has_developers =
            |index: usize| field_of_each(&answers[index]["users"], "user").contains(&"developers".into());
        assert_eq!([0, 1].map(has_developers), [false, true]);
    }
    both.staging.admin("GRANT write ON 'secret' TO 'storefront'");
    both.prod.stop();
    let live = both.run("can storefront write secret --all-servers --live").exits(1);
    live.says("yes: storefront").says("1 of 2 servers failed: prod/search");
    both.run("can storefront write secret --all-servers").exits(2).never_says("yes");
    both.run("who-can admin --all-servers --state dump.json").exits(1).says("cannot be used with");
    both.run("who-can admin --all-servers --server search").exits(1).says("cannot be used with");
}

#[test]
fn each_environment_gets_its_own_connection_secret_of_one_name() {
    let both = Environments::start();
    let app = |namespace: &str, spec: &str| document("User", &format!("name: app, namespace: {namespace}"), spec);
    let publishing = "connectionSecret: {name: app-db}";
    let [of_prod, of_staging] = ["secrets/app-db", "secrets/servers/staging_search/app-db"];
    let works_on = |folder: &str| {
        let password = both.project.read(format!("{folder}/MANTICORE_PASSWORD"));
        [&both.prod, &both.staging].map(|node| node.logs_in("app", &password))
    };
    both.project.write("tree/app.yaml", app("prod", publishing) + &app("staging", publishing));
    both.run("apply --all-servers").success().says("`servers/staging_search/app-db`");
    both.run("rotate app --password --server staging/search").success();
    assert_eq!([works_on(of_prod), works_on(of_staging)], [[true, false], [false, true]]);

    // It is the last copy of a password whose credentials are lost.
    fs::remove_dir_all(both.project.path("secrets/servers/staging_search/app-manticore")).unwrap();
    both.run("apply --all-servers").success();
    assert!(both.staging.logs_in("app", &both.project.read("secrets/servers/staging_search/app-manticore/password")));

    // Its clients still find it when the usual place becomes free.
    both.project.write("tree/app.yaml", app("prod", "") + &app("staging", publishing));
    both.run("apply --all-servers").success();
    assert_eq!((both.project.path(of_prod).exists(), works_on(of_staging)), (false, [false, true]));
    both.project.write("tree/app.yaml", app("prod", "") + &app("staging", ""));
    both.run("apply --all-servers").success();
    assert!(!both.project.path(of_staging).exists());
}

/// A server `search`, and the user `alice` unless its spec is `None`.
fn environment(namespace: &str, server_spec: &str, alice: Option<&str>) -> String {
    let user = alice.map(|spec| document("User", &format!("name: alice, namespace: {namespace}"), spec));
    document("Server", &format!("name: search, namespace: {namespace}"), server_spec) + &user.unwrap_or_default()
}

#[test]
fn a_diff_names_the_one_environment_that_changes() {
    let with_prod = |rules| [environment("staging", "", Some("")), environment("prod", "", Some(&may(rules)))];
    for format in ["text", "markdown", "github", "sarif", "json"] {
        let output = diff(&with_prod(""), &with_prod("read a"), &format!("-o {format}")).success();
        output.says("prod/search").never_says("staging/search");
    }
    let alone = |rules| [server(""), user("alice", &may(rules))];
    diff(&alone(""), &alone("read a"), "-o markdown").success().never_says("`search`");
}

#[test]
fn a_diff_says_where_a_dropped_user_stays() {
    let (present, absent, pruning) = (Some(""), Some("state: Absent"), "prune: true");
    let old = [environment("prod", pruning, present), environment("staging", "", present)];
    let stays_on = |prod, staging| {
        let new = [environment("prod", pruning, prod), environment("staging", "", staging)];
        let changes = diff(&old, &new, "-o json").success().json()["changes"].take();
        let of_prod = changes.as_array().unwrap().iter().find(|change| change["server"] == "prod/search").unwrap();
        assert_eq!(of_prod["type"], "dropUser");
        for format in ["text", "markdown", "github"] {
            let said = diff(&old, &new, &format!("-o {format}")).success().stdout;
            assert_eq!(said.contains("but stays on `staging/search`"), !of_prod["staysOn"].is_null(), "{said}");
        }
        of_prod["staysOn"].clone()
    };
    assert_eq!(stays_on(absent, present), json!(["staging/search"]));
    assert_eq!(stays_on(None, present), json!(["staging/search"]));
    assert_eq!(stays_on(None, None), json!(["staging/search"]), "staging does not prune");
    assert_eq!(stays_on(None, absent), json!(null));
}

#[test]
fn a_mistyped_namespace_gets_a_suggestion() {
    let with = |more: String| [environment("prod", "", Some("")), environment("staging", "", None), more];
    let in_prd = |kind: &str, spec: &str| document(kind, "name: new, namespace: prd", spec);
    let cases = [
        in_prd("User", ""),
        in_prd("User", "serverRef: {name: search}"),
        user("new", "serverRef: {name: search, namespace: prd}"),
        in_prd("Role", "") + &document("User", "name: app, namespace: prod", "roles: [new]"),
        in_prd("Policy", "rules: [{name: no-admin, actions: [admin]}]"),
        in_prd("Grant", &format!("users: [alice], expiresAt: '2099-01-01T00:00:00Z', {}", may("read a"))),
    ];
    for case in cases {
        let validate = Project::new();
        validate.write("all.yaml", with(case).concat());
        let output = validate.command(["validate", "--deny-warnings", "-f", "all.yaml"]);
        output.exits(1).says("did you mean the namespace `prod`?");
    }
    let far = with(document("User", "name: new, namespace: live", ""));
    run_on(&far, "report").exits(1).says("namespace `live` has no server").says("`prod/search`, `staging/search`");
    run_on(&with(String::new()), "report --server prd/search").exits(1).says("did you mean `prod/search`?");
}

#[test]
fn the_obvious_tree_gets_an_error_that_shows_the_way() {
    let project = Project::new();
    project.write("shared/roles.yaml", object("Role", "reader", &may("read a")));
    for name in ["staging", "prod"] {
        project.write(format!("{name}/all.yaml"), server("") + &user("app", "roles: [reader]"));
    }
    project.command(["validate", "-f", "."]).exits(1).says("`metadata.namespace`").says("examples/environments");
    project.command(["validate", "-f", "shared", "-f", "prod"]).success();
}

#[test]
fn for_piped_input_a_finding_names_the_object() {
    let input = user("fine", "") + &document("User", "name: app, namespace: prod", "roles: [missing], rolse: []");
    for format in ["text", "markdown", "github", "sarif"] {
        let output = Project::new().prepare(["validate", "-f", "-", "-o", format]).stdin(input.clone()).run().exits(1);
        let shown = if format == "text" { output.stderr } else { output.stdout };
        assert_eq!(shown.matches("ManticoreUser prod/app").count(), 2, "{shown}");
    }
}

#[test]
#[ignore = "needs kubectl (KUBEBUILDER_ASSETS)"]
fn under_a_kustomize_name_prefix_references_stay_right_and_nobodys_access_changes() {
    let project = Project::new();
    let kubectl = format!("{}/kubectl", std::env::var("KUBEBUILDER_ASSETS").expect("KUBEBUILDER_ASSETS is not set"));
    let build = |folder: &str| project.program(&kubectl).args(["kustomize", folder]).run().success().stdout;
    for name in ["staging", "prod"] {
        let built = build(&format!("{EXAMPLE}/{name}"));
        assert!(built.contains(&format!("- {name}-analyst")), "{built}");
        project.write("built.yaml", built).command(["validate", "--deny-warnings", "-f", "built.yaml"]).success();
        let unbuilt = ["shared", name].map(|folder| format!("--base-path={EXAMPLE}/{folder}"));
        project.prepare(["diff", "-f", "built.yaml"]).args(unbuilt).run().success().says("Nobody's access changes");
    }

    let secrets = "admin: {username: a, passwordSecretRef: {name: s}}, tls: {caSecretRef: {name: s}, clientCertSecretRef: {name: s}}";
    let grant = object("Role", "logs", "") + &object("Grant", "more", "users: [app], roles: [logs]");
    project.write("app/all.yaml", server(secrets) + &user("app", "passwordSecretRef: {name: s}") + &grant);
    project.write("app/names.yaml", fs::read(format!("{EXAMPLE}/shared/kustomizeconfig.yaml")).unwrap());
    let generator = "secretGenerator: [{name: s, literals: [password=x]}]";
    project.write(
        "app/kustomization.yaml",
        format!("namePrefix: p-\nresources: [all.yaml]\nconfigurations: [names.yaml]\n{generator}"),
    );
    let built = build("app");
    assert_eq!(built.matches("name: p-s-").count(), 5);
    assert!(built.contains("- p-app\n") && built.contains("- p-logs\n"), "{built}");
}
