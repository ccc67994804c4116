//! `import --roles`, `import --undeclared`, and the names of imported objects.

use fastrand::Rng;

use crate::support::manifests::*;
use crate::support::{AuthFile, CliFixture, Project, Rule, Server};

fn with_dump(accounts: AuthFile) -> Project {
    let project = Project::new();
    project.write("dump.json", String::from(accounts));
    project
}

fn object_names(manifests: &str, kind: &str) -> Vec<String> {
    let pattern = regex::Regex::new(&format!("(?m)^kind: Manticore{kind}\nmetadata:\n  name: (.*)")).unwrap();
    pattern.captures_iter(manifests).map(|found| found[1].to_owned()).collect()
}

/// Users that each have a few of six bundles of rules, less or more a rule.
fn random_accounts(random: &mut Rng) -> AuthFile {
    let rule = |random: &mut Rng| {
        let action = random.choice(["read", "read", "write", "replication"]).unwrap();
        let target = random.choice(["*", "a", "A", "b_*", "B_*", "b_1", "c", "d?", "e", "f", "g"]).unwrap();
        // A manifest refuses two spellings of one cluster.
        let target = if action == "replication" { target.to_lowercase() } else { target.to_owned() };
        match random.u8(..6) {
            0 | 1 => Rule::deny(action, &target),
            2 => Rule::allow(action, &target).with_budget(r#"{"queries_per_day":5}"#),
            _ => Rule::allow(action, &target),
        }
    };
    let bundles: Vec<Vec<Rule>> = (0..6).map(|_| (0..random.usize(1..5)).map(|_| rule(random)).collect()).collect();
    (0..25).fold(AuthFile::default(), |accounts, number| {
        let mut rules: Vec<Rule> = bundles.iter().filter(|_| random.u8(..3) == 0).flatten().cloned().collect();
        rules.retain(|_| random.u8(..12) > 0);
        rules.extend(random.bool().then(|| rule(random)));
        rules.sort_by_key(|rule| (rule.action.clone(), rule.target.clone()));
        rules.dedup_by_key(|rule| (rule.action.clone(), rule.target.clone()));
        accounts.user(&format!("user_{number}"), PASSWORD, rules)
    })
}

#[test]
fn an_import_with_roles_gives_an_empty_plan_and_changes_nobodys_access() {
    for seed in 0..25 {
        let project = with_dump(random_accounts(&mut Rng::with_seed(seed)));
        let flat = project.command(["import", "--state", "dump.json"]).success().never_says("left out").stdout;
        let folded = project.command(["import", "--roles", "--state", "dump.json"]).success().stdout;
        assert!(object_names(&folded, "Role").len() > 2, "seed {seed}: {folded}");
        project.write("flat.yaml", flat).write("folded.yaml", folded);
        project
            .command("plan -f folded.yaml --state dump.json --prune --exit-code".split(' '))
            .success()
            .never_says("left alone");
        project.command("diff -f folded.yaml --base-path flat.yaml --exit-code".split(' ')).success();
    }
}

#[test]
fn roles_are_named_after_their_rules_and_the_users_keep_their_access() {
    let logs =
        [Rule::allow("read", "logs_eu_*"), Rule::allow("read", "logs_us"), Rule::deny("read", "logs_eu_private")];
    let with_orders = [&logs[..], &[Rule::allow("write", "orders")]].concat();
    let node = Server::builder()
        .auth(AuthFile::default().user("one", PASSWORD, logs).user("two", PASSWORD, with_orders))
        .start();
    let cli = CliFixture::over_sql(&node);
    let imported = cli.declare(&[server("")]).run("import --roles").success().stdout;
    assert_eq!(object_names(&imported, "Role"), ["admin", "read-logs"]);
    assert_eq!(imported.matches("logs_us").count(), 1, "{imported}");
    cli.declare(&[server(""), imported]).run("apply --prune").success().says("No changes");
    assert!(node.can("two", PASSWORD, "read", "logs_eu_1"));
    assert!(!node.can("two", PASSWORD, "read", "logs_eu_private"));
}

#[test]
fn a_name_has_a_hash_only_where_two_would_collide() {
    let names = ["zone_a_read", "a-b", "a_b", "c.d", "c_d", "日本"];
    let project = with_dump(names.iter().fold(AuthFile::empty(), |accounts, name| accounts.user(name, PASSWORD, [])));
    let imported = project.command(["import", "--state", "dump.json"]).success().stdout;
    let hash = regex::Regex::new("-[0-9a-f]{8}$").unwrap();
    let shown: Vec<_> =
        object_names(&imported, "User").iter().map(|name| hash.replace(name, "-HASH").into_owned()).collect();
    assert_eq!(shown, ["a-b", "a-b-HASH", "c-d-HASH", "c-d-HASH", "zone-a-read", "user"]);
}

#[test]
fn undeclared_prints_only_what_the_manifests_lack_under_names_that_are_free() {
    let reader = || [Rule::allow("read", "logs")];
    let accounts = ["known", "gone", "ignored", "new_one", "new_two"].into_iter();
    let project =
        with_dump(accounts.fold(AuthFile::default(), |accounts, name| accounts.user(name, PASSWORD, reader())));
    let declared = [
        server("ignoreUsers: [admin, ops, ignored]"),
        object("Role", "read-logs", &may("read logs")),
        user("new-one", "username: known, roles: [read-logs]"),
        user("gone", "state: Absent"),
    ];
    project.write("manifests/old.yaml", declared.concat());
    let import =
        || project.command("import --undeclared --roles -f manifests --state dump.json".split(' ')).success().stdout;
    let imported = import();
    let names = object_names(&imported, "User");
    assert_eq!(names.len(), 2, "{imported}");
    assert!(names[0].starts_with("new-one-"), "{imported}");
    assert_eq!(object_names(&imported, "Role"), ["read-logs-2"]);
    project.write("manifests/new.yaml", imported);
    let plan = project.command("plan -f manifests --state dump.json --prune -o json".split(' ')).success().json();
    assert_eq!(super::field_of_each(&plan["changes"], "user"), ["gone"]);
    assert_eq!(import(), "");
    project.command(["import", "--undeclared", "--state", "dump.json"]).exits(1).says("--filename");
}
