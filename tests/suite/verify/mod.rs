//! `verify`: logging in as each user, and comparing what the server shows with the manifests.

mod access;
mod gaps;
mod output;

use serde_json::Value;

use crate::support::manifests::{may, user};
use crate::support::server::Builder;
use crate::support::{CliFixture, Server};

const TABLES: [&str; 4] = ["logs_eu", "logs_private", "orders", "products"];
/// The tested build has these whatever the rules are.
const IGNORE_GAPS: &str = "--ignore unchecked-join,unchecked-table-list,unchecked-http-route";

/// A server with [`TABLES`], and these users applied to it.
fn applied(server: Builder, users: &[String]) -> (Server, CliFixture) {
    let server = server.tables(&TABLES).start();
    let cli = CliFixture::over_sql(&server);
    cli.declare(users).converge();
    (server, cli)
}

/// Between them, they see every table.
fn sound_users() -> [String; 2] {
    [user("app", &may("read products, read logs_*, !read logs_private")), user("auditor", &may("read *"))]
}

/// The JSON report of a run that does not fail.
fn report(cli: &CliFixture, flags: &str) -> Value {
    cli.run(format!("verify -o json {flags}").trim_end()).success().json()
}

/// Each as `SEVERITY CODE`.
fn findings(report: &Value) -> Vec<String> {
    let line =
        |finding: &Value| format!("{} {}", finding["severity"].as_str().unwrap(), finding["code"].as_str().unwrap());
    report["findings"].as_array().unwrap().iter().map(line).collect()
}
