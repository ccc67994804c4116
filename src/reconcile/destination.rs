//! Where the users are: a server's manifest, with the command line's flags over it.

use std::path::PathBuf;
use std::time::Duration;

use super::SavedState;
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Origin};
use crate::manifest::kinds::SecretKeyRef;
use crate::manifest::{Endpoint, Server};
use crate::manticore::Tls;
use crate::secrets::{SecretSource, StoreLocation};

pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub struct Destination {
    pub storage: Storage,
    pub endpoints: Vec<Endpoint>,
    pub resolve_all: bool,
    pub login: Option<Login>,
    pub tls: Option<Tls>,
    /// What clients are told where the manifest has no `connection`. It is the same whatever node a run is for, and
    /// also for a run that talks to none.
    pub client_endpoint: Option<Endpoint>,
    pub client_tls: Option<Tls>,
    /// For connecting, and for each statement.
    pub timeout: Duration,
}

#[derive(Clone, Debug, Default)]
pub enum Storage {
    /// The endpoints, over SQL.
    #[default]
    Server,
    /// An auth file, which the endpoints then reload.
    File(PathBuf),
    /// A saved state, which is only read.
    Dump(SavedState),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Login {
    pub user: Username,
    /// May be absent where a manifest declares the account.
    pub password: Option<Secret>,
    /// It was given for this run. If it is simply wrong, that is an error even where we know a right one.
    pub explicit: bool,
}

/// What the command line puts over the server's manifest.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    pub storage: Storage,
    pub endpoints: Vec<Endpoint>,
    pub resolve_all: bool,
    /// Write the auth file and talk to no endpoint.
    pub no_reload: bool,
    pub user: Option<Username>,
    pub password: Option<Secret>,
    pub tls: TlsFlags,
    pub timeout: Option<Duration>,
    pub prune: bool,
    pub max_drops: Option<usize>,
    pub secrets: Option<StoreLocation>,
}

/// `--tls` and its companions, with their files read.
#[derive(Clone, Debug, Default)]
pub struct TlsFlags {
    pub required: bool,
    pub settings: Tls,
}

impl Destination {
    /// `own_declared` tells whether a manifest declares an account, whose password is then known even without the server's `admin` secret.
    pub fn new(
        server: Option<&Server>,
        flags: &Overrides,
        secrets: &dyn SecretSource,
        is_declared: impl Fn(&Username) -> bool,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let endpoints = match (&flags.storage, server) {
            (Storage::Dump(_), _) => Vec::new(),
            _ if flags.no_reload => Vec::new(),
            (_, Some(server)) if flags.endpoints.is_empty() => server.endpoints.clone(),
            _ => flags.endpoints.clone(),
        };
        let origin = |path: &str| server.map_or_else(Origin::default, |server| server.manifest.origin.field(path));
        let spec = server.map(|server| &server.manifest.spec);
        let namespace = server.and_then(|server| server.manifest.metadata.namespace.as_deref());
        let connects = !endpoints.is_empty();
        let mut secret = |path: &str, name: &str, key: &str, needed: bool| match secrets.get(namespace, name, key) {
            Err(missing) if needed => {
                diagnostics.push(missing.at(origin(path)));
                None
            }
            found => found.ok(),
        };
        let key_of =
            |reference: &SecretKeyRef, default: &str| reference.key.clone().unwrap_or_else(|| default.to_owned());

        let admin = server.and_then(|server| server.admin.as_ref());
        let login = flags.user.as_ref().or(admin).map(|user| {
            let reference =
                spec.and_then(|spec| spec.admin.as_ref()?.password_secret_ref.as_ref()).filter(|_| admin == Some(user));
            let password = flags.password.clone().or_else(|| {
                let reference = reference?;
                secret(
                    "spec.admin.passwordSecretRef",
                    &reference.name,
                    &key_of(reference, "password"),
                    connects && !is_declared(user),
                )
            });
            Login { user: user.clone(), password, explicit: flags.password.is_some() }
        });

        let written = spec.and_then(|spec| spec.tls.as_ref());
        let client_tls = (flags.tls.required || written.is_some()).then(|| {
            let Tls { ca, client, server_name } = flags.tls.settings.clone();
            let ca = ca.or_else(|| {
                let reference = written?.ca_secret_ref.as_ref()?;
                secret("spec.tls.caSecretRef", &reference.name, &key_of(reference, "ca.crt"), connects)
            });
            let client = client.or_else(|| {
                let name = &written?.client_cert_secret_ref.as_ref()?.name;
                let [certificate, key] =
                    ["tls.crt", "tls.key"].map(|key| secret("spec.tls.clientCertSecretRef", name, key, connects));
                certificate.zip(key)
            });
            Tls { ca, client, server_name: server_name.or_else(|| written?.server_name.clone()) }
        });

        if !connects && matches!(flags.storage, Storage::Server) {
            let help = "list `endpoints` in a ManticoreServer, or pass `--endpoint` or `--auth-file`";
            let error = Diagnostic::error(Code::NoTarget, "there is no server to talk to", help);
            diagnostics.push(error.with_operator_help("list the nodes in `endpoints`").at(origin("spec.endpoints")));
        } else if connects && login.is_none() {
            let help = "set `admin` in the ManticoreServer, or pass `--user`";
            let error = Diagnostic::error(Code::NoLogin, "there is no account to log in with", help);
            diagnostics.push(error.with_operator_help("name one in `admin`").at(origin("spec.admin")));
        }
        // An endpoint given for this run is that one node, unless the flag says otherwise.
        let resolve_all = flags.resolve_all
            || (flags.endpoints.is_empty() && spec.and_then(|spec| spec.resolve_all).unwrap_or(false));
        Self {
            storage: flags.storage.clone(),
            client_endpoint: server.and_then(|server| server.endpoints.first()).or(flags.endpoints.first()).cloned(),
            endpoints,
            resolve_all,
            login,
            tls: client_tls.clone().filter(|_| connects),
            client_tls,
            timeout: flags.timeout.unwrap_or(DEFAULT_TIMEOUT),
        }
    }
}
