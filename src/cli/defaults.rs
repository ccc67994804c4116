//! The flags that `.manticore-auth.yaml` adds to a command line. They are added before it is parsed, so that every
//! command, and every rule between two flags, treats them as typed.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{ArgMatches, Command};

use super::output;
use crate::access::printable;
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::{Defaults, DefaultsFile};
use crate::render::github;
use crate::secrets::VaultUrl;

#[derive(Default)]
pub(super) struct Added {
    flags: Vec<OsString>,
    /// Where the file chose the target, a line that says which.
    notice: Option<String>,
    diagnostics: Diagnostics,
    is_for_github: bool,
}

/// A command as it was typed.
struct Typed<'a> {
    command: &'a Command,
    matches: &'a ArgMatches,
}

impl Added {
    pub fn to(arguments: &[OsString], program: &Command) -> Self {
        let matches = program.clone().ignore_errors(true).try_get_matches_from(arguments).unwrap_or_default();
        let typed = matches.subcommand().and_then(|(name, matches)| {
            Some(Typed { command: program.find_subcommand(name)?, matches }).filter(Typed::needs_defaults)
        });
        let Some((typed, file)) = typed.and_then(|typed| Some((typed, DefaultsFile::find()?))) else {
            return Self::default();
        };
        let mut added = Self { is_for_github: typed.values("output") == ["github"], ..Self::default() };
        let Some(defaults) = read(&file, &mut added.diagnostics) else { return added };
        if !typed.has("files") {
            file.check_links(&defaults, &mut added.diagnostics);
            added.flags.extend(defaults.manifests.iter().map(|path| flag("filename", path)));
            added.flags.extend(typed.takes("from_defaults").then(|| "--from-defaults".into()));
            let target = typed.target_from(&defaults);
            // The output of `watch` is a log, and a runner would read a name in the line as a workflow command.
            if !target.is_empty() && !added.is_for_github && typed.command.get_name() != "watch" {
                let flags = target.join(OsStr::new(" "));
                added.notice = Some(format!("From {}: {}", file.path().display(), flags.display()));
            }
            let has_server = typed.server_from(&defaults).is_some() && typed.takes("server_from_defaults");
            added.flags.extend(target.into_iter().chain(has_server.then(|| "--server-from-defaults".into())));
        }
        if typed.lacks_secrets() && typed.reads_all_of(&defaults.manifests) {
            added.flags.extend(defaults.secrets_dir.map(|path| flag("secrets-dir", path)));
            added.flags.extend(defaults.secrets_store.map(|url| flag("secrets-store", url)));
        }
        added
    }

    pub fn with(&self, mut arguments: Vec<OsString>) -> Vec<OsString> {
        let end = arguments.iter().position(|argument| argument == "--").unwrap_or(arguments.len());
        arguments.splice(end..end, self.flags.iter().cloned());
        arguments
    }

    /// Prints the file's errors, and returns whether it has any.
    pub fn report_errors(&self) -> bool {
        if self.is_for_github {
            let _ = output::print(&github::annotations(&self.diagnostics.sorted()));
        } else {
            output::say_diagnostics(&self.diagnostics);
        }
        self.diagnostics.has_errors()
    }

    pub fn say_target(&self) {
        if let Some(notice) = &self.notice {
            output::say(&format!("{}\n", printable(notice)));
        }
    }
}

impl Typed<'_> {
    /// A command line that is complete by itself never reads the file.
    fn needs_defaults(&self) -> bool {
        let has_whole_target = self.has("auth_file") || self.has("state") || self.has("endpoints") && self.has("user");
        match self.command.get_name() {
            _ if self.has("files") => self.lacks_secrets(),
            "audit" => self.has("summary") && !self.has("reconciler"),
            "import" | "dump" | "can" | "who-can" | "report" => !has_whole_target || self.has("undeclared"),
            _ => self.takes("files"),
        }
    }

    fn lacks_secrets(&self) -> bool {
        self.takes("secrets_dir") && !self.has("secrets_dir") && !self.has("secrets_store") && !self.asks_manifests()
    }

    /// `can`, `who-can` and `report` reach no server unless they are told to.
    fn asks_manifests(&self) -> bool {
        self.takes("live") && !["live", "endpoints", "auth_file", "state"].iter().any(|id| self.has(id))
    }

    /// The file's secrets belong to the file's manifests, and others must not get their passwords.
    fn reads_all_of(&self, manifests: &[PathBuf]) -> bool {
        let given: Vec<_> =
            self.values("files").into_iter().filter_map(|path| std::fs::canonicalize(path).ok()).collect();
        !self.has("files") || manifests.iter().all(|path| path.canonicalize().is_ok_and(|path| given.contains(&path)))
    }

    /// A typed target may be a node of any server, and must not get the users of the file's.
    fn has_target(&self) -> bool {
        ["auth_file", "endpoints", "state", "all_servers"].iter().any(|id| self.has(id))
    }

    fn server_from<'a>(&self, defaults: &'a Defaults) -> Option<&'a String> {
        let covers_all = self.command.get_name() == "report" && self.asks_manifests();
        let wants_server = self.takes("server") && !self.has("server") && !self.has_target() && !covers_all;
        defaults.server.as_ref().filter(|_| wants_server)
    }

    fn target_from(&self, defaults: &Defaults) -> Vec<OsString> {
        // The auth file is that of one node of one server. Any other target must not be written to it.
        let is_another_server = self.values("server").iter().any(|name| name.to_str() != defaults.server.as_deref());
        let wants_file = self.takes("auth_file") && !is_another_server && !self.has_target() && !self.asks_manifests();
        let auth_file = defaults.auth_file.as_ref().filter(|_| wants_file);
        let server = self.server_from(defaults).map(|name| flag("server", name));
        server.into_iter().chain(auth_file.map(|path| flag("auth-file", path))).collect()
    }

    fn takes(&self, id: &str) -> bool {
        self.command.get_arguments().any(|argument| argument.get_id() == id)
    }

    fn has(&self, id: &str) -> bool {
        self.takes(id) && self.matches.value_source(id) == Some(ValueSource::CommandLine)
    }

    fn values(&self, id: &str) -> Vec<&OsStr> {
        self.has(id).then(|| self.matches.get_raw(id)).into_iter().flatten().flatten().collect()
    }
}

/// `None` after an error.
pub(super) fn read(file: &DefaultsFile, diagnostics: &mut Diagnostics) -> Option<Defaults> {
    let defaults = file.read(diagnostics)?;
    let Some(Err(cause)) = defaults.secrets_store.as_deref().map(str::parse::<VaultUrl>) else { return Some(defaults) };
    let help = "write it as vault://MOUNT/PATH, such as vault://secret/manticore";
    diagnostics.error(
        Code::UnknownValue,
        defaults.origin.field("secretsStore"),
        format!("`secretsStore`: {cause}"),
        help,
    );
    None
}

/// As one argument, so that no value can be taken for another flag.
fn flag(name: &str, value: impl AsRef<OsStr>) -> OsString {
    let mut flag = OsString::from(format!("--{name}="));
    flag.push(value);
    flag
}
