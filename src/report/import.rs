//! Manifests for what a server has, such that planning them shows no change.

use std::collections::{BTreeMap, HashMap};

use sha2::{Digest, Sha256};

use crate::access::{Budget, Effect, Pattern, Rules, State, Username, printable};
use crate::diagnostic::{Code, Diagnostics, Origin, Severity};
use crate::manifest::kinds::{API_VERSION, ActionName};
use crate::manifest::yaml::scalar;
use crate::manifest::{Manifests, Resolved, Source};
use crate::reconcile::Job;

/// `with_server` adds a ManticoreServer. Users that no manifest can describe exactly are written as comments and ignored.
pub fn manifests(job: &Job, state: &State, with_server: bool, diagnostics: &mut Diagnostics) -> String {
    let mut spellings: HashMap<String, usize> = HashMap::new();
    for user in state.keys() {
        *spellings.entry(user.folded()).or_default() += 1;
    }
    let (mut users, mut ignored) = (String::new(), Vec::new());
    for (user, rules) in state.iter().filter(|(user, _)| !job.desired.ignores(user)) {
        let manifest = user_manifest(&job.name, user, rules);
        let has_twin = spellings.get(&user.folded()) > Some(&1);
        match has_twin
            .then(|| "another user's name differs from it only in case".to_owned())
            .or_else(|| inexact(&manifest, rules))
        {
            None => users += &format!("---\n{manifest}"),
            Some(cause) => {
                let help = "it is printed as a comment, and belongs in `ignoreUsers` until it is mended and declared";
                diagnostics.warning(
                    Code::NotImported,
                    Origin::default(),
                    format!("user `{user}` is left out: {cause}"),
                    help,
                );
                users += &format!("---\n# Left out: {}\n", printable(&cause));
                users.extend(manifest.lines().map(|line| format!("# {line}\n")));
                ignored.push(Pattern::quote(user.as_str()));
            }
        }
    }
    if with_server { server_manifest(job, &ignored) + &users } else { users }
}

/// Why the manifest would not give exactly these rules. Resolving it is the one judge of that.
fn inexact(manifest: &str, rules: &Rules) -> Option<String> {
    let mut diagnostics = Diagnostics::default();
    let loaded = Manifests::load(&[Source { name: String::new(), text: manifest.to_owned() }], &mut diagnostics);
    let resolved = Resolved::new(loaded, &mut diagnostics);
    if let Some(error) = diagnostics.iter().find(|diagnostic| diagnostic.severity == Severity::Error) {
        return Some(error.message.clone());
    }
    let declared: Rules = resolved
        .by_server
        .iter()
        .flat_map(|server_users| &server_users.users)
        .flat_map(|user| &user.entries)
        .map(|entry| entry.rule.clone())
        .collect();
    let changed =
        rules.iter().find(|rule| ActionName::of(&rule.action).is_some() && declared.counterpart(rule) != Some(rule))?;
    Some(format!("`{changed}` matches no table, and in a manifest it would"))
}

fn server_manifest(job: &Job, ignored: &[String]) -> String {
    let target = &job.destination;
    let mut spec = String::new();
    if !target.endpoints.is_empty() {
        spec += &format!("  endpoints: {}\n", list(target.endpoints.iter().map(ToString::to_string)));
    }
    spec.extend(target.resolve_all.then_some("  resolveAll: true\n"));
    spec.extend(target.login.iter().map(|login| format!("  admin:\n    username: {}\n", scalar(login.user.as_str()))));
    spec.extend(target.tls.iter().map(|tls| {
        format!(
            "  tls: {{{}}}\n",
            tls.server_name.as_ref().map(|name| format!("serverName: {}", scalar(name))).unwrap_or_default()
        )
    }));
    if !ignored.is_empty() {
        spec += &format!("  ignoreUsers: {}\n", list(ignored));
    }
    let empty = if spec.is_empty() { " {}" } else { "" };
    format!(
        "apiVersion: {API_VERSION}\nkind: ManticoreServer\nmetadata:\n  name: {}\nspec:{empty}\n{spec}",
        scalar(&job.name)
    )
}

fn user_manifest(server: &str, user: &Username, rules: &Rules) -> String {
    let name = object_name(user.as_str());
    let mut text = format!(
        "apiVersion: {API_VERSION}\nkind: ManticoreUser\nmetadata:\n  name: {}\nspec:\n  serverRef: {{name: {}}}\n",
        scalar(&name),
        scalar(server)
    );
    if name != user.as_str() {
        text += &format!("  username: {}\n", scalar(user.as_str()));
    }
    let (unknown, known): (Vec<_>, Vec<_>) = rules.iter().partition(|rule| ActionName::of(&rule.action).is_none());
    text.extend(unknown.iter().map(|rule| format!("  # Kept, though no manifest can name its action: {rule}\n")));

    let mut by_target: BTreeMap<(Effect, Option<&Budget>, &str), Vec<&str>> = BTreeMap::new();
    for rule in &known {
        by_target
            .entry((rule.effect, rule.budget.as_ref(), rule.target.as_str()))
            .or_default()
            .push(rule.action.as_str());
    }
    let mut entries: BTreeMap<_, Vec<&str>> = BTreeMap::new();
    for ((effect, budget, target), actions) in by_target {
        entries.entry((effect, actions, budget)).or_default().push(target);
    }
    text.extend((!entries.is_empty()).then_some("  permissions:\n"));
    for ((effect, actions, budget), targets) in entries {
        text += &format!("    - actions: {}\n      targets: {}\n", list(actions), list(targets));
        text.extend((effect == Effect::Deny).then_some("      effect: Deny\n"));
        text.extend(budget.map(|budget| {
            format!("      budget: {}\n", printable(&budget.to_json().to_string()).replace("\":", "\": "))
        }));
    }
    text
}

/// The username where Kubernetes takes it as a name. Else what is left of it, with a hash to keep it apart from others.
fn object_name(username: &str) -> String {
    let words = username.split(|character: char| !character.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
    name.truncate(50);
    if name == username {
        return name;
    }
    format!(
        "{}-{}",
        if name.is_empty() { "user" } else { name.trim_end_matches('-') },
        hex::encode(&Sha256::digest(username)[..4])
    )
}

fn list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    format!("[{}]", items.into_iter().map(|item| scalar(item.as_ref())).collect::<Vec<_>>().join(", "))
}
