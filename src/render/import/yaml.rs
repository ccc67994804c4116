//! The text of imported manifests.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use jiff::SignedDuration;

use crate::access::{Action, Budget, Effect, Rule, Rules, Username, printable};
use crate::manifest::ServerUsers;
use crate::manifest::kinds::API_VERSION;
use crate::manifest::yaml::scalar;
use crate::reconcile::Job;

/// A rule as a manifest has it. One with capitals stands for its lower-case twin too, unless `exact_case` is set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WrittenRule<'a> {
    pub rule: &'a Rule,
    pub exact_case: bool,
}

pub(super) struct UserManifest<'a> {
    name: &'a str,
    server: &'a ServerUsers,
    pub username: &'a Username,
    pub roles: Vec<String>,
    pub rotation_overlap: Option<Duration>,
    pub rules: Vec<WrittenRule<'a>>,
    /// Those whose action is not managed on this server.
    undeclarable: Vec<&'a Rule>,
}

impl<'a> UserManifest<'a> {
    pub fn new(name: &'a str, job: &Job, server: &'a ServerUsers, username: &'a Username, all: &'a Rules) -> Self {
        let (declarable, undeclarable): (Vec<_>, Vec<_>) =
            all.iter().partition(|rule| job.desired.manages(&rule.action));
        let mut implied = HashSet::new();
        let mut rules = Vec::new();
        for rule in declarable {
            let target = rule.target.lower_case_twin().filter(|_| rule.action.is_on_tables());
            let twin = target.map(|target| Rule { target, ..rule.clone() });
            let exact_case = twin.as_ref().is_some_and(|twin| all.counterpart(twin) != Some(twin));
            implied.extend(twin.filter(|_| !exact_case));
            rules.push(WrittenRule { rule, exact_case });
        }
        rules.retain(|written| !implied.contains(written.rule));
        Self { name, server, username, roles: Vec::new(), rotation_overlap: None, rules, undeclarable }
    }

    pub fn to_yaml(&self) -> String {
        let mut text = user_header(self.name, self.server);
        if self.name != self.username.as_str() {
            text += &format!("  username: {}\n", scalar(self.username.as_str()));
        }
        if let Some(overlap) = self.rotation_overlap.and_then(|overlap| SignedDuration::try_from(overlap).ok()) {
            text += &format!("  rotationOverlap: {}\n", format!("{overlap:#}").replace(' ', ""));
        }
        for rule in &self.undeclarable {
            let cause = match rule.action {
                Action::Unknown(_) => "no manifest can name its action",
                _ => "the server's `extraActions` does not list its action",
            };
            text += &format!("  # Kept, though {cause}: {rule}\n");
        }
        if !self.roles.is_empty() {
            text += &format!("  roles: {}\n", list(&self.roles));
        }
        text + &permissions(&self.rules)
    }
}

/// Up to the first field of its spec.
pub(super) fn user_header(name: &str, server: &ServerUsers) -> String {
    let header = header("ManticoreUser", name, server.namespace.as_deref());
    format!("{header}spec:\n  serverRef: {{name: {}}}\n", scalar(&server.name))
}

pub(super) fn role_manifest(name: &str, namespace: Option<&str>, rules: &[WrittenRule]) -> String {
    format!("{}spec:\n{}", header("ManticoreRole", name, namespace), permissions(rules))
}

pub(super) fn server_manifest(job: &Job, server: &ServerUsers, ignored: &[String]) -> String {
    let admin = job.destination.login.as_ref().map(|login| login.user.as_str());
    let spec = server_spec(job, &Connection { admin, ca_secret: None, client_secret: None }, ignored);
    let header = header("ManticoreServer", &server.name, server.namespace.as_deref());
    format!("{header}spec:{}\n{spec}", if spec.is_empty() { " {}" } else { "" })
}

/// The account and the secrets that a server's manifest names.
pub(super) struct Connection<'a> {
    pub admin: Option<&'a str>,
    pub ca_secret: Option<&'a str>,
    pub client_secret: Option<&'a str>,
}

pub(super) fn server_spec(job: &Job, connection: &Connection, ignored: &[String]) -> String {
    let destination = &job.destination;
    let mut spec = String::new();
    if !destination.endpoints.is_empty() {
        spec += &format!("  endpoints: {}\n", list(destination.endpoints.iter().map(ToString::to_string)));
    }
    if destination.resolve_all {
        spec += "  resolveAll: true\n";
    }
    if let Some(admin) = connection.admin {
        spec += &format!("  admin:\n    username: {}\n", scalar(admin));
    }
    if let Some(tls) = &destination.tls {
        let reference = |field: &str, name: Option<&str>| Some(format!("{field}: {{name: {}}}", scalar(name?)));
        let fields = [
            tls.server_name.as_ref().map(|name| format!("serverName: {}", scalar(name))),
            reference("caSecretRef", connection.ca_secret),
            reference("clientCertSecretRef", connection.client_secret),
        ];
        spec += &format!("  tls: {{{}}}\n", fields.into_iter().flatten().collect::<Vec<_>>().join(", "));
    }
    if !ignored.is_empty() {
        spec += &format!("  ignoreUsers: {}\n", list(ignored));
    }
    spec
}

/// Up to the last field of its metadata.
pub(super) fn header(kind: &str, name: &str, namespace: Option<&str>) -> String {
    let namespace = namespace.map(|namespace| format!("  namespace: {}\n", scalar(namespace))).unwrap_or_default();
    format!("apiVersion: {API_VERSION}\nkind: {kind}\nmetadata:\n  name: {}\n{namespace}", scalar(name))
}

/// Targets that have the same actions share an entry.
fn permissions(rules: &[WrittenRule]) -> String {
    let mut by_target: BTreeMap<(Effect, Option<&Budget>, bool, &str), Vec<&Action>> = BTreeMap::new();
    for WrittenRule { rule, exact_case } in rules {
        let key = (rule.effect, rule.budget.as_ref(), *exact_case, rule.target.as_str());
        by_target.entry(key).or_default().push(&rule.action);
    }
    let mut entries: BTreeMap<_, Vec<&str>> = BTreeMap::new();
    for ((effect, budget, exact_case, target), actions) in by_target {
        let actions: Vec<&str> = actions.into_iter().map(Action::as_str).collect();
        entries.entry((effect, actions, budget, exact_case)).or_default().push(target);
    }
    let mut text = String::from(if entries.is_empty() { "" } else { "  permissions:\n" });
    for ((effect, actions, budget, exact_case), targets) in entries {
        text += &format!("    - actions: {}\n      targets: {}\n", list(actions), list(targets));
        if exact_case {
            text += "      exactCase: true\n";
        }
        if effect == Effect::Deny {
            text += "      effect: Deny\n";
        }
        if let Some(budget) = budget {
            text += &format!("      budget: {}\n", printable(&budget.to_json().to_string()).replace("\":", "\": "));
        }
    }
    text
}

fn list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    format!("[{}]", items.into_iter().map(|item| scalar(item.as_ref())).collect::<Vec<_>>().join(", "))
}
