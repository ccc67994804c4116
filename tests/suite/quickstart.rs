//! The README's first command.

use std::os::unix::fs::PermissionsExt;

use crate::support::{Project, Server};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/quickstart");

#[test]
fn a_server_starts_on_the_file_and_its_users_can_do_exactly_what_was_declared() {
    let project = Project::new();
    let apply = ["apply", "-f", EXAMPLE, "--auth-file", "demo/auth.json", "--secrets-dir", "demo/secrets"];
    project.command(apply).success().says("4 users to create");
    project.command(apply).success().says("No changes.");
    for file in ["demo/auth.json", "demo/secrets/indexer-manticore/password"] {
        assert_eq!(project.path(file).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    let server = Server::builder().auth_file(project.path("demo/auth.json")).start();
    let declared: [(_, &[_], &[_]); 4] = [
        ("reconciler", &[], &[]),
        ("storefront", &["read"], &["products", "logs_eu"]),
        ("indexer", &["read", "write"], &["products", "logs_eu", "logs_private"]),
        ("migrations", &["read", "write", "schema"], &["products", "logs_eu", "logs_private"]),
    ];
    for (user, actions, tables) in declared {
        let mut session =
            server.session(user, &project.read(format!("demo/secrets/{user}-manticore/password"))).unwrap();
        assert_eq!(session.can("admin", "*"), user == "reconciler");
        for action in ["read", "write", "schema", "replication"] {
            for table in ["products", "logs_eu", "logs_private", "orders"] {
                assert_eq!(
                    session.can(action, table),
                    actions.contains(&action) && tables.contains(&table),
                    "{user} {action} {table}"
                );
            }
        }
    }
    let plan =
        ["plan", "-f", EXAMPLE, "--secrets-dir", "demo/secrets", "--exit-code", "--endpoint", &server.endpoint()];
    project.command(plan).success();
}
