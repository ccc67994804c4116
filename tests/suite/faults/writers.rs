//! Real races and a really full disk, which a schedule can only imitate.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::CliFixture;
use crate::support::accounts::write_private;
use crate::support::manifests::*;
use crate::support::{AuthFile, Server};

fn many_users() -> Vec<String> {
    (0..8)
        .map(|number| {
            user(&format!("user{number}"), &format!("token: {{}}, {}", may("read a, read b, write c, !read d")))
        })
        .collect()
}

fn assert_all_work(node: &Server, cli: &CliFixture) {
    for name in (0..8).map(|number| format!("user{number}")) {
        assert!(node.can(&name, &cli.password(&name), "write", "c"));
        assert!(node.bearer_works(&cli.token(&name)));
    }
}

#[test]
fn applies_at_the_same_time_agree_on_every_secret() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&many_users());
    for run in [(); 3].map(|()| cli.invocation("apply").spawn()) {
        run.wait().success();
    }
    assert_all_work(&node, &cli);
}

#[test]
fn a_writer_that_never_pauses_delays_convergence_and_no_more() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let client = node.client();
    let done = AtomicBool::new(false);
    cli.declare(&many_users());
    let raced = std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..20_000).take_while(|_| !done.load(Ordering::Relaxed)).for_each(|_| drop(client.admin("TOKEN 'admin'")))
        });
        let raced = cli.run("apply");
        done.store(true, Ordering::Relaxed);
        raced
    });
    assert!(raced.status == 0 || raced.stderr.contains("NotConverged"), "{raced}");
    cli.converge();
    assert_all_work(&node, &cli);
}

#[test]
#[ignore = "needs root"]
fn on_a_full_disk_the_old_file_stays_whole() {
    let cli = CliFixture::bare().with(&["--auth-file", "disk/auth.json"]);
    write_private(&cli.path("old.json"), AuthFile::default());
    cli.declare(&many_users()).write("disk/mount-point", "");
    let setup = "mount -t tmpfs -o size=4k none disk; cp -p old.json disk/auth.json; set +e; \"$@\"; status=$?; cp -a disk after; exit $status";
    cli.in_own_mounts(setup, "apply").exits(1).says("No space left on device");
    assert_eq!(cli.read("after/auth.json"), cli.read("old.json"));
    assert_eq!(std::fs::read_dir(cli.path("after")).unwrap().count(), 2, "only the lock may be left beside the file");
}
