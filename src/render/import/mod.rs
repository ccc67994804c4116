//! Manifests for what a server has, such that planning them shows no change.

mod first_files;
mod names;
mod roles;
mod yaml;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use rayon::prelude::*;

use self::yaml::{UserManifest, WrittenRule, role_manifest, server_manifest};
use crate::access::{Pattern, Rules, State, Username, printable};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity};
use crate::manifest::{Manifests, Resolved, ServerUsers, Source};
use crate::reconcile::Job;

pub struct Import<'a> {
    pub job: &'a Job,
    pub state: &'a State,
    /// The users that alternate between two accounts.
    pub overlaps: &'a BTreeMap<Username, Duration>,
    /// The manifests that were given. New objects keep clear of their names.
    pub resolved: &'a Resolved,
    /// Those of them that are for this server.
    pub declared: &'a ServerUsers,
    pub only_undeclared: bool,
    pub folds_roles: bool,
}

struct Imported {
    roles: String,
    users: String,
    /// Patterns for the users that are written as comments.
    ignored: Vec<String>,
    /// Those of the users.
    object_names: Vec<String>,
}

impl Import<'_> {
    pub fn manifests(&self, diagnostics: &mut Diagnostics) -> String {
        let Imported { roles, users, ignored, .. } = self.users_and_roles(diagnostics);
        let needs_server = self.declared.server.is_none() && !self.only_undeclared;
        let server = if needs_server { server_manifest(self.job, self.declared, &ignored) } else { String::new() };
        server + &roles + &users
    }

    /// Users that no manifest can describe exactly are written as comments, and ignored.
    fn users_and_roles(&self, diagnostics: &mut Diagnostics) -> Imported {
        let declared: HashSet<&Username> = self.declared.users.iter().map(|user| &user.username).collect();
        let mut spellings: HashMap<String, HashSet<&Username>> = HashMap::new();
        for user in self.state.keys().chain(declared.iter().copied()) {
            spellings.entry(user.folded()).or_default().insert(user);
        }
        let names = names::of_users(self.state.keys(), self.resolved, self.declared);
        let is_wanted =
            |user: &Username| !(self.job.desired.ignores(user) || self.only_undeclared && declared.contains(user));
        let mut users: Vec<UserManifest> = (self.state.iter().filter(|(user, _)| is_wanted(user)))
            .map(|(user, rules)| UserManifest::new(&names[user], self.job, self.declared, user, rules))
            .collect();
        for user in &mut users {
            user.rotation_overlap = self.overlaps.get(user.username).copied();
        }
        let obstacle = |user: &UserManifest| match spellings[&user.username.folded()].len() {
            1 => why_inexact(&user.to_yaml(), &self.state[user.username], self.job),
            _ => Some("another user's name differs from it only in case".to_owned()),
        };
        let obstacles: Vec<Option<String>> = users.par_iter().map(obstacle).collect();

        let mut importable: Vec<&mut UserManifest> =
            users.iter_mut().zip(&obstacles).filter(|(_, obstacle)| obstacle.is_none()).map(|(user, _)| user).collect();
        for user in &importable {
            warn_of_exact_case(user, diagnostics);
        }
        let namespace = self.declared.namespace.as_deref();
        let roles =
            if self.folds_roles { roles::fold(&mut importable, &self.resolved.roles, namespace) } else { Vec::new() };
        let roles =
            roles.iter().map(|role| format!("---\n{}", role_manifest(&role.name, namespace, &role.rules))).collect();

        let mut text = String::new();
        let mut ignored = Vec::new();
        for (user, obstacle) in users.iter().zip(obstacles) {
            let Some(cause) = obstacle else {
                text += &format!("---\n{}", user.to_yaml());
                continue;
            };
            let message = format!("user `{}` is left out: {cause}", user.username);
            let help = "it is printed as a comment, and belongs in `ignoreUsers` until it is fixed and declared";
            diagnostics.push(Diagnostic::warning(Code::NotImported, message, help));
            text += &format!("---\n# Left out: {}\n", printable(&cause));
            text.extend(user.to_yaml().lines().map(|line| format!("# {line}\n")));
            ignored.push(Pattern::quote(user.username.as_str()));
        }
        Imported { roles, users: text, ignored, object_names: names.values().cloned().collect() }
    }
}

/// Why the manifest would not give exactly these rules. It is loaded to find out, so that nothing can be overlooked.
fn why_inexact(manifest: &str, rules: &Rules, job: &Job) -> Option<String> {
    let mut diagnostics = Diagnostics::default();
    let loaded = Manifests::load(&[Source { name: String::new(), text: manifest.into() }], &mut diagnostics);
    let resolved = Resolved::new(loaded, &mut diagnostics);
    if let Some(error) = diagnostics.iter().find(|diagnostic| diagnostic.severity == Severity::Error) {
        return Some(error.message.clone());
    }
    let users = resolved.by_server.iter().flat_map(|server_users| &server_users.users);
    let declared: Rules = users.flat_map(|user| &user.entries).map(|entry| entry.rule.clone()).collect();
    let mut declarable = rules.iter().filter(|rule| job.desired.manages(&rule.action));
    let changed = declarable.find(|rule| declared.counterpart(rule) != Some(rule))?;
    Some(format!("`{changed}` matches no table now, but would match one if it were written in a manifest"))
}

fn warn_of_exact_case(user: &UserManifest, diagnostics: &mut Diagnostics) {
    for WrittenRule { rule, .. } in user.rules.iter().filter(|written| written.exact_case) {
        let message = format!(
            "user `{}` has `{rule}`, which works only in plain mode, for a table with exactly these capitals",
            user.username
        );
        let help =
            format!("it is imported with `exactCase: true`; remove that to cover `{}` too", rule.target.folded());
        diagnostics.push(Diagnostic::warning(Code::ExactCase, message, help));
    }
}
