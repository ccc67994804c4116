//! Plans each node from its state, the job, and the credentials that we hold.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap, HashSet};

use super::credentials::CredentialSet;
use super::error::PassError;
use super::node_state::NodeState;
use super::overlap::PairRole;
use super::pass_log::PassLog;
use super::{Job, Options, Outcome};
use crate::access::{Rules, Username};
use crate::diagnostic::Diagnostic;
use crate::plan::{self, Actual, Change, Desired, Draft, Intent, NodePlan, Restriction, Transport};

pub(super) struct Planner<'a> {
    job: &'a Job,
    desired: Cow<'a, Desired>,
    isolate: bool,
    /// Where the job keeps rules as they are: for each node, the rules that it had when it was first read.
    pinned: HashMap<String, Desired>,
    /// The changes that the server refused. They are not sent again in this pass.
    failed: HashSet<Change>,
}

impl<'a> Planner<'a> {
    pub fn new<'b>(job: &'a Job, options: &Options, contested: impl Iterator<Item = &'b Username>) -> Self {
        let mut desired = Cow::Borrowed(&job.desired);
        // Dropping it again would only destroy the password that its other owner has just stored.
        for user in contested.filter(|user| job.drops(user)) {
            desired.to_mut().users.insert(user.clone(), Restriction::at_most(Rules::default()).into());
        }
        if options.losses_only {
            for intent in desired.to_mut().users.values_mut() {
                *intent = intent.without_gains();
            }
        }
        Self { job, desired, isolate: options.isolate, pinned: HashMap::new(), failed: HashSet::new() }
    }

    pub fn isolates(&self) -> bool {
        self.isolate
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
        credentials: &mut CredentialSet,
        log: &mut PassLog,
    ) -> Result<Vec<NodePlan>, PassError> {
        let mut errors = credentials.inspect(nodes, log);
        let mut plans = Vec::new();
        for node in nodes {
            self.pin_rules(node);
            let draft = self.draft(node, transport, credentials);
            errors.extend(draft.refusals.iter().map(Diagnostic::from));
            for error in credentials.unshareable_tokens(node, transport) {
                log.error(error);
            }
            for kept_rule in &draft.kept_rules {
                log.report(kept_rule.into());
            }
            log.add_undeclared(draft.undeclared);
            plans.push(NodePlan { node: node.name.clone(), changes: draft.changes, chore: None });
        }
        if !self.isolate && !errors.is_empty() {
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
        if self.isolate { plan::partial_draft(desired, &actual, &self.failed) } else { plan::draft(desired, &actual) }
    }

    /// The users that have, or may have, access that should have ended.
    pub fn overdue_users(
        &self,
        nodes: &[&NodeState],
        has_unknown_node: bool,
        credentials: &CredentialSet,
        outcome: &Outcome,
    ) -> BTreeSet<Username> {
        let mut overdue: BTreeSet<_> = credentials.unlockable_users(nodes).cloned().collect();
        if outcome.has_converged() && outcome.errors.is_empty() {
            return overdue;
        }
        for node in nodes {
            let needs = credentials.needs(node, Transport::Sql);
            let actual = Actual { state: &node.auth.state, needs: &needs, clusters: &[], transport: Transport::Sql };
            overdue.extend(plan::users_with_excess_access(&self.desired, &actual));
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
    fn pin_rules(&mut self, node: &NodeState) {
        if !self.job.keeps_rules || self.pinned.contains_key(&node.name) {
            return;
        }
        let mut pinned = self.job.desired.clone();
        for (user, intent) in pinned.users.iter_mut().filter(|(_, intent)| intent.is_kept()) {
            let model = match self.job.accounts.get(user).and_then(|account| account.pair_role.as_ref()) {
                Some(PairRole::Successor { active, .. }) => active,
                _ => user,
            };
            *intent = node.auth.state.get(model).cloned().map_or(Intent::Untouched, Intent::Present);
        }
        self.pinned.insert(node.name.clone(), pinned);
    }
}
