//! Holds the test server to what a real `searchd` was recorded doing.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::LazyLock;

use regex::{Captures, Regex};
use serde_json::{Value, json};

use crate::support::server::Mode;
use crate::support::session::SqlError;
use crate::support::{AuthFile, Rule, Server};

const TRANSCRIPTS: &str = include_str!("../data/transcripts.json");
const WILDCARDS: &str = include_str!("../data/wildcards.json");
const AUTH_LOG: &str = include_str!("../data/searchd.log.auth");

#[test]
fn every_scenario_gets_the_recorded_replies_and_auth_log() {
    let scenarios: Vec<Value> = serde_json::from_str(TRANSCRIPTS).unwrap();
    assert_eq!(scenarios.len(), 21);
    let mut recorded_log = AUTH_LOG.lines().map(log_entry);
    for scenario in &scenarios {
        let name = text(&scenario["name"]);
        let server = start(scenario);
        let in_dir = |text: String| text.replace(server.dir().to_str().unwrap(), "DIR");
        let given = auth_files_of(scenario);
        for step in items(&scenario["steps"]) {
            let reply = serde_json::from_str(&in_dir(run_step(&server, step).to_string())).unwrap();
            // The value tells how the binary was built.
            if step["sql"].as_str().is_some_and(|sql| sql.contains("version")) && step["reply"]["rows"].is_array() {
                assert_eq!(Value::get(&reply, "columns"), step["reply"].get("columns"), "{name}: {}", step["sql"]);
                continue;
            }
            assert_eq!(comparable(reply, &given), comparable(step["reply"].clone(), &given), "{name}: {}", step["sql"]);
        }
        if scenario["mode"] != "off" {
            for line in in_dir(server.auth_log()).lines() {
                assert_eq!(Some(log_entry(line)), recorded_log.next(), "{name}");
            }
        }
    }
    // The recording goes on with logins at `auth_log_level = all`, which no scenario makes.
    assert!(recorded_log.next().unwrap().starts_with("[ALL]"));
}

#[test]
fn patterns_let_the_recorded_tables_through() {
    let recorded: Value = serde_json::from_str(WILDCARDS).unwrap();
    let patterns = recorded["matches"].as_object().unwrap();
    assert_eq!(patterns.len(), 23);
    let auth = patterns
        .keys()
        .fold(AuthFile::empty(), |auth, pattern| auth.user(pattern, "Reader-pass-1", [Rule::allow("read", pattern)]));
    let server = Server::builder().auth(auth).start();
    for (pattern, expected) in patterns {
        let mut session = server.session(pattern, "Reader-pass-1").unwrap();
        let mut tables = items(&recorded["tables"]).to_vec();
        tables.retain(|table| session.can("read", text(table)));
        assert_eq!(tables, items(expected), "{pattern}");
    }
}

fn start(scenario: &Value) -> Server {
    let mode = match text(&scenario["mode"]) {
        "rt" => Mode::Rt,
        "plain" => Mode::Plain,
        "off" => Mode::AuthOff,
        other => panic!("unknown mode {other}"),
    };
    let mut builder = Server::builder().mode(mode).auth(scenario["authFile"].to_string());
    for setting in items(&scenario["settings"]) {
        let (name, value) = text(setting).split_once(" = ").unwrap();
        builder = builder.setting(name, value);
    }
    builder.start()
}

/// Returns the reply in the transcripts' format.
fn run_step(server: &Server, step: &Value) -> Value {
    if let Some(content) = step.get("writeAuthFile") {
        let content = content.as_str().map_or_else(|| content.to_string(), String::from);
        let mode = u32::from_str_radix(text(&step["mode"]), 8).unwrap();
        fs::write(server.auth_file(), content).unwrap();
        fs::set_permissions(server.auth_file(), fs::Permissions::from_mode(mode)).unwrap();
        return Value::Null;
    }
    if step.get("readAuthFile").is_some() {
        return json!({"text": fs::read_to_string(server.auth_file()).unwrap()});
    }
    let statement = text(&step["sql"]);
    if let Some(token) = step["bearer"].as_str() {
        return json!({"httpStatus": server.http_status(&format!("Bearer {token}"), statement)});
    }
    match server.sql(text(&step["user"]), text(&step["password"]), statement) {
        Ok(reply) if reply.columns.is_empty() => json!({"affected": reply.affected}),
        Ok(reply) => json!({"columns": reply.columns, "rows": reply.rows}),
        Err(SqlError::Login { code, message }) => {
            json!({"loginError": {"code": code, "message": message}})
        }
        Err(SqlError::Statement { code, message }) => {
            json!({"error": {"code": code, "message": message}})
        }
        Err(SqlError::Io(error)) => panic!("{statement}: {error}"),
    }
}

/// The auth files that a scenario writes. Salts and hashes that are in them must come back unchanged.
fn auth_files_of(scenario: &Value) -> String {
    let written = items(&scenario["steps"]).iter().map(|step| &step["writeAuthFile"]);
    written.chain([&scenario["authFile"]]).map(Value::to_string).collect()
}

/// Takes out what differs between runs: the salts, tokens and times that the server makes, and order.
fn comparable(mut reply: Value, given: &str) -> Value {
    if let Some(rows) = reply.get_mut("rows") {
        // The recording has numbers where the wire has their digits.
        let cell = |cell: &Value| cell.as_str().map_or_else(|| cell.to_string(), |cell| masked(cell, given));
        let mut sorted: Vec<Vec<_>> = items(rows).iter().map(|row| items(row).iter().map(cell).collect()).collect();
        sorted.sort();
        *rows = json!(sorted);
    }
    if let Some(file) = reply.get_mut("text") {
        static BETWEEN_ENTRIES: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"\n\},\n\{\n|\[\n\{\n|\n\}\n\]").unwrap());
        let masked = masked(text(file), given);
        let mut entries: Vec<_> = BETWEEN_ENTRIES.split(&masked).collect();
        entries.sort_unstable();
        *file = json!(entries);
    }
    reply
}

const TIME: &str = r"\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d\.\d{3} \d{4}";

fn masked(text: &str, given: &str) -> String {
    static MADE_UP: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(&format!(r#"[0-9a-f]{{64}}|"salt":"[0-9a-f]{{40}}|{TIME}"#)).unwrap());
    let mask = |found: &Captures| {
        if given.contains(&found[0]) { found[0].to_owned() } else { "…".to_owned() }
    };
    MADE_UP.replace_all(text, mask).into_owned()
}

/// A line of the auth log without its time, its thread and the client's address.
fn log_entry(line: &str) -> String {
    static VARYING: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(&format!(r"^\[{TIME}\]\[\d+\]|127\.0\.0\.1:\d+")).unwrap());
    VARYING.replace_all(line, "").into_owned()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}
