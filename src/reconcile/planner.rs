//! Plans each node from its state, the job, and the credentials that we hold.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap, HashSet};

use super::credentials::CredentialSet;
use super::error::PassError;
use super::node_state::NodeState;
use super::pass_log::PassLog;
use super::{Job, Options, Outcome, Progress};
use crate::access::{Rules, Username};
use crate::diagnostic::Diagnostic;
use crate::plan::{self, Actual, Change, Desired, Draft, Intent, NodePlan, Restriction, Transport};

pub(super) struct Planner<'a> {
    job: &'a Job,
    desired: Cow<'a, Desired>,
    options: Options,
    /// A guard holds back only the change that it is about. The answer to a leak must not wait for the rest.
    is_partial: bool,
    contested: Vec<Username>,
    /// The errors of the decisions, until the first plan reports them.
    problems: Vec<Diagnostic>,
    /// Where the job keeps rules as they are: for each node, the rules that it had when it was first read.
    pinned: HashMap<String, Desired>,
    /// The changes that the server refused. They are not sent again in this pass.
    failed: HashSet<Change>,
}

impl<'a> Planner<'a> {
    pub fn new<'b>(job: &'a Job, options: &Options, contested: impl Iterator<Item = &'b Username>) -> Self {
        Self {
            job,
            desired: Cow::Borrowed(&job.desired),
            options: options.clone(),
            is_partial: options.isolate || job.accounts.values().any(|account| account.command.is_urgent),
            contested: contested.filter(|user| job.desired.drops(user)).cloned().collect(),
            problems: Vec::new(),
            pinned: HashMap::new(),
            failed: HashSet::new(),
        }
    }

    /// Decides on every user's accounts. It comes once, between the first read and the first plan.
    pub fn decide(
        &mut self,
        nodes: &[&NodeState],
        credentials: &mut CredentialSet,
        log: &mut PassLog,
    ) -> Result<(), PassError> {
        credentials.decide(nodes, log.outcome().nodes.iter().any(|node| !node.reachable))?;
        self.problems = credentials.report_notices(log);
        self.follow(credentials);
        Ok(())
    }

    /// Stores the decisions, once their plan is approved. Returns whether that changed them, and with them the plan.
    pub async fn commit(
        &mut self,
        nodes: &[&NodeState],
        credentials: &mut CredentialSet<'_>,
        log: &mut PassLog<'_>,
    ) -> Result<bool, PassError> {
        let has_changed = credentials.save_all(nodes, log).await?;
        if has_changed {
            self.follow(credentials);
        }
        Ok(has_changed)
    }

    fn follow(&mut self, credentials: &CredentialSet) {
        let mut desired = Cow::Borrowed(&self.job.desired);
        for wanted in credentials.accounts() {
            let is_declared = |intent: &Intent| std::ptr::eq(intent, &*wanted.intent) || *intent == *wanted.intent;
            if !self.job.desired.users.get(&wanted.name).is_some_and(is_declared) {
                desired.to_mut().users.insert(wanted.name.clone(), wanted.intent.clone().into_owned());
            }
        }
        // Dropping it again would only destroy the password that its other owner has just stored.
        for user in &self.contested {
            desired.to_mut().users.insert(user.clone(), Restriction::at_most(Rules::default()).into());
        }
        if self.options.losses_only {
            for intent in desired.to_mut().users.values_mut() {
                *intent = intent.without_gains();
            }
        }
        self.desired = desired;
    }

    pub fn isolates(&self) -> bool {
        self.options.isolate
    }

    pub fn desired(&self) -> &Desired {
        &self.desired
    }

    pub fn note_failure(&mut self, change: &Change) {
        self.failed.insert(change.clone());
    }

    /// One plan for each node. Without `isolate`, a problem on any of them refuses all.
    pub fn plan(
        &mut self,
        nodes: &[&NodeState],
        transport: Transport,
        credentials: &CredentialSet,
        log: &mut PassLog,
    ) -> Result<Vec<NodePlan>, PassError> {
        let mut errors = std::mem::take(&mut self.problems);
        let is_refused = !self.options.isolate && !errors.is_empty();
        let mut plans = Vec::new();
        for node in nodes {
            self.pin_rules(node, credentials);
            let draft = self.draft(node, transport, credentials);
            errors.extend(draft.refusals.iter().map(Diagnostic::from));
            for error in credentials.checks(node, transport).filter_map(|check| check.unshareable_token()) {
                log.error(error);
            }
            for kept_rule in &draft.kept_rules {
                log.report(kept_rule.into());
            }
            log.add_undeclared(draft.undeclared);
            plans.push(NodePlan { node: node.name.clone(), changes: draft.changes, chore: None });
        }
        if is_refused || (!self.is_partial && !errors.is_empty()) {
            return Err(PassError(errors));
        }
        for error in errors {
            log.error(error);
        }
        Ok(plans)
    }

    /// What the node needs as it is now. Nothing is reported.
    pub fn draft(&self, node: &NodeState, transport: Transport, credentials: &CredentialSet) -> Draft {
        let desired = self.pinned.get(&node.name).unwrap_or(&self.desired);
        let needs = credentials.needs(node, transport);
        let actual = Actual { state: &node.auth.state, needs: &needs, clusters: &node.clusters, transport };
        if self.is_partial {
            plan::partial_draft(desired, &actual, &self.failed)
        } else {
            plan::draft(desired, &actual)
        }
    }

    /// The users that have, or may have, access that should have ended.
    pub fn overdue_users(
        &self,
        nodes: &[&NodeState],
        has_unknown_node: bool,
        credentials: &CredentialSet,
        outcome: &Outcome,
    ) -> BTreeSet<Username> {
        let mut overdue: BTreeSet<_> = credentials.unlockable_accounts(nodes).into_iter().cloned().collect();
        if outcome.has_converged() && outcome.errors.is_empty() && outcome.deferred.is_empty() {
            return overdue;
        }
        for node in nodes {
            let needs = credentials.needs(node, Transport::Sql);
            let actual = Actual { state: &node.auth.state, needs: &needs, clusters: &[], transport: Transport::Sql };
            overdue.extend(plan::users_with_excess_access(&self.desired, &actual));
        }
        if outcome.progress == Progress::Refused {
            overdue.extend(credentials.unended_users().into_iter().cloned());
        }
        if has_unknown_node {
            let has_ended =
                |user: &Username| self.job.accounts.get(user).is_some_and(|account| account.has_ended_access);
            let may_be_overdue = self.desired.users.iter().filter(|(user, intent)| intent.is_gone() || has_ended(user));
            overdue.extend(may_be_overdue.map(|(user, _)| user.clone()));
        }
        overdue
    }

    /// Later rounds aim for the rules of the first read, so that a user who is recreated gets exactly those back.
    fn pin_rules(&mut self, node: &NodeState, credentials: &CredentialSet) {
        if !self.job.keeps_rules || self.pinned.contains_key(&node.name) {
            return;
        }
        let mut pinned = self.desired.clone().into_owned();
        for (account, intent) in pinned.users.iter_mut().filter(|(_, intent)| intent.is_kept()) {
            // An account that is about to be created gets the rules of the user's other one.
            let user = self.job.declared_name(account);
            let main = credentials
                .main_account(user)
                .filter(|_| credentials.wanted(account).is_some_and(|own| own.may_be_created));
            let models = main
                .into_iter()
                .chain([account])
                .cloned()
                .chain(main.map(|_| [user.clone(), user.alternate()]).into_iter().flatten());
            let rules = models
                .filter(|model| credentials.wanted(model).is_some())
                .find_map(|model| node.auth.state.get(&model));
            *intent = rules.cloned().map_or(Intent::Untouched, Intent::Present);
        }
        self.pinned.insert(node.name.clone(), pinned);
    }
}
