//! Flags that several commands share, and the job that they describe.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use clap::{Args, ValueHint};
use jiff::Timestamp;

use crate::access::{Secret, Username};
use crate::diagnostic::Diagnostic;
use crate::files::read_text;
use crate::manifest::{parse_duration, parse_time};
use crate::manticore::Tls;
use crate::reconcile::{DEFAULT_TIMEOUT, Overrides, SavedState, Storage, Subset, TlsFlags};
use crate::secrets::{Environment, Folder, Store, StoreLocation, Vault, VaultUrl};

#[derive(Args)]
pub(super) struct Input {
    /// Manifests: a file, a folder, or `-` for standard input. Can be repeated [default: from .manticore-auth.yaml]
    #[arg(short, long = "filename", alias = "file", value_name = "PATH", required = true, value_hint = ValueHint::AnyPath)]
    pub files: Vec<PathBuf>,
}

/// For commands that work without manifests too.
#[derive(Args)]
pub(super) struct OptionalInput {
    /// Manifests: a file, a folder, or `-` for standard input. Can be repeated [default: from .manticore-auth.yaml]
    #[arg(short, long = "filename", alias = "file", value_name = "PATH", value_hint = ValueHint::AnyPath)]
    pub files: Vec<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Target (overrides the manifests' ManticoreServer)")]
pub(super) struct DestinationFlags {
    /// Which server of the manifests, as NAME or NAMESPACE/NAME
    #[arg(long, value_name = "NAME")]
    pub server: Option<String>,
    /// The defaults file has chosen it.
    #[arg(long, hide = true)]
    pub server_from_defaults: bool,
    /// A node's MySQL listener. Can be repeated
    #[arg(long = "endpoint", value_name = "HOST:PORT")]
    pub endpoints: Vec<String>,
    /// Treat every address that an endpoint's name resolves to as a node
    #[arg(long)]
    resolve_all: bool,
    /// The account to log in with. Its password comes from MANTICORE_PASSWORD or --password-file
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// A file that holds the account's password
    #[arg(long, value_name = "PATH")]
    password_file: Option<PathBuf>,
    /// The server's auth file, to be used instead of SQL. Endpoints are told to reload it
    #[arg(long, value_name = "PATH")]
    pub auth_file: Option<PathBuf>,
    /// With --auth-file: do not contact any endpoint, as before the server's first start
    #[arg(long, requires = "auth_file", conflicts_with = "endpoints")]
    no_reload: bool,
    /// A folder of secrets, as <name>/<key>. Users' credentials are kept there too
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub secrets_dir: Option<PathBuf>,
    /// Instead of --secrets-dir: vault://MOUNT/PATH, in Vault or OpenBao. VAULT_ADDR and VAULT_TOKEN lead there
    #[arg(long, value_name = "URL", conflicts_with = "secrets_dir")]
    pub secrets_store: Option<String>,
    /// One for the whole run, whatever the number of its servers and passes.
    #[arg(skip)]
    location: OnceLock<Option<StoreLocation>>,
    /// The time allowed for connecting and for each statement [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Require TLS, verified against the system's CAs. Each --tls-* flag implies it
    #[arg(long)]
    tls: bool,
    /// The CA certificates to trust instead, in PEM
    #[arg(long, value_name = "PATH")]
    tls_ca: Option<PathBuf>,
    /// A client certificate, in PEM
    #[arg(long, value_name = "PATH", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The client certificate's key, in PEM
    #[arg(long, value_name = "PATH", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The name that the server's certificate must have
    #[arg(long, value_name = "NAME")]
    tls_server_name: Option<String>,
}

/// For commands that only read their target.
#[derive(Args)]
#[command(next_help_heading = "Target (overrides the manifests' ManticoreServer)")]
pub(super) struct StateFlag {
    /// A saved dump to read instead of a server
    #[arg(long, value_name = "FILE", conflicts_with_all = ["endpoints", "auth_file"])]
    pub state: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Target (overrides the manifests' ManticoreServer)")]
pub(super) struct PruneFlags {
    /// Drop users that nothing declares
    #[arg(long)]
    prune: bool,
    /// Refuse a plan that drops more users [default: 10]
    #[arg(long, value_name = "N")]
    max_drops: Option<usize>,
}

#[derive(Args)]
pub(super) struct SubsetFlags {
    /// Only this user, by its name on the server. No other user's secret is needed. Can be repeated
    #[arg(long, value_name = "USER", conflicts_with = "prune")]
    only: Vec<String>,
    /// Only the changes that take access away. They need no user's secret, and no other problem holds them back
    #[arg(long, conflicts_with = "reset_salts")]
    losses_only: bool,
}

impl SubsetFlags {
    pub(super) fn get(&self) -> Subset {
        Subset { users: self.only.clone(), losses_only: self.losses_only }
    }
}

#[derive(Args)]
pub(super) struct MomentFlag {
    /// Use this as the current time, such as 2027-03-12T02:00:00Z
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    pub at: Option<Timestamp>,
}

impl MomentFlag {
    pub(super) fn get(&self) -> Timestamp {
        self.at.unwrap_or_else(Timestamp::now)
    }
}

fn parse_moment(text: &str) -> Result<Timestamp, String> {
    parse_time(text).map_err(|cause| format!("it {cause}; write it as 2027-03-12T02:00:00Z"))
}

impl DestinationFlags {
    /// Reads the files that the flags name.
    pub(super) fn overrides(&self) -> Result<Overrides, Diagnostic> {
        // Parsed here, since the argument parser would quote a URL with its password.
        let endpoints = self.endpoints.iter().map(|text| {
            text.parse().map_err(|cause| {
                Diagnostic::of_command(format!("--endpoint: {cause}"), "write it as search-0.search:9306")
            })
        });
        let user = self.user.as_deref().map(|name| {
            Username::new(name)
                .ok_or_else(|| Diagnostic::of_command("--user is empty", "name an account that has `admin`"))
        });
        let from_variable = || {
            std::env::var("MANTICORE_PASSWORD")
                .ok()
                .filter(|password| !password.is_empty())
                .map(|password| Secret::from_line(&password))
        };
        let settings = Tls {
            ca: secret_file(self.tls_ca.as_deref())?,
            client: secret_file(self.tls_cert.as_deref())?.zip(secret_file(self.tls_key.as_deref())?),
            server_name: self.tls_server_name.clone(),
        };
        Ok(Overrides {
            storage: self.auth_file.clone().map_or(Storage::Server, Storage::File),
            endpoints: endpoints.collect::<Result<_, _>>()?,
            resolve_all: self.resolve_all,
            no_reload: self.no_reload,
            user: user.transpose()?,
            password: secret_file(self.password_file.as_deref())?.or_else(from_variable),
            tls: TlsFlags {
                required: self.tls
                    || settings.ca.is_some()
                    || settings.client.is_some()
                    || settings.server_name.is_some(),
                settings,
            },
            timeout: self.timeout,
            secrets: self.location()?.cloned(),
            ..Overrides::default()
        })
    }

    /// Where secrets are read from.
    pub(super) fn secret_files(&self) -> Vec<PathBuf> {
        let paths = [&self.secrets_dir, &self.password_file, &self.tls_ca, &self.tls_cert, &self.tls_key];
        paths.into_iter().flatten().cloned().collect()
    }

    pub(super) fn store(&self) -> Result<Option<Box<dyn Store>>, Diagnostic> {
        Ok(self.location()?.map(StoreLocation::store))
    }

    fn location(&self) -> Result<Option<&StoreLocation>, Diagnostic> {
        // Its passwords would go to a new folder called `vault:`, and not to the store.
        if self.secrets_dir.as_deref().is_some_and(|path| is_url(path) && !path.is_dir()) {
            let help = "name a folder, or pass `--secrets-store vault://MOUNT/PATH`";
            return Err(Diagnostic::of_command("--secrets-dir: it is a URL, and not a folder", help));
        }
        let vault =
            self.secrets_store.as_deref().map(|url| vault_at("--secrets-store", url, self.timeout)).transpose()?;
        let folder = || Some(StoreLocation::Folder(Folder::new(self.secrets_dir.clone()?)));
        Ok(self.location.get_or_init(|| vault.or_else(folder)).as_ref())
    }
}

/// Also one with a slip in it, such as `vault:/secret/manticore`.
pub(super) fn is_url(path: &Path) -> bool {
    let Some((scheme, rest)) = path.to_str().and_then(|text| text.split_once(':')) else { return false };
    scheme == "vault" || (!scheme.contains('/') && rest.starts_with('/'))
}

/// Parsed here, since the argument parser would quote a URL with a token in it.
pub(super) fn vault_at(flag: &str, url: &str, timeout: Option<Duration>) -> Result<StoreLocation, Diagnostic> {
    let url = url.parse::<VaultUrl>().map_err(|cause| {
        Diagnostic::of_command(
            format!("{flag}: {cause}"),
            "write it as vault://MOUNT/PATH, such as vault://secret/manticore",
        )
    })?;
    Ok(StoreLocation::Vault(Vault::new(url, Environment::of_process(), timeout.unwrap_or(DEFAULT_TIMEOUT))))
}

impl StateFlag {
    pub(super) fn over(&self, overrides: Overrides) -> Overrides {
        let saved = self.state.as_deref().map(SavedState::start_reading);
        Overrides { storage: saved.map_or(overrides.storage, Storage::Dump), ..overrides }
    }
}

impl PruneFlags {
    pub(super) fn over(&self, overrides: Overrides) -> Overrides {
        Overrides { prune: self.prune, max_drops: self.max_drops, ..overrides }
    }
}

fn secret_file(path: Option<&Path>) -> Result<Option<Secret>, Diagnostic> {
    let read = |path: &Path| {
        read_text(path).map_err(|error| {
            Diagnostic::of_command(
                format!("cannot read {}: {error}", path.display()),
                "check the path and its permissions",
            )
        })
    };
    Ok(path.map(read).transpose()?.map(|text| Secret::from_line(&text)))
}
