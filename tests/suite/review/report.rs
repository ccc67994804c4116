//! `report` as text, CSV and JSON.

use serde_json::json;

use super::{field_of_each, run_on};
use crate::support::manifests::*;
use crate::support::{AuthFile, CliFixture, Rule, Server};

pub(super) fn team() -> Vec<String> {
    let windows = "permissions: [{actions: [write], targets: [orders], expiresAt: '2030-01-11T00:00:00Z'},
        {actions: [write], targets: [old], expiresAt: '2020-01-01T00:00:00Z'},
        {actions: [write], targets: [soon], notBefore: '2030-01-02T00:00:00Z'}]";
    vec![
        object("Role", "logs", &may("read logs_*, !read logs_private")),
        object("Role", "analyst", "roles: [logs]"),
        user("ana", &format!("roles: [analyst], {}", may("read logs_private"))),
        user("nobody", ""),
        user("off", &format!("state: Disabled, {}", may("read *"))),
        user("temp", &format!("expiresAt: '2030-06-01T00:00:00Z', {windows}")),
        user("wide", &may("read *")),
        user("zadmin", &may("admin *")),
    ]
}

#[test]
fn rows_have_each_rule_with_its_status_and_its_roles_and_the_privileged_come_first() {
    let report = run_on(&team(), "report -o json").success().json();
    let rows = &report["rows"];
    let summary: Vec<_> =
        (field_of_each(rows, "user").iter().zip(field_of_each(rows, "target")).zip(field_of_each(rows, "status")))
            .map(|((user, target), status)| format!("{user} {target} {status}"))
            .collect();
    let expected = [
        "zadmin * active",
        "wide * active",
        "ana logs_* active",
        "ana logs_private overridden",
        "ana logs_private active",
        "nobody - -",
        "off * disabled",
        "temp old expired",
        "temp orders active",
        "temp soon scheduled",
    ];
    assert_eq!(summary, expected);
    assert_eq!(field_of_each(rows, "privilege")[..3], ["admin", "wildcard", "-"]);
    assert_eq!(
        [&rows[2]["roles"], &rows[2]["except"], &rows[2]["line"]],
        [&json!(["analyst", "logs"]), &json!(["logs_private"]), &json!(5)]
    );
    assert_eq!(field_of_each(rows, "expiresAt")[8..], ["2030-01-11T00:00:00Z", "2030-06-01T00:00:00Z"]);
    run_on(&team(), "report").success().says("allow read on logs_* except logs_private, through role analyst -> logs");
}

#[test]
fn csv_has_the_rows_that_json_has() {
    let rows = run_on(&team(), "report -o json").success().json()["rows"].take();
    let csv = run_on(&team(), "report -o csv").success().stdout;
    let mut lines = csv.lines().map(|line| line.split(',').map(|field| field.trim_matches('"')).collect::<Vec<_>>());
    let header = lines.next().unwrap();
    let lines: Vec<_> = lines.collect();
    assert_eq!(lines.len(), rows.as_array().unwrap().len());
    for (line, row) in lines.iter().zip(rows.as_array().unwrap()) {
        for (column, field) in header.iter().zip(line) {
            let expected = match &row[column] {
                serde_json::Value::Null => String::new(),
                serde_json::Value::Array(items) => {
                    items.iter().map(|item| item.as_str().unwrap()).collect::<Vec<_>>().join(" -> ")
                }
                value => value.to_string().trim_matches('"').to_owned(),
            };
            assert_eq!(*field, expected, "{column} of {row}");
        }
    }
}

#[test]
fn csv_for_excel_is_the_same_csv_after_a_byte_order_mark() {
    let manifests = [user("a", "username: Zoë")];
    let csv = run_on(&manifests, "report -o csv").success().says("Zoë").stdout;
    assert!(csv.starts_with("server,"));
    assert_eq!(run_on(&manifests, "report -o csv-excel").success().stdout, format!("\u{feff}{csv}"));
}

#[test]
fn a_name_is_neither_a_formula_nor_a_number_in_a_spreadsheet() {
    for (name, field) in [
        ("=HYPERLINK(\"x\",1)", r#""'=HYPERLINK(""x"",1)""#),
        ("+1", "'+1"),
        ("-a", "'-a"),
        ("@a", "'@a"),
        (" =a", "\"' =a\""),
        ("\t=a\r\nb", r"\t=a\r\nb"),
        ("a;=b", "\"a;'=b\""),
        ("007", "'007"),
        ("1e3", "'1e3"),
        ("2024_logs", "2024_logs"),
    ] {
        let csv = run_on(&[user("a", &format!("username: {}", json!(name)))], "report -o csv").success().stdout;
        assert_eq!(csv.lines().nth(1).unwrap(), format!("default,{field},Present,,,,,,,,,,,,,,"));
    }
}

#[test]
fn a_report_of_a_server_has_its_rules_and_no_secret() {
    let accounts = AuthFile::default().user("app", PASSWORD, [Rule::allow("read", "a*"), Rule::deny("read", "ab")]);
    let node = Server::builder().auth(accounts).start();
    let file: serde_json::Value = serde_json::from_str(&std::fs::read_to_string(node.auth_file()).unwrap()).unwrap();
    for cli in [CliFixture::over_sql(&node), CliFixture::through_file(&node)] {
        let report = cli.declare(&[server("")]).run("report -o json").success().json();
        assert_eq!(report["source"], "server");
        let of_app: Vec<_> = report["rows"].as_array().unwrap().iter().filter(|row| row["user"] == "app").collect();
        assert_eq!([&of_app[0]["target"], &of_app[0]["except"]], [&json!("a*"), &json!(["ab"])]);
        let page = cli.run("report -o html").success().never_says(PASSWORD).stdout;
        for account in file["users"].as_array().unwrap() {
            assert!(!page.contains(account["salt"].as_str().unwrap()));
            assert!(!page.contains(account["hashes"]["password_sha256"].as_str().unwrap()));
        }
    }
}
