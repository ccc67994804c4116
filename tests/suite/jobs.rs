//! The edits and commands of docs/jobs.md, taken from the page and run from an empty folder.

use std::path::Path;
use std::{env, fs};

use regex::Regex;

use crate::support::manifests::PASSWORD;
use crate::support::process::Output;
use crate::support::{ADMIN, ADMIN_PASSWORD, AuthFile, Project, Rule, Server};

const PAGE: &str = include_str!("../../docs/jobs.md");
const USERS_FILE: &str = "manifests/users.yaml";
const NAMED: [&str; 5] = ["reports", "mallory", "alice", "storefront", "oncall"];
const OTHERS: usize = 25;

/// The code blocks in that language, under that heading.
fn blocks(heading: &str, language: &str) -> Vec<&'static str> {
    let section = PAGE.split("\n## ").find(|section| section.lines().next() == Some(heading)).unwrap();
    section.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix(language)).map(str::trim).collect()
}

fn others() -> impl Iterator<Item = String> {
    (0..OTHERS).map(|number| format!("user_{number}"))
}

/// A server whose users were made by hand, and a folder in which the page's first section was followed.
struct Reader {
    project: Project,
    server: Server,
}

impl Reader {
    fn start() -> Self {
        let users = NAMED.map(String::from).into_iter().chain(others());
        let accounts = users.fold(AuthFile::default(), |accounts, user| {
            accounts.user(&user, PASSWORD, [Rule::allow("read", "products")])
        });
        let reader = Self { project: Project::new(), server: Server::builder().auth(accounts).start() };
        reader.shell(blocks("Start", "sh")[0], &format!("{ADMIN_PASSWORD}\n"));
        reader
    }

    /// Only the port differs from the page. Each block gets a new shell, so none inherits a password.
    #[track_caller]
    fn shell(&self, script: &str, typed: &str) -> Output {
        let folder = Path::new(env!("CARGO_BIN_EXE_manticore-auth")).parent().unwrap();
        let path = format!("{}:{}", folder.display(), env::var("PATH").unwrap());
        let script = script.replace("127.0.0.1:9306", &self.server.endpoint());
        let shell = self.project.program("bash").args(["-ec", &script]).env("PATH", path);
        shell.stdin(typed).run().success().never_says(ADMIN_PASSWORD)
    }

    #[track_caller]
    fn run(&self, heading: &str) -> Output {
        self.shell(blocks(heading, "sh")[0], "")
    }

    /// Adds the section's fields to that user's spec.
    fn edit(&self, heading: &str, user: &str) {
        let (text, metadata) = (self.project.read(USERS_FILE), format!("  name: {user}\n"));
        let edited = text.replace(&format!("{metadata}spec:"), &format!("{metadata}{}", blocks(heading, "yaml")[0]));
        assert_ne!(edited, text);
        self.project.write(USERS_FILE, edited);
    }

    fn reads(&self, user: &str, table: &str) -> bool {
        self.server.can(user, PASSWORD, "read", table)
    }

    fn token_of(&self, user: &str) -> String {
        let token = self.server.sql(user, PASSWORD, "TOKEN").unwrap().rows[0][1].clone();
        assert!(self.server.bearer_works(&token));
        token
    }

    #[track_caller]
    fn assert_only_changed(&self, changed: &str) {
        assert!(self.server.logs_in(ADMIN, ADMIN_PASSWORD));
        for user in NAMED.map(String::from).into_iter().chain(others()).filter(|user| user != changed) {
            assert!(self.reads(&user, "products") && !self.reads(&user, "orders"), "{user}");
        }
        self.shell("manticore-auth plan --exit-code", "");
    }
}

#[test]
fn no_job_takes_more_than_one_edit_and_two_commands() {
    let headings = Vec::from_iter(PAGE.lines().filter_map(|line| line.strip_prefix("## ")));
    assert_eq!(
        headings,
        [
            "Start",
            "A first pull request",
            "An emergency",
            "A leaver",
            "A leak",
            "Temporary access",
            "A new application"
        ],
        "each needs a test here"
    );
    for heading in headings {
        let scripts = blocks(heading, "sh");
        // Typing the password is a part of `init`.
        let commands = scripts[0].lines().filter(|line| !line.starts_with("read ")).count();
        assert!(commands <= 2 && blocks(heading, "yaml").len() <= 1, "{heading}");
        // The second block there is the scheduled run, which is set up once.
        assert_eq!(scripts.len(), if heading == "Temporary access" { 2 } else { 1 }, "{heading}");
    }
}

#[test]
fn the_start_changes_nobodys_access() {
    let reader = Reader::start();
    reader.assert_only_changed("nobody");
    let password = reader.project.read("secrets/reconciler-manticore/password");
    assert!(reader.server.can("reconciler", &password, "admin", "*"));
}

#[test]
#[ignore = "needs git"]
fn a_first_pull_request_shows_the_gain_and_gives_it() {
    let reader = Reader::start();
    for command in ["init -b main", "add .", "commit -m start", "checkout -b orders"] {
        reader.project.git(command);
    }
    assert!(!reader.project.git("ls-files").contains("secrets/"));
    reader.edit("A first pull request", "reports");
    assert!(!reader.reads("reports", "orders"));
    reader.run("A first pull request").says("Gain: read on `orders`").says("1 user gains access");
    assert!(reader.reads("reports", "orders") && reader.reads("reports", "products"));
    reader.assert_only_changed("reports");
}

#[test]
fn an_emergency_ends_the_password_and_the_token() {
    let reader = Reader::start();
    let token = reader.token_of("mallory");
    reader.edit("An emergency", "mallory");
    reader.run("An emergency");
    assert!(!reader.server.logs_in("mallory", PASSWORD) && !reader.server.bearer_works(&token));
    reader.assert_only_changed("mallory");
}

#[test]
fn a_leaver_is_dropped() {
    let reader = Reader::start();
    reader.edit("A leaver", "alice");
    reader.run("A leaver");
    assert!(!reader.server.logs_in("alice", PASSWORD) && !reader.server.users().contains(&"alice".into()));
    reader.assert_only_changed("alice");
}

#[test]
fn after_a_leak_only_the_new_password_works() {
    let reader = Reader::start();
    let token = reader.token_of("storefront");
    reader.run("A leak");
    assert!(!reader.server.logs_in("storefront", PASSWORD) && !reader.server.bearer_works(&token));
    let password = reader.project.read("secrets/storefront-manticore/password");
    assert!(reader.server.can("storefront", &password, "read", "products"));
    reader.assert_only_changed("storefront");
}

#[test]
fn temporary_access_lasts_until_the_first_scheduled_run_after_its_end() {
    let reader = Reader::start();
    let scheduled = blocks("Temporary access", "sh")[1];
    reader.run("Temporary access");
    reader.shell(scheduled, "");
    assert!(reader.reads("oncall", "orders"));

    // In place of waiting for two hours.
    let grant = reader.project.read("manifests/incident.yaml");
    let expired = Regex::new("expiresAt: .*").unwrap().replace(&grant, "expiresAt: 2020-01-01T00:00:00Z");
    reader.project.write("manifests/incident.yaml", &*expired);
    reader.shell(scheduled, "");
    reader.assert_only_changed("nobody");
}

#[test]
fn a_new_application_logs_in_with_its_connection_secret() {
    let reader = Reader::start();
    reader.project.write("manifests/catalogue.yaml", blocks("A new application", "yaml")[0]);
    reader.run("A new application");
    let folder = reader.project.path("secrets/catalogue-search");
    let [host, port, user, password] = ["HOST", "SQL_PORT", "USER", "PASSWORD"]
        .map(|key| fs::read_to_string(folder.join(format!("MANTICORE_{key}"))).unwrap());
    assert_eq!(format!("{host}:{port}"), reader.server.endpoint());
    assert_eq!(["products", "orders"].map(|table| reader.server.can(&user, &password, "read", table)), [true, false]);
    reader.assert_only_changed("catalogue");
}
