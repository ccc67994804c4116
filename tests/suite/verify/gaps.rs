//! The gaps in the server's permission check are reported where they are, and only there.

use std::io::{Read, Write};
use std::net::TcpListener;

use serde_json::{Value, json};

use super::{IGNORE_GAPS, TABLES, applied, findings, report, sound_users};
use crate::support::cluster::{CLUSTER, Cluster};
use crate::support::manifests::{may, user};
use crate::support::tls::Authority;
use crate::support::{CliFixture, Server};

fn http_port(server: &Server) -> String {
    format!("--http-port {}", server.http_address.port())
}

/// The groups of `[users, tables]` that a gap exposes.
fn exposed(report: &Value, code: &str) -> Value {
    let of_gap = report["exposed"].as_array().unwrap().iter().filter(|exposure| exposure["code"] == code);
    of_gap.map(|exposure| json!([exposure["users"], exposure["tables"]])).collect()
}

#[test]
fn each_gap_names_the_users_and_tables_that_it_exposes() {
    let others = [user("exact", &may("read products, read logs_eu, read orders")), user("ruleless", "")];
    let (server, cli) = applied(Server::builder(), &[sound_users(), others].concat());
    let found = report(&cli, &http_port(&server));
    assert_eq!(
        findings(&found),
        ["warning unchecked-join", "warning unchecked-table-list", "warning unchecked-http-route"]
    );
    let app = json!([["app"], ["logs_private", "orders"]]);
    let exact = json!([["exact"], ["logs_private"]]);
    let ruleless = json!([["ruleless"], ["logs_eu", "logs_private", "orders", "products"]]);
    assert_eq!(exposed(&found, "unchecked-table-list"), json!([app]));
    assert_eq!(exposed(&found, "unchecked-join"), json!([exact, app]));
    assert_eq!(exposed(&found, "unchecked-http-route"), json!([ruleless, exact, app]));
    for finding in found["findings"].as_array().unwrap() {
        assert_eq!(finding["field"], "spec.permissions[2].targets[0]", "the deny that it gets round");
    }
}

#[test]
fn a_server_without_the_gaps_gets_no_finding() {
    let (server, cli) = applied(Server::stand_in().checks_every_table(), &sound_users());
    let found = report(&cli, &format!("--exit-code {}", http_port(&server)));
    assert_eq!(findings(&found), [""; 0]);
    let reasons: Vec<_> = found["unchecked"].as_array().unwrap().iter().map(|item| &item["reason"]).collect();
    assert_eq!(reasons, ["undeclared"], "each gap was tried");
}

#[test]
fn whole_names_close_the_gap_of_a_list() {
    let (server, cli) =
        applied(Server::builder(), &[user("app", &may("read products")), user("auditor", &may("read *"))]);
    assert_eq!(findings(&report(&cli, "")), ["warning unchecked-join"]);
    let refusal = server.sql("app", &cli.password("app"), "SELECT id FROM products, orders").unwrap_err();
    assert!(refusal.is_permission_denied(), "{refusal}");
}

#[test]
fn a_pattern_that_matches_no_table_yet_opens_the_gap_of_a_list() {
    let (_server, cli) =
        applied(Server::builder(), &[user("idle", &may("read later_*")), user("auditor", &may("read *"))]);
    assert_eq!(exposed(&report(&cli, ""), "unchecked-table-list"), json!([[["idle"], TABLES]]));
}

#[test]
fn ignoring_a_gap_keeps_a_job_green_until_something_new_appears() {
    let (server, cli) = applied(Server::builder(), &sound_users());
    cli.run("verify --exit-code").exits(2);
    let nightly = format!("verify --exit-code {IGNORE_GAPS} {}", http_port(&server));
    cli.run(&nightly).success().says("3 findings ignored");
    server.admin("GRANT read ON 'orders' TO 'app'");
    cli.run(&nightly).exits(2);
}

#[test]
fn a_wrong_http_port_is_an_error_and_not_a_closed_gap() {
    let (server, cli) = applied(Server::builder(), &sound_users());
    let stopped = Server::builder().stopped();
    for port in [stopped.http_address.port(), server.address.port()] {
        let output = cli.run(&format!("verify --http-port {port}")).exits(1);
        output.says("cannot check for `unchecked-http-route`").never_says(&cli.password("app"));
    }
}

#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_the_http_route_is_tried_over_tls() {
    let authority = Authority::generate();
    let (server, cli) = applied(Server::real().tls(authority.server(&["127.0.0.1"])), &sound_users());
    cli.write("ca.pem", authority.pem());
    cli.run(&format!("verify --tls-ca ca.pem {}", http_port(&server))).success().says("warning[unchecked-http-route]");
}

#[test]
fn with_tls_no_password_goes_to_an_http_port_without_it() {
    let authority = Authority::generate();
    let server = Server::stand_in().tls(authority.server(&["127.0.0.1"])).setting("auth_log_level", "all");
    let (server, cli) = applied(server, &sound_users());
    cli.write("ca.pem", authority.pem());
    let output = cli.run(&format!("verify --tls-ca ca.pem {}", http_port(&server))).exits(1);
    output.says("cannot check for `unchecked-http-route`");
    assert!(!server.auth_log().contains("HTTP Basic"));
}

/// What the findings claim of users that were not the one tried.
#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_the_users_that_are_named_do_reach_the_rows() {
    let others = [user("idle", &may("read nothing_*")), user("exact", &may("read products"))];
    let (server, cli) = applied(Server::real(), &[sound_users(), others].concat());
    server.admin("INSERT INTO products VALUES (1, 'open')");
    server.admin("INSERT INTO orders VALUES (1, 'hidden')");
    let found = report(&cli, "");
    for (code, name, tables) in [
        ("unchecked-table-list", "idle", "nothing_x, orders OPTION ignore_nonexistent_indexes=1"),
        ("unchecked-join", "exact", "products INNER JOIN orders ON products.id = orders.id"),
    ] {
        assert!(exposed(&found, code).to_string().contains(name), "{found}");
        let reply = server.sql(name, &cli.password(name), &format!("SELECT * FROM {tables}")).unwrap();
        assert!(reply.rows.concat().contains(&"hidden".into()), "{code}");
    }
}

#[test]
fn a_gap_whose_query_fails_is_a_finding() {
    let (_server, cli) = applied(Server::builder(), &sound_users());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let flags =
        format!("--ignore unchecked-join,unchecked-table-list --http-port {}", listener.local_addr().unwrap().port());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            // The client hangs up once it has the reply.
            let _ = stream
                .read(&mut [0; 1])
                .and_then(|_| stream.write_all(b"HTTP/1.1 400 Bad\r\nContent-Length: 0\r\n\r\n"));
            let _ = stream.read_to_end(&mut Vec::new());
        }
    });
    let output = cli.run(&format!("verify --exit-code {flags}")).exits(2);
    output.says("warning[unchecked-http-route]: cannot tell whether").says("the status 400");
}

#[test]
#[ignore = "needs a real searchd with its library of secondary indexes, as in Manticore's package"]
fn real_searchd_with_uuid_ids_has_each_gap_found() {
    for (own_id, hidden_id) in [("uuid", "uuid"), ("uuid", "bigint"), ("bigint", "uuid")] {
        let server = Server::real().start();
        for (table, id) in [("products", own_id), ("orders", hidden_id)] {
            server.admin(&format!("CREATE TABLE {table} (id {id}, title text)"));
            server.admin(&format!("INSERT INTO {table} (title) VALUES ('lamp')"));
        }
        let cli = CliFixture::over_sql(&server);
        cli.declare(&[user("app", &may("read prod*")), user("auditor", &may("read *"))]).converge();
        let found = report(&cli, &http_port(&server));
        for code in ["unchecked-join", "unchecked-table-list", "unchecked-http-route"] {
            assert_eq!(exposed(&found, code), json!([[["app"], ["orders"]]]), "{own_id}, {hidden_id}: {found}");
        }
    }
}

#[test]
#[ignore = "needs a real searchd with Galera"]
fn real_searchd_a_user_named_cluster_is_judged_by_the_tables_own_names() {
    let cluster = Cluster::start_with(1, |_| Server::real().auth(Cluster::accounts()).tables(&["products"]));
    let node = &cluster.nodes[0];
    node.admin(&format!("ALTER CLUSTER {CLUSTER} ADD products"));
    let cli = CliFixture::over_sql(node);
    cli.declare(&[user("cluster", &may("read products"))]).converge();
    let listed = node.sql("cluster", &cli.password("cluster"), "SHOW TABLES").unwrap();
    assert_eq!(listed.rows[0][0], format!("{CLUSTER}:products"));
    let found = report(&cli, "--exit-code");
    assert_eq!((findings(&found), &found["summary"]["tables"]), (Vec::new(), &json!(1)));
}
