//! Markdown, annotations, SARIF and the editors' schema.

use pulldown_cmark::{Event, Options, Parser, Tag};
use serde_json::json;

use super::{diff, field_of_each, run_on};
use crate::support::manifests::*;
use crate::support::{AuthFile, Project};

const HOSTILE: [&str; 9] = [
    "`a`` | b",
    "@octocat #1 :tada:",
    "<img src=x><!-- </details>",
    "x\n\n# heading\r\n::error::forged",
    "[link](https://example.org) www.example.org",
    "\\| \\",
    "**bold** $x$ &amp;",
    "\u{1b}[2J\u{202e}%0A",
    "{0}",
];

/// Users that each break the policy, so that their names are in findings too.
fn hostile_users() -> Vec<String> {
    let declare =
        |(number, name)| user(&format!("u{number}"), &format!("username: {}, {}", json!(name), may("read t")));
    HOSTILE.into_iter().enumerate().map(declare).collect()
}

fn forbidding() -> Vec<String> {
    let rule = json!({"name": HOSTILE[0], "message": HOSTILE.join(" ")});
    [hostile_users(), vec![object("Policy", "p", &format!("rules: [{rule}]"))]].concat()
}

fn outputs(format: &str) -> Vec<String> {
    let project = Project::new();
    project.write("dump.json", String::from(AuthFile::default())).write("m.yaml", hostile_users().concat());
    let plan = project.command(["plan", "-f", "m.yaml", "--state", "dump.json", "--secrets-dir", "s", "-o", format]);
    let flag = format!("-o {format}");
    let outputs = [diff(&[], &forbidding(), &flag), run_on(&forbidding(), &format!("validate {flag}")), plan.success()];
    outputs.map(|output| output.never_says("\u{1b}").never_says("\u{202e}").stdout).into()
}

#[test]
fn in_markdown_names_stay_inside_code() {
    for page in outputs("markdown") {
        let mut quoted = String::new();
        let mut is_in_block = false;
        for event in Parser::new_ext(&page, Options::all()) {
            match event {
                Event::Code(text) => quoted += &text,
                Event::Text(text) if is_in_block => quoted += &text,
                Event::Text(text) => {
                    assert!(!text.contains(['@', '#', '<', '`', '|']), "{text}");
                    assert!(!text.contains("www."), "{text}");
                }
                Event::InlineHtml(tag) => {
                    assert!(["br", "details", "summary"].contains(&tag.trim_matches(['<', '/', '>'])), "{tag}")
                }
                Event::Start(tag) => {
                    is_in_block = matches!(tag, Tag::CodeBlock(_));
                    assert!(!matches!(tag, Tag::Link { .. } | Tag::Image { .. } | Tag::HtmlBlock), "{tag:?} in {page}");
                }
                Event::End(_) => is_in_block = false,
                other => panic!("{other:?} in {page}"),
            }
        }
        assert!([1, 2, 4].iter().all(|index| quoted.contains(HOSTILE[*index])), "{page}");
        assert_eq!(page.lines().filter(|line| line.starts_with('#')).count(), 1, "{page}");
    }
}

#[test]
fn a_name_begins_no_workflow_command() {
    for text in outputs("github") {
        assert!(text.contains("@octocat"), "{text}");
        assert!(text.contains("%250A"), "{text}");
        assert!(!text.contains('\r'), "{text}");
        let is_ours =
            |line: &str| ["error", "warning", "notice"].iter().any(|level| line.starts_with(&format!("::{level} ")));
        assert!(text.lines().all(is_ours), "{text}");
    }
    let annotation = run_on(&[user("a", "roles: [missing]")], "validate -o github").exits(1).stdout;
    assert!(annotation.starts_with("::error file=new.yaml,line=5,col=16,title=unknown-role::"), "{annotation}");
}

#[test]
fn sarif_has_a_rule_and_a_place_for_each_result() {
    for text in outputs("sarif") {
        let log: serde_json::Value = serde_json::from_str(&text).unwrap();
        let rules = field_of_each(&log["runs"][0]["tool"]["driver"]["rules"], "id");
        let results = &log["runs"][0]["results"];
        assert_eq!(log["version"], "2.1.0", "{text}");
        assert!(text.contains(r"\\[link\\]"), "{text}");
        assert!(text.contains("{{0}}"), "{text}");
        for result in results.as_array().unwrap() {
            assert!(rules.iter().any(|rule| result["ruleId"] == **rule));
            assert!(result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"].is_string());
        }
    }
}

#[test]
fn a_sarif_result_without_a_line_is_placed_in_the_first_manifest_and_never_nowhere() {
    let project = Project::new();
    project.write("teams/a b.yaml", user("app", "")).write("teams/z.yaml", user("other", ""));
    let root = project.root().canonicalize().unwrap();
    for (input, uri) in [(".", "teams/a%20b.yaml"), (root.to_str().unwrap(), "teams/a%20b.yaml"), ("-", ".")] {
        let plan = project.prepare(["plan", "-f", input, "--state", "missing.txt", "-o", "sarif"]);
        let log = plan.stdin(user("app", "")).run().exits(1).json();
        let last = log["runs"][0]["results"].as_array().unwrap().last().unwrap();
        let place = json!({"artifactLocation": {"uri": uri}, "region": {"startLine": 1, "startColumn": 1}});
        assert_eq!(last["locations"][0]["physicalLocation"], place, "{log}");
    }
}

#[test]
fn a_huge_review_fits_a_comment_keeps_its_risks_and_says_what_it_left_out() {
    let reader = |number| user(&format!("u{number}"), &may(&format!("read table_{number}, read table_{number}")));
    let new: Vec<_> = (0..1500).map(reader).chain([user("zz", &may("admin *"))]).collect();
    let project = Project::new();
    project.write("dump.json", String::from(AuthFile::default())).write("m.yaml", new.concat());
    let plan = project.command("plan -f m.yaml --state dump.json --secrets-dir s -o markdown".split(' '));
    for output in [diff(&[], &new, "-o markdown").says("New&nbsp;admin"), run_on(&new, "validate -o markdown"), plan] {
        let page = output.success().says("Left out to fit a comment").stdout;
        assert!((60_000..65_400).contains(&page.len()), "{}", page.len());
    }
}

#[test]
fn the_readme_shows_the_real_comment() {
    let project = Project::new();
    let command = project.prepare(["diff", "-f", "after", "--base-path", "before", "-o", "markdown"]);
    let command = command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/review"));
    let quoted: String =
        command.run().success().stdout.lines().map(|line| format!("> {line}").trim_end().to_owned() + "\n").collect();
    assert!(include_str!("../../../README.md").contains(&quoted), "the README should have:\n{quoted}");
}

#[test]
fn the_schema_describes_every_kind() {
    let text = Project::new().command(["schema"]).success().json().to_string();
    for word in ["ManticoreServer", "ManticoreRole", "ManticoreUser", "ManticorePolicy", "expireWithin", "\"Deny\""] {
        assert!(text.contains(word), "{word}");
    }
}
