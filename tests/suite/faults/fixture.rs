//! One server and proxy, put back to the same start for each schedule.

use std::cell::RefCell;
use std::fs;
use std::sync::{Arc, Mutex, OnceLock};

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};

use super::schedule::{FaultKind, Injection, Schedule};
use crate::support::CliFixture;
use crate::support::accounts::write_private;
use crate::support::client::Client;
use crate::support::manifests::*;
use crate::support::process::Output;
use crate::support::server::Mode;
use crate::support::{AuthFile, Fault, Nth, OPS_PASSWORD, Proxy, Rule, Server};

const GIVEN: &str = "Marker-given-1";

/// Each user's rules before and after. `app` has each kind of step, placed so that a wrong order would show.
const CHANGES: [(&str, &str, &str); 3] = [
    (
        "app",
        "read *, read to_deny, !read b_*, !read b_to_allow",
        "read a_*, read b_kept, read b_to_allow, !read a_new, !read to_deny, write *, !write secret",
    ),
    ("fresh", "", "read *, !read secret"),
    ("leaver", "read a_*", ""),
];
const TABLES: [&str; 8] = ["a_1", "a_new", "b_kept", "b_other", "b_to_allow", "to_deny", "secret", "other"];

pub struct FaultFixture {
    proxy: Proxy,
    node: Server,
    secrets: RefCell<Vec<String>>,
}

fn parsed(rules: &str) -> Vec<Rule> {
    let rule = |text: &str| match text.trim().split_once(' ').unwrap() {
        (action, target) if action.starts_with('!') => Rule::deny(&action[1..], target),
        (action, target) => Rule::allow(action, target),
    };
    rules.split(',').filter(|text| !text.is_empty()).map(rule).collect()
}

fn allows(rules: &[Rule], action: &str, table: &str) -> bool {
    let covers = |rule: &&Rule| {
        rule.action == action
            && rule.target.strip_suffix('*').map_or(rule.target == table, |prefix| table.starts_with(prefix))
    };
    rules.iter().any(|rule| covers(&rule)) && rules.iter().filter(covers).all(|rule| rule.allow)
}

fn assert_promises(node: Client, when: &str) {
    let rows = node.admin("SHOW PERMISSIONS").rows;
    for (user, old, new) in CHANGES {
        let rule = |row: &Vec<String>| {
            if row[3] == "1" { Rule::allow(&row[1], &row[2]) } else { Rule::deny(&row[1], &row[2]) }
        };
        let states = [parsed(old), parsed(new), rows.iter().filter(|row| row[0] == user).map(rule).collect()];
        for (action, table) in ["read", "write"].into_iter().flat_map(|action| TABLES.map(|table| (action, table))) {
            let [before, after, now] = states.each_ref().map(|rules| allows(rules, action, table));
            assert!(
                before != after || now == before,
                "{when}: {user} {action} {table} is {now}, and is {before} before and after"
            );
        }
    }
}

fn start() -> AuthFile {
    let existing = CHANGES.iter().filter(|(user, ..)| *user != "fresh");
    existing.fold(AuthFile::default(), |file, (user, old, _)| file.user(user, PASSWORD, parsed(old)))
}

impl FaultFixture {
    pub fn new() -> Self {
        let node = Server::builder().mode(Mode::Plain).auth(start()).start();
        Self { proxy: Proxy::start(&node), node, secrets: RefCell::new(vec![GIVEN.into(), OPS_PASSWORD.into()]) }
    }

    pub fn count_statements(&self, through_file: bool) -> usize {
        self.reset(through_file).run("apply").success();
        self.proxy.statements().len()
    }

    pub fn play(&self, schedule: &Schedule) {
        let cli = self.reset(schedule.through_file);
        let when = format!("seed {}: {:?}", schedule.seed, schedule.runs);
        let mut outputs = Vec::new();
        let mut generated = None;
        for injections in &schedule.runs {
            outputs.push(self.faulty_run(&cli, injections, &when));
            assert_promises(self.node.client(), &when);
            let stored = cli.stored("fresh", "password");
            assert!(generated.is_none() || stored == generated, "{when}: a stored password was replaced");
            generated = stored;
            if self.node.users().contains(&"fresh".into()) {
                assert!(
                    self.node.logs_in("fresh", generated.as_deref().unwrap_or_default()),
                    "{when}: the password was lost"
                );
            }
        }

        self.proxy.clear();
        let recovery = cli.run("apply --log-level trace");
        assert_eq!(recovery.status, 0, "{when}: {recovery}");
        for (user, _, new) in CHANGES {
            let rules = self.node.rules(user);
            assert!(rules.len() == parsed(new).len(), "{when}: {user} has {rules:?}");
            assert!(parsed(new).iter().all(|rule| rules.contains(rule)), "{when}: {user} has {rules:?}");
        }
        let secrets = [cli.password("fresh"), cli.token("fresh"), cli.token("app")];
        assert!(generated.is_none_or(|password| password == secrets[0]), "{when}");
        assert!(self.node.logs_in("fresh", &secrets[0]), "{when}");
        assert!(self.node.logs_in("app", GIVEN), "{when}");
        assert!(!self.node.logs_in("leaver", PASSWORD), "{when}");
        assert!(self.node.bearer_works(&secrets[1]), "{when}");
        assert!(self.node.bearer_works(&secrets[2]), "{when}");

        let file = fs::read_to_string(self.node.auth_file()).unwrap();
        let hashes =
            file.split('"').filter(|word| word.len() >= 40 && word.bytes().all(|byte| byte.is_ascii_hexdigit()));
        let hidden: Vec<_> = secrets.iter().map(String::as_str).chain([GIVEN, OPS_PASSWORD]).chain(hashes).collect();
        for output in outputs.into_iter().chain([recovery]) {
            hidden.iter().fold(output, |output, secret| output.never_says(secret));
        }
        self.secrets.borrow_mut().extend(secrets);
    }

    pub fn assert_logs_hold_no_secret(&self) {
        let logs = self.node.query_log() + &self.node.auth_log();
        assert!(logs.contains("granted read"));
        assert!(self.secrets.borrow().iter().all(|secret| !logs.contains(secret)));
    }

    fn reset(&self, through_file: bool) -> CliFixture {
        self.proxy.clear();
        write_private(self.node.auth_file(), start());
        self.node.admin("RELOAD AUTH");
        let file_flags = ["--auth-file", self.node.auth_file().to_str().unwrap()];
        let cli = CliFixture::at([self.proxy.endpoint()]).with(if through_file { &file_flags } else { &[] });
        let app = user("app", &format!("passwordSecretRef: {{name: app}}, token: {{}}, {}", may(CHANGES[0].2)));
        cli.set_secret("app", GIVEN).declare(&[
            app,
            user("fresh", &format!("token: {{}}, {}", may(CHANGES[1].2))),
            user("leaver", "state: Absent"),
        ]);
        cli
    }

    fn faulty_run(&self, cli: &CliFixture, injections: &[Injection], when: &str) -> Output {
        self.proxy.clear();
        let client = self.node.client();
        let when = when.to_owned();
        let process = Arc::new(OnceLock::new());
        self.proxy.after(
            Nth::EveryWrite,
            Fault::call(move |statement| assert_promises(client, &format!("{when}, after {}", &statement[..10]))),
        );
        for injection in injections {
            self.arm(*injection, &process);
        }
        // On a busy machine this may also expire early, which is one more fault.
        let timeout =
            if injections.iter().any(|injection| injection.kind == FaultKind::Stall) { "300ms" } else { "30s" };
        // With the signal ignored, a write past the limit on file size fails as it does on a full disk.
        let running = cli.spawn_after(&[], "trap '' XFSZ", &format!("apply --log-level trace --timeout {timeout}"));
        process.get_or_init(|| running.pid());
        let output = running.wait();
        assert!(matches!(output.status, 0 | 1 | 137), "{output}");
        assert!(!output.stderr.contains("panicked"), "{output}");
        self.proxy.wait_until_idle();
        output
    }

    fn arm(&self, Injection { kind, statement, after }: Injection, process: &Arc<OnceLock<Pid>>) {
        let client = self.node.client();
        let process = Arc::clone(process);
        let nth = Nth::Statement(statement);
        let fault = match kind {
            FaultKind::Cut => Fault::Cut,
            FaultKind::Stall => Fault::Stall,
            FaultKind::Reset => Fault::Reset,
            // The process may have ended by itself, after an earlier fault.
            FaultKind::Kill => Fault::call(move |_| kill_process(*process.wait(), Signal::KILL).unwrap_or(())),
            FaultKind::FullDisk => Fault::call(move |_| {
                let _ = prlimit(Some(*process.wait()), Resource::Fsize, Rlimit { current: Some(0), maximum: Some(0) });
            }),
            FaultKind::OtherWriter => Fault::call(move |_| drop(client.admin("TOKEN 'admin'"))),
            FaultKind::LostUpdate => {
                let path = self.node.auth_file().to_owned();
                let copy = Arc::new(Mutex::new(String::new()));
                let source = path.clone();
                let taken = Arc::clone(&copy);
                let take = move |_: &str| {
                    // A writer's copy is of what the server has, which is in the file after any change.
                    client.admin("TOKEN 'admin'");
                    *taken.lock().unwrap() = fs::read_to_string(&source).unwrap();
                };
                self.proxy.before(nth, Fault::call(take));
                let land = move |_: &str| {
                    write_private(&path, copy.lock().unwrap().clone());
                    client.admin("RELOAD AUTH");
                };
                return self.proxy.after(nth, Fault::call(land));
            }
        };
        if after { self.proxy.after(nth, fault) } else { self.proxy.before(nth, fault) }
    }
}
