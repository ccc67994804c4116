//! The review has one row for each changed line and effect, and loses nothing by that.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::Value;

use super::exactness::RandomOrganisation;
use super::{diff, field_of_each};
use crate::support::manifests::*;
use crate::support::organisation::organisation;

fn table_rows(page: &str) -> Vec<&str> {
    page.lines().filter(|line| line.starts_with('|')).skip(2).collect()
}

#[test]
fn ten_edited_lines_are_ten_rows_however_many_users_they_reach() {
    for users in [200, 2000] {
        let old = [organisation(users, false)];
        let new = [organisation(users, true)];
        let page = diff(&old, &new, "-o markdown").success().stdout;
        let rows = table_rows(&page);
        assert_eq!(rows.len(), 10, "{page}");
        for role in (0..50).step_by(5).map(|role| format!("(role `r{role}`)")) {
            assert!(rows.iter().any(|row| row.contains(&role) && row.contains("read on `new_*`")), "{role} in {page}");
        }
        assert!(rows.iter().all(|row| row.contains("<details>") && row.contains("except `*_pii")), "{page}");
        assert!(page.len() < 65_000);
        assert_eq!(page.contains("Left out to fit a comment: some users and exceptions"), users > 200, "{page}");
    }
    let old = [organisation(200, false)];
    let new = [organisation(200, true)];
    assert_eq!(diff(&old, &new, "").success().stdout.matches("+ Gain").count(), 10);
    assert_eq!(diff(&old, &new, "-o github").success().stdout.lines().count(), 10);
    assert_eq!(field_of_each(&diff(&old, &new, "-o json").success().json()["changes"], "type").len(), 80);
}

#[test]
fn every_changed_line_is_in_a_comment_that_has_no_room_for_a_row_each() {
    let team = |table: &str| {
        (0..1200).map(|number| user(&format!("u{number}"), &may(&format!("read {table}{number}")))).collect::<Vec<_>>()
    };
    let page = diff(&team("old"), &team("new"), "-o markdown").success().says("the separate rows for").stdout;
    let numbers = regex::Regex::new(r"[: ](\d+)\b").unwrap();
    for heading in ["| Gain", "| Loss"] {
        let causes = table_rows(&page)
            .into_iter()
            .filter(|row| row.starts_with(heading))
            .map(|row| row.rsplit(" | ").next().unwrap());
        let lines: BTreeSet<usize> =
            causes.flat_map(|cause| numbers.captures_iter(cause)).map(|found| found[1].parse().unwrap()).collect();
        assert_eq!(lines, (1..=1200).map(|number| number * 5).collect(), "{heading}");
    }
}

/// A gain or loss of one user: its sign, the user, the line behind it, and its description.
type Fact = (bool, String, String, String);

/// From JSON, which is not grouped, and which another test compares with brute force.
fn facts_in_json(report: &Value) -> BTreeSet<Fact> {
    let mut facts = BTreeSet::new();
    for change in report["changes"].as_array().unwrap().iter().filter(|it| it["type"] == "gain" || it["type"] == "loss")
    {
        let list = |field: &str, quote: &str| {
            let items =
                change[field].as_array()?.iter().map(|item| format!("{quote}{}{quote}", item.as_str().unwrap()));
            Some(items.collect::<Vec<_>>().join(", "))
        };
        let part = |word: &str, field: &str, quote: &str| {
            change[field].as_str().map(|text| format!("{word} {quote}{text}{quote}"))
        };
        let parts = [
            list("actions", ""),
            part(" on", "target", "`"),
            part(" within", "within", "`"),
            list("except", "`").map(|except| format!(" except {except}")),
            part(" from", "notBefore", ""),
            part(" until", "until", ""),
            part(", such as", "example", "`").filter(|_| change["example"] != change["target"]),
        ];
        let description: String = parts.into_iter().flatten().collect();
        for cause in change["causes"].as_array().unwrap() {
            let line = format!("{}:{}", cause["file"].as_str().unwrap(), cause["line"]);
            for user in cause["users"].as_array().unwrap() {
                facts.insert((
                    change["type"] == "gain",
                    user.as_str().unwrap().into(),
                    line.clone(),
                    description.clone(),
                ));
            }
        }
    }
    facts
}

/// `details` are lines of `description: users`. Without any, each part of the summary holds for all of `users`.
fn facts_in_row(heading: &str, summary: &str, users: &str, cause: &str, details: &[&str]) -> Vec<Fact> {
    if heading.contains("effect") {
        return Vec::new();
    }
    let line = cause.split('`').nth(1).unwrap();
    let claims: Vec<(&str, &str)> = match details {
        [] => summary.split("; ").map(|part| (part, users)).collect(),
        _ => details.iter().map(|detail| detail.trim().rsplit_once(": ").unwrap()).collect(),
    };
    let of_claim = |(description, users): (&str, &str)| -> Vec<Fact> {
        let fact =
            |user: &str| (!heading.contains("Loss"), user.trim_matches('`').into(), line.into(), description.into());
        users.split(", ").map(fact).collect()
    };
    claims.into_iter().flat_map(of_claim).collect()
}

fn facts_in_text(text: &str) -> BTreeSet<Fact> {
    let lines: Vec<&str> = text.split("\n\n").next().unwrap().lines().collect();
    let of_row = |row: &[&str]| {
        let (heading, summary) = row[0].split_once(": ").unwrap();
        facts_in_row(heading, summary, row[1].rsplit(": ").next().unwrap(), row[2], &row[3..])
    };
    lines.chunk_by(|_, next| next.starts_with(' ')).flat_map(of_row).collect()
}

fn facts_in_markdown(page: &str) -> BTreeSet<Fact> {
    fn folded(cell: &str) -> Option<&str> {
        cell.split_once("</summary>")?.1.strip_suffix("</details>")
    }
    let of_row = |row: &str| {
        let cells: Vec<&str> = row.split(" | ").collect();
        let details: Vec<&str> = folded(cells[1]).into_iter().flat_map(|list| list.split("<br>")).collect();
        facts_in_row(cells[0], cells[1], folded(cells[2]).unwrap_or(cells[2]), cells[3], &details)
    };
    table_rows(page).into_iter().flat_map(of_row).collect()
}

#[test]
fn text_and_markdown_have_exactly_the_gains_and_losses_that_json_has() {
    let mut checked = 0;
    for seed in 0..12 {
        let mut random = Rng::with_seed(seed);
        let old = RandomOrganisation::new(&mut random, 60);
        let new = old.edited(&mut random);
        let output = |format: &str| diff(&old.manifests(), &new.manifests(), &format!("-o {format}")).success();
        let facts = facts_in_json(&output("json").json());
        assert_eq!(facts_in_text(&output("text").stdout), facts, "seed {seed}");
        let page = output("markdown").never_says("Left out").stdout;
        // Warnings about the random patterns have a table of their own, before the changes.
        assert_eq!(facts_in_markdown(&page[page.find("| Change").unwrap()..]), facts, "seed {seed}");
        checked += facts.len();
    }
    assert!(checked > 500, "only {checked} gains and losses were compared");
}

#[test]
fn past_the_limit_on_one_users_patterns_each_changed_entry_is_a_possible_change() {
    let costly = |last: char| {
        let allows = ('a'..=last).map(|letter| format!("read *{letter}{0}, !read *{letter}{0}x", "?".repeat(20)));
        [user("costly", &may(&allows.collect::<Vec<_>>().join(",")))]
    };
    let changes = &diff(&costly('c'), &costly('f'), "-o json").success().json()["changes"];
    assert_eq!(field_of_each(changes, "type"), ["gain", "gain", "gain", "loss", "loss", "loss"]);
    diff(&costly('c'), &costly('f'), "").says("perhaps: the patterns are too complex to compare");
}
