//! A plan that was reviewed without the server, or without its secrets, gates the apply.

use crate::support::manifests::*;
use crate::support::{AuthFile, CliFixture, Cluster, Rule, Server};

fn start() -> Server {
    let accounts = AuthFile::default().user("app", PASSWORD, [Rule::allow("read", "old")]).user("gone", PASSWORD, []);
    Server::builder().auth(accounts).start()
}

/// Saves the target's state, and plans against that with no secret at hand.
fn offline_digest(cli: &CliFixture) -> String {
    cli.write("state.json", cli.run("dump").success().stdout);
    let plan = cli.command("plan -f manifests.yaml --state state.json -o json".split(' ')).success().json();
    plan["digest"].as_str().unwrap().to_owned()
}

#[test]
fn the_digest_of_a_saved_state_approves_the_same_changes_and_no_others() {
    for fixture in [|node: &Server| CliFixture::over_sql(node), CliFixture::through_file] {
        let node = start();
        let cli = fixture(&node);
        let manifests = [
            with_secret("app", "read new, !read Secret"),
            user("fresh", &may("read a")),
            user("gone", "state: Absent"),
        ];
        cli.set_secret("app", PASSWORD).declare(&manifests);
        let reviewed = offline_digest(&cli);

        node.admin("GRANT write ON 'x' TO 'app'");
        cli.run(&format!("apply --expect {reviewed}")).exits(1).says("the expected plan has different changes");
        assert!(!node.can("app", PASSWORD, "read", "new"));

        node.admin("REVOKE write ON 'x' FROM 'app'");
        cli.run(&format!("apply --expect {reviewed}")).success();
        assert_eq!(["old", "new"].map(|table| node.can("app", PASSWORD, "read", table)), [false, true]);
    }
}

#[test]
fn it_holds_for_every_node_of_a_cluster() {
    let cluster = Cluster::new(2);
    let cli = CliFixture::at(cluster.nodes.iter().map(|node| node.endpoint()));
    cli.set_secret("app", PASSWORD).declare(&[with_secret("app", "read a")]);
    cli.run(&format!("apply --expect {}", offline_digest(&cli))).success();
    assert!(cluster.nodes.iter().all(|node| node.can("app", PASSWORD, "read", "a")));
}

#[test]
fn a_plan_for_staging_does_not_approve_production() {
    let node = start();
    let cli = CliFixture::over_sql(&node);
    let in_namespace =
        |name: &str| [document("Server", &format!("name: search, namespace: {name}"), ""), user("app", "")];
    cli.declare(&in_namespace("staging"));
    let reviewed = offline_digest(&cli);
    cli.declare(&in_namespace("prod")).run(&format!("apply --expect {reviewed}")).exits(1).says("another server");
}

#[test]
fn a_password_that_the_review_could_not_see_is_named_as_the_cause() {
    let node = start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[with_secret("app", "read new"), with_secret("gone", "")]);
    let live = cli.run("plan --allow-missing-secrets -o json").success();
    let live = live.says("2 passwords went unchecked because a secret is missing: `app`, `gone`").json();
    let reviewed = [offline_digest(&cli), live["digest"].as_str().unwrap().to_owned()];
    cli.set_secret("app", "Another-pass-1").set_secret("gone", PASSWORD);
    cli.run("plan --allow-missing-secrets").success().never_says("unchecked");
    for digest in reviewed {
        cli.run(&format!("apply --expect {digest}")).exits(1).says("it changes the password or token of `app`");
    }
    assert!(node.can("app", PASSWORD, "read", "old"));
}
