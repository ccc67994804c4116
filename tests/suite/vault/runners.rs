//! Runs that share nothing but the store and the server.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, mpsc};
use std::thread;

use rustix::process::Signal;
use serde_json::json;

use super::{Runner, Site, app};
use crate::support::manifests::{PASSWORD, document, may, user, with_secret};
use crate::support::openbao::{URL, least_policy};
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Proxy, eventually};

#[test]
#[ignore = "needs `bao`"]
fn two_runners_at_once_create_rotate_and_disable_a_user_and_no_login_fails() {
    let site = Site::new();
    let mut printed = String::new();
    let mut twice = |manifests: &str, command: &str| {
        let runners = [site.runner(manifests), site.runner(manifests)];
        for running in runners.each_ref().map(|runner| runner.command(command).spawn()) {
            printed += &running.wait().success().to_string();
        }
        let plan = runners[0].command("plan --exit-code").env("VAULT_TOKEN", site.bao.reader());
        printed += &plan.run().success().to_string();
    };
    twice(&app(""), "apply -o json --deny-warnings");
    let first = site.published();
    first.assert_works(&site.node);
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let rotation = scope.spawn(|| twice(&app(""), "rotate app --password -o sql"));
        while !is_done.swap(rotation.is_finished(), Ordering::Relaxed) {
            site.published().assert_works(&site.node);
        }
    });
    let second = site.published();
    assert_eq!((second.username.as_str(), &second), ("app_alt", &site.stored()));
    first.assert_works(&site.node);

    twice(&app("state: Disabled"), "apply --audit-log -");
    first.assert_fails(&site.node);
    second.assert_fails(&site.node);
    twice(&app(""), "apply");
    let third = site.published();
    third.assert_works(&site.node);
    assert_eq!(third, site.stored());

    twice(&app("state: Absent"), "apply");
    assert_eq!(site.node.users(), ["admin", "ops"]);
    assert_eq!([site.bao.get("app-db"), site.bao.get("app-manticore")], [json!({}), json!({})]);
    for secret in
        [&first, &second, &third].iter().flat_map(|login| [&login.password, &login.token]).chain([&site.token])
    {
        assert!(!printed.contains(secret.as_str()));
    }
}

#[test]
#[ignore = "needs `bao`"]
fn a_runner_that_is_killed_after_any_statement_loses_nothing() {
    let kill_after = |site: &Site, manifests: &str, command: &str, write: usize| {
        let proxy = Proxy::start(&site.node);
        proxy.after(Nth::Write(write), Fault::Stall);
        let runner = Runner { endpoint: proxy.endpoint(), ..site.runner(manifests) };
        let running = runner.command(&format!("{command} --timeout 1m")).spawn();
        eventually("the statement has run", || proxy.fired() == 1);
        running.kill();
        // The lock is left behind. The next run would wait three minutes for it.
        let mut lock = site.bao.get(".lock");
        assert_eq!(std::mem::replace(&mut lock["milliseconds"], json!(500)), 180_000);
        site.bao.put(".lock", lock);
    };
    let story = |write: usize| {
        let site = Site::new();
        let apply = |manifests: &str| site.runner(manifests).command("apply").run().success();
        kill_after(&site, &app(""), "apply", write);
        let password = site.bao.get("app-manticore")["password"].clone();
        apply(&app(""));
        let first = site.published();
        assert_eq!(password, first.password);

        kill_after(&site, &app(""), "rotate app --password", write);
        site.published().assert_works(&site.node);
        apply(&app(""));
        let second = site.published();
        assert_eq!(second.username, "app_alt");
        first.assert_works(&site.node);
        second.assert_works(&site.node);

        kill_after(&site, &app("state: Disabled"), "apply", write);
        apply(&app("state: Disabled"));
        first.assert_fails(&site.node);
        second.assert_fails(&site.node);
        assert_eq!(site.bao.get("app-manticore")["password"], second.password);
    };
    thread::scope(|scope| {
        scope.spawn(|| story(1));
        story(2);
    });
}

#[test]
#[ignore = "needs `bao`"]
fn a_runner_that_was_frozen_past_its_lock_writes_nothing_more() {
    let site = Site::new();
    let proxy = Proxy::start(&site.node);
    let (resume, resumed) = mpsc::channel::<()>();
    let resumed = Mutex::new(resumed);
    proxy.after(Nth::Write(1), Fault::call(move |_| resumed.lock().unwrap().recv().unwrap_or_default()));
    let slow = Runner { endpoint: proxy.endpoint(), ..site.runner(&user("app", &may("read products, read orders"))) };
    let mut frozen = slow.command("apply").spawn();
    eventually("the user is created", || proxy.fired() == 1);
    frozen.signal(Signal::STOP);
    drop(resume);

    site.runner(&app("")).command("apply").run().success().says("waiting for another run");
    let login = site.published();
    frozen.signal(Signal::CONT);
    // It finds first either that its statement has timed out, or that the lock is gone.
    frozen.wait().exits(1);
    assert_eq!(proxy.writes().len(), 1);
    assert_eq!(site.stored(), login);
    login.assert_works(&site.node);
    assert!(!site.node.can("app", &login.password, "read", "orders"));
}

#[test]
#[ignore = "needs `bao`"]
fn a_runner_whose_lock_was_taken_writes_nothing_more() {
    let site = Site::new();
    let proxy = Proxy::start(&site.node);
    let (resume, resumed) = mpsc::channel::<()>();
    let resumed = Mutex::new(resumed);
    proxy.after(Nth::Write(1), Fault::call(move |_| resumed.lock().unwrap().recv().unwrap_or_default()));
    let runner = Runner { endpoint: proxy.endpoint(), ..site.runner(&app("")) };
    let running = runner.command("apply --timeout 1m").spawn();
    eventually("the user is created", || proxy.fired() == 1);
    let (stored, lock) = (site.bao.get("app-manticore"), json!({"holder": "another run", "milliseconds": 30_000}));
    site.bao.put(".lock", lock.clone());
    running.wait_for("another run has taken the lock");
    drop(resume);

    running.wait().exits(1).says("no longer holds the lock");
    assert_eq!(proxy.writes().len(), 1);
    assert_eq!(["app-manticore", "app-db", ".lock"].map(|name| site.bao.get(name)), [stored, json!(null), lock]);
}

#[test]
#[ignore = "needs `bao`"]
fn watch_follows_references_and_the_token_file_and_takes_access_away_while_the_store_is_sealed() {
    let site = Site::new();
    site.bao.put("app", json!({"password": PASSWORD}));
    let runner = site.runner(&with_secret("app", "read products, read orders"));
    runner.project.write(".vault-token", format!("{}\n", site.token));
    let watch = runner.command("watch --interval 200ms").env("VAULT_TOKEN", "").spawn();
    eventually("the user can read", || {
        site.node.logs_in("app", PASSWORD) && site.node.can("app", PASSWORD, "read", "orders")
    });

    runner.project.write("new-token", site.bao.writer());
    std::fs::rename(runner.project.path("new-token"), runner.project.path(".vault-token")).unwrap();
    site.bao.post("auth/token/revoke", json!({"token": site.token}));
    site.bao.put("app", json!({"password": 1234567890}));
    eventually("the new password is set", || site.node.logs_in("app", "1234567890"));

    site.bao.post("sys/seal", json!({}));
    watch.wait_for("is sealed");
    runner.project.write("manifests.yaml", with_secret("app", "read products"));
    eventually("the rule is gone", || !site.node.can("app", "1234567890", "read", "orders"));
    assert!(site.node.can("app", "1234567890", "read", "products"));
    watch.terminate().never_says(&site.token).never_says(PASSWORD);
}

#[test]
#[ignore = "needs `bao`"]
fn a_copy_of_a_connection_secret_under_another_name_stays() {
    let site = Site::new();
    let runner = site.runner(&app(""));
    runner.command("apply").run().success();
    site.bao.put("a-copy", site.bao.get("app-db"));
    runner.command("apply").run().success();
    assert_eq!(site.bao.get("a-copy"), site.bao.get("app-db"));
}

#[test]
#[ignore = "needs `bao`"]
fn a_command_reads_each_users_secret_once() {
    const USERS: usize = 10;
    let site = Site::new();
    let users = |metadata: &str| -> String {
        let user = |number| document("User", &format!("name: u{number}, {metadata}"), "rotationOverlap: 1h");
        (0..USERS).map(user).collect()
    };
    site.runner(&users("")).command("apply").run().success();
    let runner = site.runner(&users("annotations: {manticore-auth.dev/rotate-password: '1'}"));
    runner.command("apply").run().success();
    assert!(site.node.users().contains(&"u9_alt".into()));

    let token = || site.bao.token_for_requests(least_policy(), USERS + 8);
    runner.command("plan --exit-code").env("VAULT_TOKEN", token()).run().success();
    let import = runner.bare("import").args(["--endpoint", &runner.endpoint, "--user", OPS, "--secrets-store", URL]);
    let imported = import.env("MANTICORE_PASSWORD", OPS_PASSWORD).env("VAULT_TOKEN", token()).run().success();
    assert_eq!(imported.stdout.matches("rotationOverlap").count(), USERS);
}
