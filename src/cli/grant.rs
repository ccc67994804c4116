//! `grant`.

use std::time::Duration;

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use super::{Exit, output};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Origin, Severity};
use crate::manifest::kinds::{API_VERSION, Kind};
use crate::manifest::yaml::scalar;
use crate::manifest::{Manifests, Resolved, Source, parse_duration, parse_time};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("access").args(["roles", "actions"]).required(true).multiple(true))]
pub(super) struct Args {
    /// ManticoreUsers, by `metadata.name`
    #[arg(required = true, value_name = "USER")]
    users: Vec<String>,
    /// A ManticoreRole to give. May be repeated
    #[arg(long = "role", value_name = "ROLE", value_delimiter = ',')]
    roles: Vec<String>,
    /// An action to allow on each --target. May be repeated
    #[arg(long = "action", value_name = "ACTION", value_delimiter = ',', requires = "targets")]
    actions: Vec<String>,
    /// A table or a pattern. May be repeated
    #[arg(long = "target", value_name = "TARGET", requires = "actions")]
    targets: Vec<String>,
    /// How long the access lasts, such as 2h
    #[arg(long = "for", value_name = "DURATION", value_parser = duration)]
    lasts: Duration,
    /// When it begins, such as 2027-03-12T02:00:00Z. The default is at once
    #[arg(long, value_name = "TIME", value_parser = time)]
    not_before: Option<Timestamp>,
    /// Why it is needed
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// The grant's name. The default is the first user's, and a hash of the rest
    #[arg(long)]
    name: Option<String>,
    /// The users' namespace
    #[arg(short, long)]
    namespace: Option<String>,
}

pub(super) fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let now = Timestamp::now();
    // Rounded down to a second, so that `--for 2h` keeps to a policy that permits two hours.
    let end =
        args.not_before.unwrap_or(now).checked_add(args.lasts).and_then(|end| Timestamp::from_second(end.as_second()));
    let Some(end) = end.ok().filter(|end| now < *end) else {
        return Err(Diagnostic::of_command("the grant would never apply", "check `--for` and `--not-before`"));
    };
    let text = document(args, end);
    let diagnostics = check(&text);
    output::say_diagnostics(&diagnostics);
    if diagnostics.has_errors() {
        return Ok(Exit::Failed);
    }
    output::print(&text).map(|()| Exit::Done)
}

/// It begins with `---`, so that it can be appended to a file.
fn document(args: &Args, end: Timestamp) -> String {
    let list = |items: &[String]| format!("[{}]", items.iter().map(|item| scalar(item)).collect::<Vec<_>>().join(", "));
    let line = |key: &str, value: Option<String>| value.map(|value| format!("  {key}: {value}\n")).unwrap_or_default();
    let permission = || format!("[{{actions: {}, targets: {}}}]", list(&args.actions), list(&args.targets));
    let spec = [
        line("users", Some(list(&args.users))),
        line("roles", (!args.roles.is_empty()).then(|| list(&args.roles))),
        line("permissions", (!args.actions.is_empty()).then(permission)),
        line("notBefore", args.not_before.map(|start| format!("\"{start}\""))),
        line("expiresAt", Some(format!("\"{end}\""))),
        line("reason", args.reason.as_deref().map(scalar)),
    ]
    .concat();
    let name = args.name.clone().unwrap_or_else(|| {
        // In a file, a user may have a name that Kubernetes refuses.
        let words = args.users.iter().take(1).flat_map(|user| user.split(|c: char| !c.is_ascii_alphanumeric()));
        let mut user = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-").to_lowercase();
        user.truncate(50);
        format!("{user}-{}", hex::encode(&Sha256::digest(&spec)[..4])).trim_start_matches('-').to_owned()
    });
    let metadata = line("name", Some(scalar(&name))) + &line("namespace", args.namespace.as_deref().map(scalar));
    format!("---\napiVersion: {API_VERSION}\nkind: {}\nmetadata:\n{metadata}spec:\n{spec}", Kind::Grant)
}

/// What `validate` would say of the grant alone. Its users and roles are declared elsewhere.
fn check(text: &str) -> Diagnostics {
    let mut all = Diagnostics::default();
    Resolved::new(Manifests::load(&[Source { name: "grant".into(), text: text.into() }], &mut all), &mut all);
    let mut found = Diagnostics::default();
    for diagnostic in all.iter().filter(|found| found.code != Code::UnknownRole && found.severity != Severity::Note) {
        found.push(diagnostic.clone().at(Origin::default()));
    }
    found
}

fn duration(text: &str) -> Result<Duration, String> {
    parse_duration(text).map_err(|cause| format!("it {cause}; write it as 30m, 2h or 7d"))
}

fn time(text: &str) -> Result<Timestamp, String> {
    parse_time(text).map_err(|cause| format!("it {cause}; write it as 2027-03-12T02:00:00Z"))
}
