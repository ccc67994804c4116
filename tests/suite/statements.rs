//! The docs' table of which statement needs which action is what the server does.

use regex::Regex;

use crate::support::accounts::ACTIONS;
use crate::support::manifests::PASSWORD;
use crate::support::server::Builder;
use crate::support::session::SqlError;
use crate::support::{AuthFile, Rule, Server};

/// The action, or `nothing`, whether it is needed on the named table or cluster, and one statement.
fn documented() -> Vec<(&'static str, bool, &'static str)> {
    let page = include_str!("../../docs/actions.md");
    let section = page.split("\n## ").find(|section| section.starts_with("Statements")).unwrap();
    let quoted = Regex::new("`([^`]+)`").unwrap();
    let mut statements = Vec::new();
    for row in section.lines().filter(|line| line.starts_with("| ")).skip(2) {
        let cells: Vec<_> = row.split('|').skip(1).map(str::trim).collect();
        let action = cells[0].trim_matches('`');
        let is_on_name = cells[1].starts_with("the ");
        statements
            .extend(quoted.captures_iter(cells[2]).map(|groups| (action, is_on_name, groups.get(1).unwrap().as_str())));
    }
    statements
}

/// For each action there is a user with it on the names of the table, one with it elsewhere, and one with all the others.
fn accounts() -> AuthFile {
    let mut accounts = AuthFile::default().user("only-nothing", PASSWORD, []).user("u", PASSWORD, []);
    for action in ACTIONS {
        let on = |names: &[&str]| match action {
            "admin" => vec![Rule::allow(action, "*")],
            _ => names.iter().map(|name| Rule::allow(action, name)).collect(),
        };
        let others = Rule::everything().into_iter().filter(|rule| rule.action != action);
        accounts = accounts
            .user(&format!("only-{action}"), PASSWORD, on(&["t", "c"]))
            .user(&format!("elsewhere-{action}"), PASSWORD, on(&["other"]))
            .user(&format!("without-{action}"), PASSWORD, others);
    }
    accounts
}

/// Returns the statements that the server could not parse.
fn check_statements(server: Builder) -> Vec<&'static str> {
    let server = server.auth(accounts()).tables(&["t"]).start();
    let mut unparsed = Vec::new();
    for (action, is_on_name, statement) in documented() {
        let is_allowed = |user: &str| match server.sql(&format!("{user}-{action}"), PASSWORD, statement) {
            Err(error) if error.is_permission_denied() => Some(false),
            Err(SqlError::Statement { message, .. }) => (!message.contains("syntax error")).then_some(true),
            result => result.map(|_| Some(true)).unwrap(),
        };
        let Some(with_action) = is_allowed("only") else {
            unparsed.push(statement);
            continue;
        };
        assert!(with_action, "`{action}` is not enough for {statement}");
        if action != "nothing" {
            assert_eq!(is_allowed("without"), Some(false), "{statement} does not need `{action}`");
            assert_eq!(is_allowed("elsewhere"), Some(!is_on_name), "{statement}, with `{action}` on another name");
        }
    }
    unparsed
}

#[test]
fn the_stand_in_agrees_on_the_statements_that_it_knows() {
    let unparsed = check_statements(Server::stand_in());
    assert!(unparsed.len() < documented().len() / 2, "{unparsed:#?}");
}

#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_each_statement_needs_the_action_that_the_docs_say() {
    assert_eq!(check_statements(Server::real()), [""; 0]);
}
