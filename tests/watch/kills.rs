//! SIGKILL at any moment.

use std::thread::sleep;
use std::time::Duration;

use crate::fixture::{WatchFixture, app};

#[test]
fn kills_never_leave_a_file_that_the_server_refuses() {
    kill_and_reload(25);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn two_hundred_kills_never_leave_a_file_that_the_server_refuses() {
    kill_and_reload(200);
}

/// A reload reads the file as a start does. An empty file would load too, and then `admin` could not log in.
fn kill_and_reload(rounds: usize) {
    let fixture = WatchFixture::new();
    let token = fixture.server.admin("TOKEN 'admin'").rows[0][1].clone();
    let mut random = fastrand::Rng::with_seed(5);
    for round in 0..rounds {
        // A rule goes to the server as SQL, and a password through the file.
        fixture.write("manifests/app.yaml", app(&format!("table_{round}")));
        if random.bool() {
            fixture.write("secrets/app/password", format!("Password-{round}"));
        }
        let alone = if random.bool() { &["--no-reload"][..] } else { &[] };
        let watcher = fixture.spawn(&[&["--auth-file", fixture.file()], alone].concat());
        watcher.wait_for("a pass begins");
        sleep(Duration::from_micros(random.u64(..200) * random.u64(..200)));
        watcher.0.kill();
        fixture.server.admin("RELOAD AUTH");
        assert!(fixture.server.bearer_works(&token), "round {round}");
    }
    fixture.write("secrets/app/password", crate::fixture::PASSWORD);
    let _watcher = fixture.watch_file(&[]);
    fixture.comes_to_read_only(&format!("table_{}", rounds - 1));
    assert_eq!(fixture.kept().len(), 0);
}
