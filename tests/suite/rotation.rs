//! Replacing passwords and tokens: on request, on a schedule, and for the account in use.

use crate::scene::*;
use crate::support::server::Mode;
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Proxy, Server};

#[test]
fn rotate_changes_one_users_secret_and_nothing_else() {
    let node = Server::new();
    let scene = Scene::over_sql(&node);
    scene.declare(&[user("app", &may("read a"))]).converge();
    let old = scene.password("app");
    scene.declare(&[user("app", &may("read b")), user("new", ""), with_secret("given", "")]);
    scene
        .run("rotate app --password")
        .success()
        .says("Applied 1 change.")
        .never_says(&old)
        .never_says(&scene.password("app"));
    assert!(
        node.can("app", &scene.password("app"), "read", "a") && !node.logs_in("app", &old) && node.users().len() == 3
    );
    for (command, cause) in [
        ("apq --password", "did you mean `app`"),
        ("given --password", "comes from a secret"),
        ("app --token", "has no token"),
        ("new --password", "not on the server yet"),
        ("app", "--password"),
    ] {
        scene.run(&format!("rotate {command}")).exits(1).says(cause);
    }
}

#[test]
fn secrets_are_replaced_once_they_are_old_enough() {
    let node = Server::new();
    let scene = Scene::over_sql(&node);
    scene.declare(&[user("app", "rotatePasswordAfter: 90d, token: {rotateAfter: 30d}")]).converge();
    let age = |key: &str, days: i64| {
        let mut record: serde_json::Value = serde_json::from_str(&scene.stored("app", ".record").unwrap()).unwrap();
        record[key] = (jiff::Timestamp::now() - jiff::SignedDuration::from_hours(24 * days)).to_string().into();
        scene.write("secrets/app-manticore/.record", record.to_string());
        let before = (scene.password("app"), scene.token("app"));
        scene.converge();
        assert!(node.logs_in("app", &scene.password("app")) && node.bearer_works(&scene.token("app")));
        (scene.password("app") != before.0, scene.token("app") != before.1)
    };
    assert_eq!(
        [age("passwordSetAt", 89), age("passwordSetAt", 91), age("tokenSetAt", 29), age("tokenSetAt", 31)],
        [(false, false), (true, false), (false, false), (false, true)]
    );
}

#[test]
fn each_new_value_of_the_annotation_rotates_once() {
    let node = Server::new();
    let scene = Scene::over_sql(&node);
    let secrets_with = |value: &str| {
        let annotations = format!(
            "app, annotations: {{manticore-auth.dev/rotate-password: {value}, manticore-auth.dev/rotate-token: {value}}}"
        );
        scene.declare(&[user(&annotations, "token: {}")]).converge();
        (scene.password("app"), scene.token("app"))
    };
    let [first, again, second] = ["a", "a", "b"].map(secrets_with);
    assert!(first == again && first.0 != second.0 && first.1 != second.1);
}

/// The account in use is declared, with a generated password that it was given by a rotation.
fn managing_itself(mut scene: Scene) -> Scene {
    scene.declare(&[user(OPS, &may("admin *"))]).run("rotate ops --password").success();
    scene.login_password = None;
    scene
}

#[test]
fn the_own_password_rotates_without_a_lock_out_wherever_the_run_is_cut() {
    let nodes = [Server::new(), Server::new()];
    let proxies = nodes.each_ref().map(|node| Proxy::start(node));
    let scene = managing_itself(Scene::at(proxies.iter().map(Proxy::endpoint)));
    for proxy in &proxies {
        for strike in [Proxy::before, Proxy::after] {
            let old = scene.password(OPS);
            proxy.clear();
            strike(proxy, Nth::Write(1), Fault::Cut);
            scene.run("rotate ops --password").exits(1);
            scene.converge();
            assert!(nodes.iter().all(|node| node.logs_in(OPS, &scene.password(OPS)) && !node.logs_in(OPS, &old)));
        }
    }
}

#[test]
fn a_node_that_missed_two_rotations_of_the_own_password_is_still_reached() {
    let (up, mut down) = (Server::new(), Server::new());
    let scene = managing_itself(Scene::at([up.endpoint(), down.endpoint()]));
    down.stop();
    scene.run("rotate ops --password").exits(1);
    scene.run("rotate ops --password").exits(1);
    down.start();
    scene.converge();
    assert!([&up, &down].iter().all(|node| node.logs_in(OPS, &scene.password(OPS))));
    scene.invocation("plan").env("MANTICORE_PASSWORD", "Wrong-pass-1").run().exits(1).says("wrong password");
}

#[test]
fn changing_the_secret_of_the_account_in_use_changes_its_password() {
    for through_file in [false, true] {
        let node = Server::builder().mode(Mode::Plain).start();
        let mut scene = if through_file { Scene::through_file(&node) } else { Scene::over_sql(&node) };
        scene.login_password = None;
        scene.declare(&[server("admin: {username: ops, passwordSecretRef: {name: ops}}"), with_secret(OPS, "admin *")]);
        scene.set_secret(OPS, OPS_PASSWORD).converge();
        scene.set_secret(OPS, "Another-pass-1").converge();
        assert!(node.logs_in(OPS, "Another-pass-1") && !node.logs_in(OPS, OPS_PASSWORD));
    }
}
