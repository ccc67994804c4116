//! Buddy, the helper process of every ordinary install, as the server's clients see it.

use crate::support::manifests::{may, user};
use crate::support::{CliFixture, Fault, Nth, Proxy, Server};

#[test]
fn a_stalled_buddy_holds_up_neither_a_plan_nor_an_apply() {
    let server = Server::new();
    let proxy = Proxy::start(&server);
    // Longer than a test may wait, so a run that sits out the time-out fails.
    let cli = CliFixture::at([proxy.endpoint()]).with(&["--timeout", "10m"]);
    cli.declare(&[user("app", &may("read products"))]);
    for (command, status) in [("plan --exit-code", 2), ("apply", 0)] {
        proxy.clear();
        proxy.before(Nth::Statement(1), Fault::Stall);
        cli.run(command).exits(status);
        let statements = proxy.statements();
        assert_eq!(statements[0], "DUMP AUTH");
        assert!(!statements[1..].contains(&statements[0]), "it is asked once: {statements:?}");
    }
    assert!(server.can("app", &cli.password("app"), "read", "products"));
}

#[test]
fn a_write_that_no_server_reloaded_warns_that_it_can_be_undone() {
    let server = Server::new();
    let cli = CliFixture::bare().with(&["--auth-file", server.auth_file().to_str().unwrap()]);
    cli.declare(&[user("app", &may("read products"))]).run("apply").success().says("warning[NotReloaded]");
    cli.run("apply").success().never_says("NotReloaded");
    server.overwrite_auth_file();
    cli.run("plan --exit-code").exits(2);

    let cli = CliFixture::through_file(&server);
    cli.declare(&[user("app", &may("read products"))]).converge().never_says("NotReloaded");
    server.overwrite_auth_file();
    cli.run("plan --exit-code").success();
}
