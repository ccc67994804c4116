//! Whether a user may do something, and which rule says so.

use jiff::Timestamp;

use super::user_entry::UserEntry;
use crate::access::{Action, Comparer, Rule, Rules, Target, TooComplex, UnreliableForm, Username};
use crate::diagnostic::Origin;
use crate::manifest::kinds::UserState;
use crate::manifest::{GrantLabel, User};

/// A user's rules, from its manifest or from a server.
pub struct UserRules<'a> {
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
    pub grant: Option<&'a GrantLabel>,
    pub state: UserState,
    /// Rules that the server may match differently, and which would then change the answer.
    pub unreliable: Vec<(Rule, UnreliableForm)>,
    /// Set where the question has capitals, and the answer is the opposite for the table's name in this letter case.
    pub opposite_for: Option<String>,
}

/// What a pattern in a question stands for.
#[derive(Clone, Copy)]
enum Names {
    All,
    Any,
}

impl<'a> UserRules<'a> {
    pub fn declared(user: &'a User, moment: Timestamp) -> Self {
        Self { name: &user.username, rules: user.rules_at(moment), declared: Some((user, moment)) }
    }

    pub fn actual(name: &'a Username, rules: &Rules) -> Self {
        Self { name, rules: rules.clone(), declared: None }
    }

    /// Yes only if it may on every name that `asked` matches.
    pub fn on_all(&self, action: &Action, asked: &Target) -> Result<Answer<'a>, TooComplex> {
        self.in_either_case(action, asked, Names::All)
    }

    /// Yes if it may on any name that `asked` matches.
    pub fn on_any(&self, action: &Action, asked: &Target) -> Result<Answer<'a>, TooComplex> {
        self.in_either_case(action, asked, Names::Any)
    }

    /// The server checks a name with capitals as it is if a table is named so, and otherwise in lower case. We do not
    /// know the tables, so the name as it is decides where a rule matches it, and the answer says where that matters.
    fn in_either_case(&self, action: &Action, asked: &Target, names: Names) -> Result<Answer<'a>, TooComplex> {
        let comparer = Comparer::for_rules(self.rules.count());
        let as_written = self.answer(action, asked, names, &comparer)?;
        let Some(twin) = asked.lower_case_twin().filter(|_| action.is_on_tables()) else { return Ok(as_written) };
        let lower_case = self.answer(action, &twin, names, &comparer)?;
        let (answer, other) =
            if as_written.rule.is_some() { (as_written, lower_case) } else { (lower_case, as_written) };
        Ok(Answer { opposite_for: (other.allowed != answer.allowed).then_some(other.table), ..answer })
    }

    fn answer(
        &self,
        action: &Action,
        asked: &Target,
        names: Names,
        comparer: &Comparer,
    ) -> Result<Answer<'a>, TooComplex> {
        let table = self.deciding_name(action, asked, names, comparer)?.unwrap_or_else(|| asked.as_str().to_owned());
        let rule = self.rules.deciding(action, &table).cloned();
        let source = rule.as_ref().and_then(|rule| self.entry_behind(rule));
        Ok(Answer {
            user: self.name,
            allowed: rule.as_ref().is_some_and(Rule::is_allow),
            roles: source.map(UserEntry::role_chain).unwrap_or_default(),
            origin: source.map(UserEntry::origin).unwrap_or_default(),
            grant: source.and_then(UserEntry::grant_label),
            state: self.declared.map(|(user, moment)| user.state_at(moment)).unwrap_or_default(),
            unreliable: self.unreliable(action, asked, &table),
            opposite_for: None,
            table,
            rule,
        })
    }

    /// A name of `asked` that is forbidden, for [`Names::All`], or allowed, for [`Names::Any`]. Else any of its names.
    fn deciding_name(
        &self,
        action: &Action,
        asked: &Target,
        names: Names,
        comparer: &Comparer,
    ) -> Result<Option<String>, TooComplex> {
        if action.is_server_wide() || !asked.is_pattern() {
            return Ok(None);
        }
        let targets = |is_allow: bool| -> Vec<&Target> {
            let rules = self.rules.iter().filter(|rule| rule.action == *action && rule.is_allow() == is_allow);
            rules.map(|rule| &rule.target).collect()
        };
        let allows = targets(true);
        let denies = targets(false);
        let found = match names {
            Names::All => (denies.iter())
                .find_map(|deny| comparer.example(&[asked, deny], &[]).transpose())
                .or_else(|| comparer.example(&[asked], &allows).transpose()),
            Names::Any => allows.iter().find_map(|allow| comparer.example(&[asked, allow], &denies).transpose()),
        };
        found.map_or_else(|| comparer.example(&[asked], &[]), |name| name.map(Some))
    }

    fn entry_behind(&self, rule: &Rule) -> Option<UserEntry<'a>> {
        let (user, moment) = self.declared?;
        UserEntry::all(user).find(|item| {
            let own = item.rule();
            own.action == rule.action
                && own.target == rule.target
                && own.effect == rule.effect
                && item.entry.is_active(moment)
        })
    }

    fn unreliable(&self, action: &Action, asked: &Target, table: &str) -> Vec<(Rule, UnreliableForm)> {
        let of_action = || self.rules.iter().filter(|rule| rule.action == *action && !action.is_server_wide());
        let form_of = |rule: &Rule| rule.target.is_pattern().then(|| rule.target.pattern().unreliable_form()).flatten();
        // The server gets a pattern's first letters right, unless it has switched to its other matcher.
        let may_match = |(rule, form): &(&Rule, UnreliableForm)| {
            *form == UnreliableForm::ManyRuns
                || asked.prefix().starts_with(rule.target.prefix())
                || (asked.is_pattern() && rule.target.prefix().starts_with(asked.prefix()))
        };
        let doubtful: Vec<_> = of_action().filter_map(|rule| Some((rule, form_of(rule)?))).filter(may_match).collect();
        if doubtful.is_empty() {
            return Vec::new();
        }
        let surely_matches = |is_allow| {
            of_action().any(|rule| rule.is_allow() == is_allow && form_of(rule).is_none() && rule.covers(action, table))
        };
        let is_allowed = surely_matches(true);
        let is_denied = surely_matches(false) && !asked.is_pattern();
        let may_be_allowed = is_allowed || doubtful.iter().any(|(rule, _)| rule.is_allow());
        let matters = |rule: &Rule| !is_denied && if rule.is_allow() { !is_allowed } else { may_be_allowed };
        doubtful.iter().filter(|(rule, _)| matters(rule)).map(|(rule, form)| ((*rule).clone(), *form)).collect()
    }
}
