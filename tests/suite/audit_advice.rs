//! `audit --summary` advises nothing that would do harm.

use serde_json::{Value, json};

use crate::support::manifests::{may, user};
use crate::support::process::Output;
use crate::support::{CliFixture, Project, Server};

/// The user `app` with these rules, on a server with the tables `orders`, `payroll` and `products`.
fn app_with(rules: &str) -> (Server, CliFixture) {
    let server = Server::builder().tables(&["orders", "payroll", "products"]).start();
    let cli = CliFixture::over_sql(&server);
    cli.declare(&[user("app", &may(rules))]).converge();
    (server, cli)
}

fn summary(server: &Server, cli: &CliFixture, format: &str) -> Output {
    let log = server.auth_log_path();
    cli.command(["audit", log.to_str().unwrap(), "--summary", "--user", "app", "-f", "manifests.yaml", "-o", format])
        .success()
}

fn column(rows: &Value, field: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}

#[test]
fn a_listing_that_hides_one_table_is_not_a_reason_to_remove_its_deny() {
    let (server, cli) = app_with("read *, !read payroll");
    server.sql("app", &cli.password("app"), "SHOW TABLES").unwrap();
    summary(&server, &cli, "text").says("works as declared").says("does not tell a refused query").never_says("remove");
    let denial = &summary(&server, &cli, "json").json()["denials"][0];
    assert_eq!(json!([denial["target"], denial["mayBeListing"], denial["wouldAllow"]]), json!(["payroll", true, null]));
}

#[test]
fn a_listing_that_hides_several_tables_is_told_from_a_refused_query() {
    let (server, cli) = app_with("read products");
    server.sql("app", &cli.password("app"), "SHOW TABLES").unwrap();
    summary(&server, &cli, "text").says("Denials: none").never_says("add {");

    assert!(!server.can("app", &cli.password("app"), "read", "orders"));
    let report = summary(&server, &cli, "json").json();
    assert_eq!(column(&report["hiddenTables"], "table"), json!(["orders", "payroll"]));
    assert_eq!(column(&report["denials"], "mayBeListing"), json!([false]));
    assert_eq!(column(&report["denials"], "wouldAllow"), json!([{"actions": ["read"], "targets": ["orders"]}]));
}

#[test]
fn verify_is_not_a_reason_to_let_the_reconciler_read() {
    let (server, cli) = app_with("admin *");
    cli.run("verify").success();
    let log = server.auth_log_path();
    let summary = cli.command(["audit", log.to_str().unwrap(), "--summary", "--reconciler", "app"]);
    summary.success().says("the reconciler needs only `admin`").never_says("allow that action");
}

#[test]
fn a_list_of_tables_is_not_advised_as_a_target() {
    let (server, cli) = app_with("read products, read orders");
    let refusal = server.sql("app", &cli.password("app"), "SELECT id FROM orders, products").unwrap_err();
    assert!(refusal.is_permission_denied(), "{refusal}");
    summary(&server, &cli, "text").says("query them one at a time").never_says("add {");
}

#[test]
fn no_line_makes_it_advise_admin_or_more_than_one_table() {
    let denials = [
        "admin on ''",
        "backup on '*'",
        "read on '*'",
        "read on '_all'",
        "read on 'a;b'",
        "read on 'system.auth_users'",
    ];
    let line = |denial| format!("[Fri Dec 18 19:59:15.343 2026][1][ERROR] user 'app' from h:1 denied {denial}\n");
    let project = Project::new();
    let output = project.prepare(["audit", "-", "--summary", "-o", "json"]).stdin(denials.map(line).concat());
    let report = output.run().success().json();
    assert_eq!(column(&report["denials"], "wouldAllow"), json!([null, null, null, null, null, null]));
}

#[test]
fn the_wrong_log_is_named_as_such() {
    let project = Project::new();
    project.write("searchd.log", "[Fri Dec 18 19:59:15.343 2026] [16079] accepting connections\n");
    project.command(["audit", "searchd.log", "--summary"]).exits(1).says("not an auth log").says("/var/lib/manticore");
    project.write("searchd.log.auth", "");
    project.command(["audit", "searchd.log"]).success().says("did you mean searchd.log.auth?");
    project.command(["audit", "searchd.log.auth", "--summary"]).success().says("is empty");
}
