//! One tree of manifests for staging and production.

use std::fs;

use super::field_of_each;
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
    project.write("app/all.yaml", server(secrets) + &user("app", "passwordSecretRef: {name: s}"));
    project.write("app/names.yaml", fs::read(format!("{EXAMPLE}/shared/kustomizeconfig.yaml")).unwrap());
    let generator = "secretGenerator: [{name: s, literals: [password=x]}]";
    project.write(
        "app/kustomization.yaml",
        format!("namePrefix: p-\nresources: [all.yaml]\nconfigurations: [names.yaml]\n{generator}"),
    );
    assert_eq!(build("app").matches("name: p-s-").count(), 5);
}
