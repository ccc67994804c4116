//! `.manticore-auth.yaml`, which gives defaults for flags.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use walkdir::{DirEntry, WalkDir};

use super::Source;
use super::shape::{Checker, Shape};
use super::source::{is_manifest_name, is_searched};
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::yaml::{Data, Document};

pub const DEFAULTS_FILE: &str = ".manticore-auth.yaml";

/// Where the file is. Both paths are relative to the working folder.
pub struct DefaultsFile {
    folder: PathBuf,
    /// The repository's root, or outside a repository the working folder.
    root: PathBuf,
}

/// What the file says, with its paths made relative to the working folder.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Defaults {
    pub manifests: Vec<PathBuf>,
    pub server: Option<String>,
    pub auth_file: Option<PathBuf>,
    pub secrets_dir: Option<PathBuf>,
    pub secrets_store: Option<String>,
    #[serde(skip)]
    pub origin: Origin,
}

impl DefaultsFile {
    /// The nearest one. Outside a repository no folder above is searched, since it may be anybody's, as `/tmp` is.
    pub fn find() -> Option<Self> {
        let depth = repository_depth().unwrap_or(0);
        let up = |steps| std::iter::repeat_n(Component::ParentDir, steps).collect::<PathBuf>();
        let mut candidates = (0..=depth).map(|steps| Self { folder: up(steps), root: up(depth) });
        candidates.find(|file| file.path().symlink_metadata().is_ok())
    }

    /// For a file that has yet to be written.
    pub fn in_working_folder() -> Self {
        Self { folder: PathBuf::new(), root: PathBuf::new() }
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join(DEFAULTS_FILE)
    }

    pub fn is_in_working_folder(&self) -> bool {
        self.folder.as_os_str().is_empty()
    }

    /// `None` after an error.
    pub fn read(&self, diagnostics: &mut Diagnostics) -> Option<Defaults> {
        let path = self.path();
        if !self.is_inside_repository(&path) || !path.is_file() {
            let message = format!("{} is not a file inside the repository", path.display());
            let origin = Origin::at_file(&path.to_string_lossy());
            diagnostics.error(Code::UnreadableFile, origin, message, "put a plain file in its place, or remove it");
            return None;
        }
        self.parse(Source::read_all(&[path], diagnostics).first()?, diagnostics)
    }

    /// `source` is this file, in any revision. `None` after an error.
    pub fn parse(&self, source: &Source, diagnostics: &mut Diagnostics) -> Option<Defaults> {
        let mut own = Diagnostics::default();
        let mut defaults = deserialise(source, &mut own);
        self.check(&defaults, &mut own);
        // Its warnings would be about Kubernetes, which never reads this file.
        if own.has_errors() {
            diagnostics.append(own);
            return None;
        }
        for path in defaults.manifests.iter_mut().chain(&mut defaults.auth_file).chain(&mut defaults.secrets_dir) {
            *path = self.folder.join(&*path);
        }
        Some(defaults)
    }

    /// For a command that is about to read the file's manifests. A folder is searched through its links.
    pub fn check_links(&self, defaults: &Defaults, diagnostics: &mut Diagnostics) {
        let leads_out = |entry: &DirEntry| {
            entry.path_is_symlink()
                && (entry.file_type().is_dir() || is_manifest_name(&entry.file_name().to_string_lossy()))
                && !self.is_inside_repository(entry.path())
        };
        for (index, path) in defaults.manifests.iter().enumerate() {
            let entries = WalkDir::new(path).follow_links(true).into_iter().filter_entry(is_searched);
            if let Some(link) = entries.flatten().find(leads_out) {
                let message = format!("the link {} leads out of the repository", link.path().display());
                let help = "remove it, and pass manifests from anywhere else with `-f`";
                let origin = defaults.origin.field(format!("manifests[{index}]"));
                diagnostics.error(Code::UnreadableFile, origin, message, help);
            }
        }
    }

    /// No message quotes a value, which may be an address with a password in it.
    fn check(&self, defaults: &Defaults, diagnostics: &mut Diagnostics) {
        let mut refuse = |code, field: &str, cause: &str, help: &str| {
            diagnostics.error(code, defaults.origin.field(field), format!("`{field}` {cause}"), help);
        };
        for (index, path) in defaults.manifests.iter().enumerate() {
            if !is_plain_path(path) || path.is_absolute() || !self.is_inside_repository(&self.folder.join(path)) {
                let help = "write it relative to this file, and pass manifests from anywhere else with `-f`";
                let field = format!("manifests[{index}]");
                refuse(Code::UnknownValue, &field, "is not a path inside the repository", help);
            }
        }
        for (field, path) in [("authFile", &defaults.auth_file), ("secretsDir", &defaults.secrets_dir)] {
            if path.as_deref().is_some_and(|path| !is_plain_path(path)) {
                let help =
                    "write it relative to this file or from `/`, without `~` or `$`; a Vault goes in `secretsStore`";
                refuse(Code::UnknownValue, field, "is not a path", help);
            }
        }
        if defaults.server.as_ref().is_some_and(|name| name.is_empty() || name.contains([':', '@'])) {
            let help = "write NAME or NAMESPACE/NAME; addresses go in the ManticoreServer's `endpoints`";
            refuse(Code::InvalidName, "server", "is not the name of a ManticoreServer", help);
        }
        if defaults.secrets_dir.is_some() && defaults.secrets_store.is_some() {
            refuse(Code::ConflictingFields, "secretsStore", "takes the place of `secretsDir`", "remove one of them");
        }
        for (field, is_set) in [("server", defaults.server.is_some()), ("authFile", defaults.auth_file.is_some())] {
            if is_set && defaults.manifests.is_empty() {
                refuse(Code::MissingField, field, "is used only with `manifests`", "add `manifests: [FOLDER]`");
            }
        }
    }

    /// A pull request writes this file, so neither `..` nor a link may lead a review out of the checkout.
    fn is_inside_repository(&self, path: &Path) -> bool {
        let real = |path: &Path| Path::new(".").join(path).canonicalize().ok();
        let existing = path.ancestors().find(|part| part.symlink_metadata().is_ok()).unwrap_or(Path::new(""));
        let rest = path.strip_prefix(existing).unwrap_or(path);
        rest.components().all(|part| part != Component::ParentDir)
            && real(existing).zip(real(&self.root)).is_some_and(|(path, root)| path.starts_with(root))
    }
}

/// How many folders above the working folder the root of its git repository is.
pub fn repository_depth() -> Option<usize> {
    std::env::current_dir().ok()?.ancestors().position(|folder| folder.join(".git").exists())
}

/// False for what only a shell or a flag would understand. It must not become a folder full of secrets.
fn is_plain_path(path: &Path) -> bool {
    let text = path.to_string_lossy();
    let is_url = text.contains(":/") || text.starts_with("vault:");
    !(text.is_empty() || text == "-" || text.starts_with(['~', '$']) || is_url || text.contains(char::is_control))
}

fn deserialise(source: &Source, diagnostics: &mut Diagnostics) -> Defaults {
    let texts = ["server", "authFile", "secretsDir", "secretsStore"].map(|key| (key.to_owned(), Shape::Text));
    let manifests = ("manifests".to_owned(), Shape::List { item: Box::new(Shape::Text), may_be_empty: false });
    let shape = Shape::Object { fields: [manifests].into_iter().chain(texts).collect(), required: Vec::new() };
    let mut defaults = None;
    for document in Document::split(&source.name, &source.text).into_iter().map(Arc::new) {
        let origin = Origin::in_document(document.clone(), "");
        match document.parse(true) {
            Err((location, error)) => {
                let message = format!("this is not valid YAML: {}", error.message);
                diagnostics.error(Code::YamlSyntax, Origin::at_location(location), message, error.help);
            }
            Ok(Some(node)) if !matches!(node.data, Data::Null) => {
                let value = Checker::new(&document, &origin, diagnostics).check(&node, &shape).ok().flatten();
                let written = value.and_then(|value| serde_json::from_value(value).ok()).unwrap_or_default();
                if defaults.replace(Defaults { origin: origin.clone(), ..written }).is_some() {
                    diagnostics.error(Code::RepeatedKey, origin, "this is a second document", "remove the `---`");
                }
            }
            Ok(_) => {}
        }
    }
    defaults.unwrap_or_default()
}
