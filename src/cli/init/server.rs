//! What `init` writes for one server: its manifests, and the secrets that the first `apply` needs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::files::Files;
use crate::access::State;
use crate::cli::first_login;
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::{Resolved, ServerUsers, Source};
use crate::reconcile::{Job, MissingSecrets, Overrides, Storage, prepare, read_state};
use crate::render::import::Import;

pub(super) const SCHEMA_FILE: &str = ".schema.json";

pub(super) struct NewServer {
    named: ServerUsers,
    job: Job,
    /// `None` where there is no server or auth file to import.
    state: Option<State>,
}

impl NewServer {
    /// `None` after an error.
    pub async fn read(named: ServerUsers, flags: &Overrides, diagnostics: &mut Diagnostics) -> Option<Self> {
        let storage = match &flags.storage {
            // Reading over SQL shows that the login works.
            _ if !flags.endpoints.is_empty() => Some(Storage::Server),
            Storage::File(path) if !matches!(path.try_exists(), Ok(false)) => Some(flags.storage.clone()),
            _ => None,
        };
        let flags = Overrides { storage: storage.clone().unwrap_or(Storage::File(PathBuf::new())), ..flags.clone() };
        let job = prepare(&[], &named, &flags, MissingSecrets::LeaveUnchecked, Timestamp::now(), diagnostics);
        let (state, problems) = match storage {
            Some(_) if !diagnostics.has_errors() => match read_state(&job, None).await {
                Ok((auth, warnings)) => (Some(auth.state), warnings),
                Err(errors) => (None, errors),
            },
            _ => (None, Vec::new()),
        };
        for problem in problems {
            diagnostics.push(problem);
        }
        (!diagnostics.has_errors()).then_some(Self { named, job, state })
    }

    /// The files for a place in `folder`, where `existing` is declared.
    pub fn manifests(
        &self,
        folder: &Path,
        existing: &Resolved,
        folds_roles: bool,
        diagnostics: &mut Diagnostics,
    ) -> Vec<Source> {
        let import = Import {
            job: &self.job,
            state: self.state.as_ref().unwrap_or(const { &State::new() }),
            overlaps: &BTreeMap::new(),
            resolved: existing,
            declared: &self.named,
            only_undeclared: false,
            folds_roles,
        };
        let mut subfolder = PathBuf::from_iter(&self.named.namespace);
        if folder.join(&subfolder).join("server.yaml").exists() {
            subfolder.push(&self.named.name);
        }
        let up = "../".repeat(subfolder.components().count());
        let file = |(name, text): (&str, String)| Source {
            name: folder.join(&subfolder).join(name).to_string_lossy().into_owned(),
            text: format!("# yaml-language-server: $schema={up}{SCHEMA_FILE}\n{text}").into(),
        };
        import.first_files(diagnostics).into_iter().map(file).collect()
    }

    /// Returns what the user must know of them. `secrets_dir` is `None` for a Vault.
    pub fn keep_secrets(&self, secrets_dir: Option<&Path>, files: &mut Files, diagnostics: &mut Diagnostics) -> String {
        let destination = &self.job.destination;
        if let Some((certificate, key)) = destination.tls.as_ref().and_then(|tls| tls.client.as_ref()) {
            let name = Import::client_secret_name(&self.named);
            if let Some(folder) = secrets_dir {
                files.add_secret(folder, folder.join(&name).join("tls.crt"), certificate);
                files.add_secret(folder, folder.join(&name).join("tls.key"), key);
            } else {
                let help = format!("write it to the store's secret `{name}`, as `tls.crt` and `tls.key`");
                diagnostics.push(Diagnostic::warning(Code::MissingSecret, "the client certificate is not kept", help));
            }
        }
        let login = destination.login.as_ref().filter(|_| !destination.endpoints.is_empty());
        let Some((user, password)) = login.and_then(|login| Some((&login.user, login.password.as_ref()?))) else {
            return String::new();
        };
        let Some(folder) = secrets_dir else {
            // A Vault keeps old versions, so a person's password could not be taken out of it again.
            return format!(
                "The first `apply` logs in as `{user}`. Keep its password in MANTICORE_PASSWORD until then.\n"
            );
        };
        files.add_secret(folder, first_login::password_file(folder, &self.named), password);
        format!("The first `apply` logs in as `{user}`, and then deletes its password from {}.\n", first_login::FOLDER)
    }

    pub fn summary(&self) -> String {
        let users = self.state.iter().flat_map(State::keys).filter(|user| !self.job.desired.ignores(user)).count();
        match self.state {
            Some(_) => format!("Imported {}, and declared a reconciler.\n", crate::render::style::count(users, "user")),
            None => "Declared a reconciler and an example user.\n".to_owned(),
        }
    }
}
