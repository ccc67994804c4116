//! Finds the value behind a secret reference.

use std::collections::{BTreeSet, HashMap};
use std::env::{self, VarError};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tokio::runtime::Handle;
use tokio::task::block_in_place;

use super::{Keys, StoreError, StoreLocation, Vault};
use crate::access::Secret;
use crate::diagnostic::{Code, Diagnostic};
use crate::files::{ReadError, read_text};
use crate::manifest::SecretDocument;
use crate::manifest::kinds::nearest;

pub trait SecretSource {
    /// `namespace` is that of the object that holds the reference.
    fn get(&self, namespace: Option<&str>, name: &str, key: &str) -> Result<Secret, Diagnostic>;
}

/// Outside Kubernetes: the input's Secret documents, then the environment, then the folder or the Vault.
pub struct Lookup<'a> {
    all: &'a [SecretDocument],
    documents: HashMap<&'a str, Vec<&'a SecretDocument>>,
    location: Option<&'a StoreLocation>,
    /// The files read so far. Thousands of users may share one, and all of them get the same value.
    files: Mutex<HashMap<PathBuf, Secret>>,
    /// The same for a Vault's secrets, by name.
    fetched: Mutex<HashMap<String, Result<Keys, StoreError>>>,
    runtime: Option<Handle>,
}

impl<'a> Lookup<'a> {
    pub fn new(secrets: &'a [SecretDocument], location: Option<&'a StoreLocation>) -> Self {
        let mut documents: HashMap<_, Vec<_>> = HashMap::new();
        for secret in secrets {
            documents.entry(secret.name.as_str()).or_default().push(secret);
        }
        let runtime = Handle::try_current().ok();
        Self { all: secrets, documents, location, files: Mutex::default(), fetched: Mutex::default(), runtime }
    }

    /// Reads from a Vault, in parallel, the secrets that these references will need. Each is a namespace, name and key.
    pub fn prefetch<'b>(&self, references: impl Iterator<Item = (Option<&'b str>, &'b str, &'b str)>) {
        let Some(StoreLocation::Vault(vault)) = self.location else { return };
        let needed = references.filter(|(namespace, name, key)| self.given(*namespace, name, key).is_none());
        self.fetch(vault, needed.map(|(_, name, _)| name).collect());
    }

    /// It blocks, as reading a file does.
    fn fetch(&self, vault: &Vault, names: BTreeSet<&str>) {
        let mut fetched = self.fetched.lock().unwrap_or_else(PoisonError::into_inner);
        let names = Vec::from_iter(names.into_iter().filter(|name| !fetched.contains_key(*name)).map(str::to_owned));
        if let Some(runtime) = self.runtime.as_ref().filter(|_| !names.is_empty()) {
            let secrets = block_in_place(|| runtime.block_on(vault.read_keys(names.clone())));
            fetched.extend(names.into_iter().zip(secrets));
        }
    }

    fn read_vault(&self, vault: &Vault, name: &str, key: &str) -> Result<Option<Secret>, StoreError> {
        self.fetch(vault, BTreeSet::from([name]));
        match self.fetched.lock().unwrap_or_else(PoisonError::into_inner).get(name) {
            Some(Ok(keys)) => Ok(keys.get(key).map(|value| Secret::from_line(value.expose()))),
            Some(Err(error)) => Err(error.clone()),
            None => Err(StoreError::Failed(format!("{} was not read", vault.url()))),
        }
    }

    fn read_file(&self, path: &Path) -> Result<Secret, ReadError> {
        let files = || self.files.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = files().get(path) {
            return Ok(known.clone());
        }
        let value = Secret::from_line(&read_text(path)?);
        Ok(files().entry(path.to_owned()).or_insert(value).clone())
    }

    /// What the input or the environment has. An encrypted Secret gives way to its decrypted copy, which is piped in
    /// while the file stays among the manifests.
    fn given(&self, namespace: Option<&str>, name: &str, key: &str) -> Option<Result<Secret, Diagnostic>> {
        let missing = |cause: &str, help: String| Some(Err(missing(name, key, cause, help)));
        let named =
            self.documents.get(name).into_iter().flatten().map(|document| (document.namespace.as_deref(), document));
        let (encrypted, values): (Vec<_>, Vec<_>) = nearest(namespace, named)
            .into_iter()
            .filter_map(|document| Some((&document.origin, document.values.get(key)?)))
            .partition(|(_, value)| **value == Err(SecretDocument::ENCRYPTED));
        if let Some((origin, value)) = values.first().or(encrypted.first()) {
            if let Some((other, _)) = values.iter().find(|(_, other)| other != value) {
                return missing("has two different values", format!("keep one of the Secrets at {origin} and {other}"));
            }
            return match value {
                Ok(value) => Some(Ok(value.clone())),
                Err(cause) => missing(cause, format!("see the Secret at {origin}")),
            };
        }
        let variable = variable_name(name, key);
        match env::var(&variable) {
            Ok(value) => Some(Ok(Secret::from_line(&value))),
            Err(VarError::NotUnicode(_)) => missing("is not UTF-8 text", format!("correct the variable {variable}")),
            Err(VarError::NotPresent) => None,
        }
    }
}

impl SecretSource for Lookup<'_> {
    fn get(&self, namespace: Option<&str>, name: &str, key: &str) -> Result<Secret, Diagnostic> {
        if let Some(given) = self.given(namespace, name, key) {
            return given;
        }
        let place = match self.location {
            None => format!("<secrets-dir>/{name}/{key}"),
            Some(StoreLocation::Vault(vault)) => match self.read_vault(vault, name, key)? {
                Some(value) => return Ok(value),
                None => format!("that key to {}/{name}", vault.url()),
            },
            Some(StoreLocation::Folder(folder)) => {
                let path = folder.path().join(name).join(key);
                match self.read_file(&path) {
                    Ok(value) => return Ok(value),
                    Err(error) if error.is_not_found() => path.display().to_string(),
                    Err(error) => {
                        let help = format!("check {}", path.display());
                        return Err(missing(name, key, &format!("cannot be read: {error}"), help));
                    }
                }
            }
        };
        let mut help = format!("add the Secret to the input, set {}, or write {place}", variable_name(name, key));
        if let Some(hidden) = self.all.iter().find(|document| document.may_hide(key)) {
            help += &format!("; the one at {} {}", hidden.origin, SecretDocument::ENCRYPTED);
        }
        Err(missing(name, key, "is missing", help))
    }
}

fn missing(name: &str, key: &str, cause: &str, help: String) -> Diagnostic {
    Diagnostic::error(Code::MissingSecret, format!("key `{key}` of secret `{name}` {cause}"), help)
}

fn variable_name(name: &str, key: &str) -> String {
    let fit = |character: char| if character.is_ascii_alphanumeric() { character.to_ascii_uppercase() } else { '_' };
    format!("MANTICORE_SECRET_{name}_{key}").chars().map(fit).collect()
}
