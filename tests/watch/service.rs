//! Endpoints, shutdown, and what must never be printed.

use std::fs;

use crate::fixture::{PASSWORD, WatchFixture, reads, user_with_password};
use crate::support::accounts::write_private;
use crate::support::manifests::document;
use crate::support::{Fault, Nth, OPS_PASSWORD, Proxy, eventually};

#[test]
fn it_is_healthy_and_ready_on_loopback_and_stops_cleanly() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch(&[]);
    assert!(watcher.stderr().contains("address=127.0.0.1:"));
    assert!(watcher.get("/healthz").contains(" 200 "));
    eventually("it is ready", || watcher.get("/readyz").contains(" 200 "));
    assert_eq!(watcher.metric(r#"changes_total{server="search",type="grant",outcome="done"}"#), 1);
    assert_eq!(watcher.metric("undeclared_users"), 2);
    assert_eq!(watcher.0.terminate().success().stdout, "");
    let without_flag = fixture.command(["watch", "--once", "-f", "manifests", "--secrets-dir", "secrets"]).success();
    assert!(!without_flag.stderr.contains("serving"));
}

#[test]
fn a_shutdown_finishes_the_statement_under_way_and_sends_no_other() {
    let fixture = WatchFixture::new();
    let (proxy, (reached, arrival), (release, gate)) =
        (Proxy::start(&fixture.server), std::sync::mpsc::channel(), std::sync::mpsc::channel());
    let gate = std::sync::Mutex::new(gate);
    let hold = move |_: &str| reached.send(()).map(|()| gate.lock().unwrap().recv().unwrap()).unwrap();
    proxy.before(Nth::Write(1), Fault::call(hold));
    let mut watcher = fixture.spawn(&["--endpoint", &proxy.endpoint()]);
    arrival.recv().unwrap();
    watcher.0.signal(rustix::process::Signal::TERM);
    watcher.wait_for("shutting down");
    release.send(()).unwrap();
    watcher.0.wait().success();
    assert_eq!(proxy.writes().len(), 1);
    assert_eq!(fixture.trail()[0]["outcome"], "done");
}

#[test]
fn no_password_token_or_hash_is_in_the_logs_the_metrics_or_the_trail() {
    let hash = regex::Regex::new("[0-9a-f]{40,}").unwrap();
    for through_file in [false, true] {
        let fixture = WatchFixture::new();
        fixture.write("manifests/made.yaml", document("User", "name: made", "token: {}"));
        let log = fixture.server.auth_log_path();
        let args = ["--auth-log", log.to_str().unwrap(), "--interval", "200ms"];
        let watcher = if through_file { fixture.watch_file(&args) } else { fixture.watch(&args) };
        let stored = |key: &str| fixture.read(format!("secrets/made-manticore/{key}"));
        let mut secrets = vec![OPS_PASSWORD.to_owned(), PASSWORD.to_owned(), stored("password"), stored("token")];
        let file = fs::read_to_string(fixture.file()).unwrap();
        secrets.extend(hash.find_iter(&file).map(|hash| hash.as_str()[..16].to_owned()));
        secrets.extend(["Marker".to_owned(), fixture.server.admin("TOKEN 'made'").rows[0][1].clone()]);

        fixture.server.admin("SET PASSWORD 'Marker-by-hand-1' FOR 'app'");
        watcher.passes(2);
        fixture.write("secrets/app/password", "Marker");
        watcher.wait_for("the password of user `app`");
        fixture.write(
            "manifests/app.yaml",
            user_with_password("app", &format!("password: Marker-inline-1, {}", reads("products"))),
        );
        watcher.wait_for("must not hold a password");
        fixture
            .write("manifests/secret.yaml", "{apiVersion: v1, kind: Secret, stringData: {password: \"Marker-cut-1}}");
        watcher.wait_for("secret.yaml");
        for broken in [file.replace("\"salt\":", "\"salt\""), file[..file.find("sha256").unwrap() + 40].to_owned()] {
            write_private(fixture.server.auth_file(), broken);
            fixture.server.sql("admin", crate::support::ADMIN_PASSWORD, "RELOAD AUTH").ok();
            watcher.passes(2);
        }
        secrets.push(stored("token"));

        let metrics = watcher.get("/metrics");
        let audit = fixture.command(["audit", args[1]]).success();
        let printed = format!("{}{metrics}{}{audit}", watcher.0.terminate(), fixture.read("trail.jsonl"));
        for secret in secrets {
            assert_eq!(printed.lines().find(|line| line.contains(&secret)), None);
        }
    }
}
