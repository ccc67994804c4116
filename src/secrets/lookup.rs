//! Finds the value behind a secret reference.

use std::collections::HashMap;
use std::env::{self, VarError};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use crate::access::Secret;
use crate::diagnostic::{Code, Diagnostic};
use crate::files::{ReadError, read_text};
use crate::manifest::SecretDocument;
use crate::manifest::kinds::nearest;

pub trait SecretSource {
    /// `namespace` is that of the object that holds the reference.
    fn get(&self, namespace: Option<&str>, name: &str, key: &str) -> Result<Secret, Diagnostic>;
}

/// Outside Kubernetes: the input's Secret documents, then the environment, then `--secrets-dir`.
pub struct Lookup<'a> {
    documents: HashMap<&'a str, Vec<&'a SecretDocument>>,
    folder: Option<&'a Path>,
    /// The files read so far. Thousands of users may share one, and all of them get the same value.
    files: Mutex<HashMap<PathBuf, Secret>>,
}

impl<'a> Lookup<'a> {
    pub fn new(secrets: &'a [SecretDocument], folder: Option<&'a Path>) -> Self {
        let mut documents: HashMap<_, Vec<_>> = HashMap::new();
        for secret in secrets {
            documents.entry(secret.name.as_str()).or_default().push(secret);
        }
        Self { documents, folder, files: Mutex::default() }
    }

    fn read_file(&self, path: &Path) -> Result<Secret, ReadError> {
        let files = || self.files.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = files().get(path) {
            return Ok(known.clone());
        }
        let value = Secret::from_line(&read_text(path)?);
        Ok(files().entry(path.to_owned()).or_insert(value).clone())
    }
}

impl SecretSource for Lookup<'_> {
    fn get(&self, namespace: Option<&str>, name: &str, key: &str) -> Result<Secret, Diagnostic> {
        let missing = |cause: &str, help: String| {
            Diagnostic::error(Code::MissingSecret, format!("key `{key}` of secret `{name}` {cause}"), help)
        };
        let named =
            self.documents.get(name).into_iter().flatten().map(|document| (document.namespace.as_deref(), document));
        let values: Vec<_> = nearest(namespace, named)
            .into_iter()
            .filter_map(|document| Some((&document.origin, document.values.get(key)?)))
            .collect();
        if let Some((origin, value)) = values.first() {
            if let Some((other, _)) = values.iter().find(|(_, other)| other != value) {
                return Err(missing(
                    "has two different values",
                    format!("keep one of the Secrets at {origin} and {other}"),
                ));
            }
            return (*value).clone().map_err(|cause| missing(cause, format!("see the Secret at {origin}")));
        }
        let variable = variable_name(name, key);
        match env::var(&variable) {
            Ok(value) => return Ok(Secret::from_line(&value)),
            Err(VarError::NotUnicode(_)) => {
                return Err(missing("is not UTF-8 text", format!("correct the variable {variable}")));
            }
            Err(VarError::NotPresent) => {}
        }
        let path = self.folder.unwrap_or(Path::new("<secrets-dir>")).join(name).join(key);
        match self.folder.map(|_| self.read_file(&path)) {
            Some(Ok(value)) => Ok(value),
            Some(Err(error)) if !error.is_not_found() => {
                Err(missing(&format!("cannot be read: {error}"), format!("check {}", path.display())))
            }
            _ => Err(missing(
                "is missing",
                format!("add the Secret to the input, set {variable}, or write {}", path.display()),
            )),
        }
    }
}

fn variable_name(name: &str, key: &str) -> String {
    let fit = |character: char| if character.is_ascii_alphanumeric() { character.to_ascii_uppercase() } else { '_' };
    format!("MANTICORE_SECRET_{name}_{key}").chars().map(fit).collect()
}
