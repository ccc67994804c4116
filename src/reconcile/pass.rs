//! The state of one pass, and what its steps share.

use std::borrow::Cow;
use std::collections::HashSet;

use futures::future::join_all;
use jiff::Timestamp;

use super::link::{Link, look_up};
use super::view::View;
use super::wallet::Wallet;
use super::{
    Applied, ChangeStatus, Gate, Job, Memory, NodeStatus, Observer, Options, Outcome, Password, Progress, Storage,
};
use crate::access::Secret;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{Change, Desired, Transport};
use crate::secrets::Store;

/// How many of the own account's earlier passwords are kept, for nodes that missed a change.
pub(super) const KEPT_PASSWORDS: usize = 5;

/// The pass cannot go on, and its outcome says why.
pub(super) struct Halt;

pub(super) struct Pass<'a> {
    pub job: &'a Job,
    pub options: &'a Options,
    pub store: Option<&'a dyn Store>,
    pub memory: &'a mut Memory,
    pub observer: &'a mut dyn Observer,
    /// The job's, less the users that were set aside.
    pub desired: Cow<'a, Desired>,
    pub wallet: Wallet<'a>,
    pub outcome: Outcome,
    /// An error was found that stops the plan, once the others have been found too.
    pub blocked: bool,
    /// The changes that somebody approved, if the pass is bound to them.
    pub approved: Option<HashSet<Change>>,
}

impl<'a> Pass<'a> {
    pub fn new(
        job: &'a Job,
        options: &'a Options,
        store: Option<&'a dyn Store>,
        memory: &'a mut Memory,
        observer: &'a mut dyn Observer,
    ) -> Self {
        let (desired, wallet, outcome) = (Cow::Borrowed(&job.desired), Wallet::new(), Outcome::default());
        Self { job, options, store, memory, observer, desired, wallet, outcome, blocked: false, approved: None }
    }

    pub async fn run(mut self) -> Outcome {
        self.outcome.plan.server.clone_from(&self.job.name);
        let _ = self.converge().await;
        self.outcome.next_rotation =
            self.wallet.values().filter_map(|held| held.next_rotation()).filter(|due| *due > self.job.now).min();
        let is_true = self.outcome.progress == Progress::Converged
            && self.outcome.errors.iter().all(|error| error.user.is_some());
        if is_true {
            let failed: HashSet<_> = self.outcome.errors.iter().filter_map(|error| error.user.as_ref()).collect();
            self.memory.settle(
                self.job,
                self.job.desired.users.keys().filter(|user| !failed.contains(user)),
                self.outcome.undeclared.iter(),
            );
        }
        self.outcome
    }

    async fn converge(&mut self) -> Result<(), Halt> {
        let _lock = self.lock_store().await?;
        self.load_wallet().await;
        match &self.job.destination.storage {
            Storage::Server => self.over_sql().await?,
            Storage::File(path) => self.through_file(path).await?,
            Storage::Dump(saved) => {
                let auth = saved.auth_state().map_err(|error| self.halt(error))?;
                let view = View { name: saved.path.to_string_lossy().into_owned(), auth, ..View::default() };
                let nodes = self.plan_views(&[&view], Transport::Sql)?;
                self.publish(nodes, vec![view.auth.state]);
                return Ok(());
            }
        }
        self.outcome.progress = Progress::Converged;
        self.tidy_store().await;
        Ok(())
    }

    /// Logs in to every node and reads them in parallel. A node that fails is reported and left out.
    pub async fn survey(&mut self) -> Vec<Link> {
        let (destination, passwords) = (&self.job.destination, self.login_passwords());
        let Some(login) = destination.login.as_ref().filter(|_| !destination.endpoints.is_empty()) else {
            return Vec::new();
        };
        let mut remembered = std::mem::take(&mut self.memory.nodes);
        let (mut opening, mut failures) = (Vec::new(), Vec::new());
        for found in look_up(destination).await {
            let Ok(node) = found.map_err(|problem| failures.push(problem)) else { continue };
            let (name, mut memory) = (node.name.clone(), remembered.remove(&node.name).unwrap_or_default());
            if !self.options.trust_passwords && self.outcome.nodes.is_empty() {
                memory.accepted.clear();
            }
            let link = Link::open(node, destination, &login.user, &passwords, memory, &self.wallet);
            opening.push(async move { link.await.map_err(|error| Diagnostic::from(error).on_node(&name)) });
        }
        let opened = join_all(opening).await;
        let links: Vec<_> =
            opened.into_iter().filter_map(|link| link.map_err(|problem| failures.push(problem)).ok()).collect();

        let answered = links.iter().map(|link| NodeStatus {
            name: link.node.name.clone(),
            version: Some(link.session.version().to_string()),
            reachable: true,
        });
        let silent = failures
            .iter()
            .filter_map(|problem| Some(NodeStatus { name: problem.node.clone()?, version: None, reachable: false }));
        self.outcome.nodes = answered.chain(silent).collect();
        for problem in failures {
            let help =
                "set MANTICORE_PASSWORD, pass `--password-file`, or give the server's `admin` a `passwordSecretRef`";
            let none_known = Diagnostic {
                node: problem.node.clone(),
                ..Diagnostic::error(Code::WrongPassword, format!("there is no password for `{}`", login.user), help)
            };
            self.error(if passwords.is_empty() && problem.code == Code::WrongPassword { none_known } else { problem });
        }
        for link in &links {
            self.memory.logins.retain(|password| *password != link.password);
            self.memory.logins.insert(0, link.password.clone());
            self.memory.logins.truncate(KEPT_PASSWORDS);
            if link.session.version().leaks_hashes() {
                let message = format!(
                    "Manticore {} is older than 28.4.4, and lets any reader obtain password hashes",
                    link.session.version()
                );
                self.warn(
                    Diagnostic::error(Code::OldServer, message, "upgrade it, then rotate the passwords")
                        .on_node(&link.node.name),
                );
            }
        }
        links
    }

    /// Where we manage the account in use, a node may be on either side of a change of its password.
    pub fn login_passwords(&self) -> Vec<Secret> {
        let Some(login) = &self.job.destination.login else { return Vec::new() };
        let mut known = Vec::new();
        if let Some(held) = self.wallet.get(&login.user) {
            let given = if let Password::Given(password) = &held.account.password { Some(password) } else { None };
            let stored = held.stored.iter().filter(|stored| stored.are_for(login.user.as_str()));
            known.extend(
                given
                    .into_iter()
                    .chain(stored.flat_map(|stored| stored.password.iter().chain(&stored.previous_passwords))),
            );
            known.extend(&self.memory.logins);
        }
        if login.explicit && login.password.as_ref().is_some_and(|password| !known.contains(&password)) {
            known.clear();
        }
        let mut passwords = Vec::new();
        for password in login.password.iter().chain(known) {
            if !passwords.contains(password) {
                passwords.push(password.clone());
            }
        }
        passwords
    }

    pub async fn close(&mut self, links: Vec<Link>) {
        self.memory.nodes.extend(join_all(links.into_iter().map(Link::close)).await);
    }

    pub fn is_preview(&self) -> bool {
        self.options.gate == Gate::Preview
    }

    pub fn may_write(&mut self) -> Result<(), Halt> {
        if self.observer.may_write() {
            Ok(())
        } else {
            Err(self.halt(Diagnostic::error(
                Code::Interrupted,
                "stopped before the plan was complete",
                "run again to finish it",
            )))
        }
    }

    pub fn record(&mut self, node: &str, change: &Change, status: ChangeStatus) {
        let corrects_drift = self.memory.is_drift(self.job, change);
        let applied =
            Applied { time: Timestamp::now(), node: node.to_owned(), change: change.clone(), status, corrects_drift };
        self.observer.applied(&applied);
        self.outcome.applied.push(applied);
    }

    /// Fails the run, and lets it go on.
    pub fn error(&mut self, problem: impl Into<Diagnostic>) {
        add(self.job, &mut self.outcome.errors, problem.into());
    }

    pub fn halt(&mut self, problem: impl Into<Diagnostic>) -> Halt {
        self.error(problem);
        Halt
    }

    pub fn warn(&mut self, problem: impl Into<Diagnostic>) {
        add(self.job, &mut self.outcome.warnings, problem.into().into_warning());
    }
}

/// Nodes and rounds meet the same problem again and again. It is told once.
fn add(job: &Job, problems: &mut Vec<Diagnostic>, mut problem: Diagnostic) {
    if !problems.iter().any(|known| known.repeats(&problem)) {
        if let Some(account) = problem.user.as_ref().and_then(|user| job.accounts.get(user)) {
            problem.origin = account.origin.field("metadata.name");
        }
        problems.push(problem);
    }
}
