//! A saved state: auth JSON, bare or as the `mysql` client prints it, or that client's `SHOW` tables.

use std::path::Path;

use super::json::Malformed;
use super::read::auth_state_of_rows;
use super::{AuthData, AuthState, FileError};
use crate::files::{decode, read_bytes, read_text};

const RULE_COLUMNS: [&str; 5] = ["username", "action", "target", "allow", "budget"];

/// `-` is standard input.
pub fn read_dump(path: &Path) -> Result<AuthState, FileError> {
    let text = if path == Path::new("-") { read_bytes(std::io::stdin()).and_then(decode) } else { read_text(path) };
    let text = text.map_err(|cause| FileError::Read { path: path.to_owned(), cause })?;
    parse_dump(&text).map_err(|error| FileError::malformed(path, &text, error))
}

pub(super) fn parse_dump(text: &str) -> Result<AuthState, Malformed> {
    let body = text.trim_start();
    if body.starts_with(['{', '[']) {
        // `mysql -N` prints no header, and escapes line ends and backslashes.
        let parsed = AuthData::parse(text).or_else(|error| AuthData::parse(&unescape(text)).map_err(|_| error));
        return Ok(parsed?.auth_state());
    }
    let framed = body.starts_with("+-");
    let is_header = |line: &str| matches!(cells(line, framed).first().map(String::as_str), Some("username"));
    if body.lines().take(2).any(is_header) {
        return show_tables(text, framed);
    }
    let (Some(start), Some(end)) = (text.find('{'), text.rfind('}')) else {
        return Err(Malformed {
            offset: 0,
            cause: "there is no dump here; save one with `manticore-auth dump`".into(),
        });
    };
    let json = text.get(start..=end).unwrap_or_default();
    // Only batch output is escaped. It is one line, and has no escapes but its own.
    let is_raw = |part: &str| part.contains("\\\"") || part.contains("\\u");
    let escaped = !framed && !body.starts_with("***") && !json.contains('\n') && !json.split("\\\\").any(is_raw);
    let parsed = if escaped { AuthData::parse(&unescape(json)) } else { AuthData::parse(json) };
    Ok(parsed
        .map_err(|error| Malformed { offset: start + if escaped { 0 } else { error.offset }, ..error })?
        .auth_state())
}

/// The output of `SHOW USERS; SHOW PERMISSIONS`.
fn show_tables(text: &str, framed: bool) -> Result<AuthState, Malformed> {
    let mut users = None::<Vec<_>>;
    let mut rules = None::<Vec<_>>;
    let mut offset = 0;
    let mut offsets = Vec::new();
    for line in text.split_inclusive('\n') {
        let row = cells(line.trim_end_matches(['\r', '\n']), framed);
        match (&mut users, &mut rules) {
            // Skipping it could hide a user or a rule.
            _ if row.is_empty() && line.trim_start().starts_with('|') => {
                return Err(Malformed { offset, cause: "this row is cut off; save the dump again".into() });
            }
            _ if row.is_empty() => {}
            (None, _) if row == ["username"] => users = Some(Vec::new()),
            (_, None) if row == RULE_COLUMNS => rules = Some(Vec::new()),
            (Some(users), _) if row.len() == 1 => users.push(row),
            // Editors trim the tab before an empty budget.
            (_, Some(rules)) if matches!(row.len(), 4 | 5) => {
                offsets.push(offset);
                rules.push(row);
            }
            _ => return Err(Malformed { offset, cause: "this is not a row of SHOW USERS or SHOW PERMISSIONS".into() }),
        }
        offset += line.len();
    }
    let incomplete =
        || Malformed { offset: 0, cause: "the output of both SHOW USERS and SHOW PERMISSIONS is needed".into() };
    let (users, rules) = users.zip(rules).ok_or_else(incomplete)?;
    auth_state_of_rows(&users, &rules).map_err(|index| Malformed {
        offset: offsets[index],
        cause: "this row lacks an action or a target, or its `allow` is not 0 or 1".into(),
    })
}

fn cells(line: &str, framed: bool) -> Vec<String> {
    match line.trim_end().strip_prefix("| ").and_then(|line| line.strip_suffix(" |")) {
        Some(inner) if framed => inner.split(" | ").map(|cell| cell.trim_end().to_owned()).collect(),
        _ if framed || line.is_empty() => Vec::new(),
        _ => line.split('\t').map(unescape).collect(),
    }
}

fn unescape(text: &str) -> String {
    let parts = text.split("\\\\").map(|part| part.replace("\\n", "\n").replace("\\t", "\t"));
    parts.collect::<Vec<_>>().join("\\")
}

#[cfg(test)]
mod tests {
    use super::{AuthData, parse_dump};
    use crate::access::{Rules, State, Username};

    const JSON: &str = r#"{"users":[
{"username":"a\\n"},{"username":"system.buddy"}],"permissions":[
{"username":"a\\n","action":"read","target":"x","allow":true,"budget":{queries_per_day: 5}},
{"username":"a\\n","action":"backup","target":"*","allow":false}]}"#;

    fn forms() -> [String; 8] {
        let batch = JSON.replace('\\', "\\\\").replace('\n', "\\n");
        [
            JSON.to_owned(),
            format!("auth\n{batch}\n"),
            format!("{batch}\n"),
            format!("auth\r\n{JSON}\r\n"),
            format!("+------+\n| auth |\n+------+\n| {JSON} |\n+------+\n1 row in set\n"),
            format!("*************** 1. row ***************\nauth: {}\n", JSON.replace('\n', "")),
            "username\na\\\\n\nusername\taction\ttarget\tallow\tbudget\na\\\\n\tread\tx\t1\t{queries_per_day: 5}\na\\\\n\tbackup\t*\t0\t\n".into(),
            [
                "+--+", "| username |", "+--+", "| a\\n     |", "+--+", "+--+", "| username | action | target | allow | budget |", "+--+",
                "| a\\n | read   | x | 1 | {queries_per_day: 5} |", "| a\\n | backup | * | 0 |        |", "+--+",
            ]
            .join("\n"),
        ]
    }

    #[test]
    fn every_form_that_the_client_prints_gives_the_same_state() {
        let expected = State::from([(Username::new("a\\n").unwrap(), Rules::of("read x 5, !backup *"))]);
        for form in forms() {
            assert_eq!(parse_dump(&form).unwrap().state, expected, "{form}");
        }
    }

    #[test]
    fn what_is_not_a_dump_is_never_an_empty_server() {
        for text in [
            "",
            "ERROR 1064 (42000): syntax error",
            "{\"formatVersion\": 1}",
            "username\napp\n",
            "[]",
            "{\"users\":[],\"users\":[]}",
        ] {
            assert!(parse_dump(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_framed_row_that_is_cut_off_is_refused() {
        let [.., framed] = forms();
        let cut = framed.replace("| * | 0 |        |", "| * | 0");
        assert_eq!(parse_dump(&cut).err().map(|error| error.line(&cut)), Some(10));
    }

    #[test]
    fn a_row_with_an_empty_action_or_target_is_refused() {
        for row in ["app\t\t*\t1\t", "app\tread\t\t1\t"] {
            let text = format!("username\napp\n{}\n{row}\n", super::RULE_COLUMNS.join("\t"));
            assert_eq!(parse_dump(&text).err().map(|error| error.line(&text)), Some(4), "{row:?}");
        }
    }

    #[test]
    fn a_mutated_dump_is_refused_or_survives_being_printed_and_read_again() {
        let pieces = ["\\", "\\n", "\t", "\n", " | ", "|", "+-", "{", "}", "\"", "ž", "username", "1.5", "-", "e9"];
        for (seed, text) in crate::fuzz::texts(&forms(), &pieces) {
            match parse_dump(&text) {
                Ok(auth) => {
                    // In JSON, as in the server, the start of an action's name stands for it. So the first
                    // printing may complete a name, and nothing may change after it.
                    let reread = |auth| parse_dump(&AuthData::of(auth).to_json()).unwrap();
                    let once = reread(&auth);
                    assert!(once.state.keys().eq(auth.state.keys()), "seed {seed}: {text}");
                    assert_eq!(reread(&once).state, once.state, "seed {seed}: {text}");
                }
                Err(error) => assert!(error.line(&text) >= 1, "seed {seed}"),
            }
        }
    }
}
