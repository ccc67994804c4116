//! Whether a user may do something, and which rule says so.

use jiff::Timestamp;

use super::standing::Holding;
use crate::access::{Action, Rule, Rules, Target, TooComplex, UnreliableForm, Username, example_table};
use crate::diagnostic::Origin;
use crate::manifest::User;
use crate::manifest::kinds::UserState;

/// A user's rules, from its manifest or from a server.
pub struct Subject<'a> {
    pub name: &'a Username,
    rules: Rules,
    declared: Option<(&'a User, Timestamp)>,
}

pub struct Answer<'a> {
    pub user: &'a Username,
    /// Where the question has a pattern, the one of its names that decides.
    pub table: String,
    pub allowed: bool,
    /// `None` where no rule matches.
    pub rule: Option<Rule>,
    /// The chain of roles to the rule, and where it is written.
    pub roles: Vec<&'a str>,
    pub origin: Origin,
    pub state: UserState,
    /// Rules that the server may match differently, and which would then change the answer.
    pub unreliable: Vec<(Rule, UnreliableForm)>,
}

impl<'a> Subject<'a> {
    pub fn declared(user: &'a User, moment: Timestamp) -> Self {
        Self { name: &user.username, rules: user.rules_at(moment), declared: Some((user, moment)) }
    }

    pub fn actual(name: &'a Username, rules: &Rules) -> Self {
        Self { name, rules: rules.clone(), declared: None }
    }

    /// Yes only if it may on every name that `asked` matches.
    pub fn on_all(&self, action: &Action, asked: &Target) -> Result<Answer<'a>, TooComplex> {
        let (allows, denies) = self.targets(action);
        let denied = denies.iter().map(|deny| example_table(&[asked, deny], &[]));
        let candidates = denied.chain([example_table(&[asked], &allows), example_table(&[asked], &[])]);
        self.on_first(action, asked, candidates)
    }

    /// Yes if it may on any name that `asked` matches.
    pub fn on_any(&self, action: &Action, asked: &Target) -> Result<Answer<'a>, TooComplex> {
        let (allows, denies) = self.targets(action);
        let allowed = allows.iter().map(|allow| example_table(&[asked, allow], &denies));
        self.on_first(action, asked, allowed.chain([example_table(&[asked], &[])]))
    }

    fn targets(&self, action: &Action) -> (Vec<&Target>, Vec<&Target>) {
        let live = self.rules.iter().filter(|rule| rule.action == *action && !rule.target.is_dead_for(action));
        let (allows, denies): (Vec<_>, Vec<_>) = live.partition(|rule| rule.is_allow());
        [allows, denies].map(|rules| rules.into_iter().map(|rule| &rule.target).collect()).into()
    }

    fn on_first(
        &self,
        action: &Action,
        asked: &Target,
        candidates: impl Iterator<Item = Result<Option<String>, TooComplex>>,
    ) -> Result<Answer<'a>, TooComplex> {
        let name = candidates.take_while(|_| !action.is_server_wide()).find_map(Result::transpose).transpose()?;
        let table = name.unwrap_or_else(|| asked.as_str().to_owned());
        let rule = self.rules.deciding(action, &table).cloned();
        let held = self.declared.zip(rule.as_ref()).and_then(|((user, moment), rule)| {
            let key = (&rule.action, &rule.target, rule.effect);
            Holding::all(user).find(|held| {
                (&held.rule().action, held.target(), held.rule().effect) == key && held.entry.is_active(moment)
            })
        });
        Ok(Answer {
            user: self.name,
            allowed: rule.as_ref().is_some_and(Rule::is_allow),
            roles: held.map(Holding::roles).unwrap_or_default(),
            origin: held.map(Holding::origin).unwrap_or_default(),
            state: self.declared.map(|(user, moment)| user.state_at(moment)).unwrap_or_default(),
            unreliable: self.unreliable(action, asked, &table),
            table,
            rule,
        })
    }

    fn unreliable(&self, action: &Action, asked: &Target, table: &str) -> Vec<(Rule, UnreliableForm)> {
        let of_action = || self.rules.iter().filter(|rule| rule.action == *action && !action.is_server_wide());
        let unreliable_form =
            |rule: &Rule| rule.target.is_pattern().then(|| rule.target.pattern().unreliable_form()).flatten();
        // The server gets a pattern's first letters right, unless it has switched to its other matcher.
        let may_match = |(rule, unreliable_form): &(&Rule, UnreliableForm)| {
            let (theirs, ours) = (rule.target.prefix(), asked.prefix());
            *unreliable_form == UnreliableForm::ManyRuns
                || ours.starts_with(theirs)
                || (asked.is_pattern() && theirs.starts_with(ours))
        };
        let doubtful: Vec<_> =
            of_action().filter_map(|rule| Some((rule, unreliable_form(rule)?))).filter(may_match).collect();
        let certain = |allow| {
            of_action()
                .any(|rule| rule.is_allow() == allow && unreliable_form(rule).is_none() && rule.covers(action, table))
        };
        let (is_allowed, is_denied) = (certain(true), certain(false) && !asked.is_pattern());
        let may_be_allowed = is_allowed || doubtful.iter().any(|(rule, _)| rule.is_allow());
        let matters = |rule: &Rule| !is_denied && if rule.is_allow() { !is_allowed } else { may_be_allowed };
        doubtful
            .iter()
            .filter(|(rule, _)| matters(rule))
            .map(|(rule, unreliable_form)| ((*rule).clone(), *unreliable_form))
            .collect()
    }
}
