//! Puts each user of an input under its server.

use std::collections::HashMap;

use super::names::{help_for_repeat, is_file_name};
use super::{Resolved, Server, User};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, ObjectId, Origin, Severity, some_names};
use crate::manifest::kinds::{Kind, nearest};
use crate::manifest::{closest, suggestion};

/// One server and its users. The server's manifest is optional, since flags can stand in for it.
#[derive(Debug)]
pub struct ServerUsers {
    /// The server's name, else the one in its users' `serverRef`, else `default`.
    pub name: String,
    pub namespace: Option<String>,
    pub server: Option<Server>,
    pub users: Vec<User>,
}

impl Default for ServerUsers {
    fn default() -> Self {
        Self { name: "default".into(), namespace: None, server: None, users: Vec::new() }
    }
}

impl ServerUsers {
    /// A server that has no manifest yet, from `--server`.
    pub fn named(full_name: &str) -> Result<Self, Diagnostic> {
        if full_name.contains(':') {
            return Err(address_as_server(full_name));
        }
        let (namespace, name) =
            full_name.split_once('/').map_or((None, full_name), |(first, rest)| (Some(first), rest));
        if !namespace.into_iter().chain([name]).all(is_file_name) {
            let help = "write NAME or NAMESPACE/NAME, with lower-case letters, digits and `-`";
            return Err(Diagnostic::error(Code::InvalidName, format!("`{full_name}` cannot be a server's name"), help));
        }
        Ok(Self { name: name.to_owned(), namespace: namespace.map(str::to_owned), ..Self::default() })
    }

    /// `namespace/name`, or the name alone.
    pub fn full_name(&self) -> String {
        self.namespace.as_ref().map_or_else(|| self.name.clone(), |namespace| format!("{namespace}/{}", self.name))
    }

    fn check(&self, diagnostics: &mut Diagnostics) {
        let mut usernames = HashMap::with_capacity(self.users.len());
        let mut secrets = HashMap::with_capacity(self.users.len());
        for user in &self.users {
            let name = &user.username;
            if let Some(first) = usernames.insert(name.folded(), user) {
                let other = &first.username;
                let there = first.username_origin();
                if other == name {
                    diagnostics.error(
                        Code::DuplicateUser,
                        user.username_origin(),
                        format!("user `{name}` is declared twice, also at {there}"),
                        help_for_repeat("remove one, or change its username", &there, &user.manifest.origin),
                    );
                } else {
                    let message = format!("users `{name}` and `{other}` ({there}) differ only in case");
                    diagnostics.error(
                        Code::CaseTwin,
                        user.username_origin(),
                        message,
                        "rename one: the server's DROP USER and REVOKE would affect both",
                    );
                }
            } else if let Some(first) = secrets.insert(&user.manifest.metadata.name, user) {
                let message = format!(
                    "the user at {} has this name too, so outside Kubernetes both keep their credentials in `{}`",
                    first.manifest.origin,
                    user.credentials_name()
                );
                diagnostics.warning(
                    Code::SharedCredentials,
                    user.manifest.origin.field("metadata.name"),
                    message,
                    "rename one to use `--secrets-dir`",
                );
            }
            // Only the operator enforces it: whoever runs `apply` holds the server's own account.
            if let Some(server) = &self.server {
                server.check_tenancy(user, Severity::Warning, diagnostics);
            }
            if let Some(error) = self.server.as_ref().and_then(|server| server.refusal_of_actions(user)) {
                diagnostics.push(error);
            }
            if let Some(error) = self.server.as_ref().and_then(|server| server.refusal_to_manage(name)) {
                diagnostics.push(error.at(user.username_origin()));
            }
        }
        self.check_alternate_names(&usernames, diagnostics);
        super::connection_secrets_together::check(&self.users, self.server.as_ref(), diagnostics);
    }

    /// `usernames` has every user under its name in lower case.
    fn check_alternate_names(&self, usernames: &HashMap<String, &User>, diagnostics: &mut Diagnostics) {
        for user in &self.users {
            let Some(alternate) = user.alternate_username() else { continue };
            let at = || user.manifest.origin.field("spec.rotationOverlap");
            if let Some(other) = usernames.get(&alternate.folded()) {
                let message = format!(
                    "`rotationOverlap` needs the name `{alternate}`, which the user at {} has",
                    other.username_origin()
                );
                diagnostics.error(Code::DuplicateUser, at(), message, "rename one of the two users");
            }
            if let Some(error) = self.server.as_ref().and_then(|server| server.refusal_to_alternate(&user.username)) {
                diagnostics.push(error.at(at()));
            }
        }
    }
}

impl Resolved {
    /// Whether there are several servers, or one whose namespace sets it apart from others.
    pub fn has_environments(&self) -> bool {
        self.by_server.len() > 1 || self.by_server.iter().any(|server_users| server_users.namespace.is_some())
    }

    /// Help for a namespace that has no server, and is near to one that has.
    pub fn namespace_suggestion(&self, namespace: Option<&str>) -> Option<String> {
        namespace_suggestion(&self.by_server, namespace)
    }

    /// The server that `--server` names, as `name` or `namespace/name`. Without one there must be only one.
    pub fn server_users(&self, wanted: Option<&str>, diagnostics: &mut Diagnostics) -> Option<&ServerUsers> {
        let fits = |server_users: &&ServerUsers| {
            wanted.is_none_or(|wanted| server_users.name == wanted || server_users.full_name() == wanted)
        };
        let names: Vec<_> = self.by_server.iter().map(ServerUsers::full_name).collect();
        if let Some(address) = wanted.filter(|wanted| {
            wanted.contains(':') || (looks_like_host(wanted) && !self.by_server.iter().any(|one| fits(&one)))
        }) {
            diagnostics.push(address_as_server(address));
            return None;
        }
        let message = match (self.by_server.iter().filter(fits).collect::<Vec<_>>().as_slice(), wanted) {
            ([server_users], _) => return Some(server_users),
            ([], Some(wanted)) => format!("the manifests have no server `{wanted}`"),
            _ => "the manifests are for several servers".to_owned(),
        };
        let usual = format!(
            "pass `--server` with one of: {}; `plan`, `apply`, `verify`, `can` and `who-can` also take `--all-servers`",
            names.join(", ")
        );
        let help = match wanted.filter(|_| !self.by_server.iter().any(|one| fits(&one))) {
            Some(wanted) => suggestion(wanted, names.iter().map(String::as_str), usual),
            None => usual,
        };
        diagnostics.error(Code::UnknownServer, Origin::default(), message, help);
        None
    }

    /// An unknown role is reported where it is named, and the mistake may be in the role's own namespace.
    pub(super) fn note_misplaced_roles(&self, diagnostics: &mut Diagnostics) {
        if !diagnostics.iter().any(|diagnostic| diagnostic.code == Code::UnknownRole) {
            return;
        }
        for role in self.roles.iter() {
            let (metadata, origin) = (&role.manifest.metadata, &role.manifest.origin);
            if let Some(help) = self.namespace_suggestion(metadata.namespace.as_deref()) {
                let message = format!("role `{}` is in a namespace that has no server", metadata.name);
                diagnostics.add(Severity::Note, Code::UnusedRole, origin.field("metadata.namespace"), message, help);
            }
        }
    }
}

fn namespace_suggestion(by_server: &[ServerUsers], namespace: Option<&str>) -> Option<String> {
    let known = || by_server.iter().filter_map(|server_users| server_users.namespace.as_deref());
    let unknown = namespace.filter(|namespace| known().all(|other| other != *namespace))?;
    closest(unknown, known()).map(|near| format!("did you mean the namespace `{near}`?"))
}

/// For a user that asks for a server in a namespace where there is none such.
fn not_in_namespace(by_server: &[ServerUsers], user: &User, namespace: &str) -> Diagnostic {
    let reference = user.manifest.spec.server_ref.as_ref();
    let is_in_reference = reference.is_some_and(|reference| reference.namespace.is_some());
    let field = if is_in_reference { "spec.serverRef.namespace" } else { "metadata.namespace" };
    let name = reference.map(|reference| format!(" `{}`", reference.name)).unwrap_or_default();
    let help = namespace_suggestion(by_server, Some(namespace)).unwrap_or_else(|| {
        let servers = some_names(by_server.iter().map(ServerUsers::full_name), 10);
        format!("correct the namespace, or name the server's in `serverRef`; the servers are {servers}")
    });
    Diagnostic::error(Code::UnknownServer, format!("namespace `{namespace}` has no server{name}"), help)
        .at(user.manifest.origin.field(field))
}

fn looks_like_host(text: &str) -> bool {
    text == "localhost" || text.parse::<std::net::IpAddr>().is_ok()
}

fn address_as_server(address: &str) -> Diagnostic {
    // A URL is not repeated, since it may hold a password.
    let example = if address.contains(['@', '/']) { "HOST:PORT" } else { address };
    let message = "`--server` takes the name of a ManticoreServer, and this is an address";
    Diagnostic::error(Code::UnknownServer, message, format!("pass it as `--endpoint {example}`"))
}

pub(super) fn assign_to_servers(
    servers: Vec<Server>,
    mut users: Vec<User>,
    unreadable: &[ObjectId],
    diagnostics: &mut Diagnostics,
) -> Vec<ServerUsers> {
    let declared = !servers.is_empty();
    let server_users = |server: Server| {
        let metadata = &server.manifest.metadata;
        ServerUsers {
            name: metadata.name.clone(),
            namespace: metadata.namespace.clone(),
            server: Some(server),
            users: Vec::new(),
        }
    };
    let mut by_server: Vec<_> = servers.into_iter().map(server_users).collect();
    for user in users.iter().filter(|_| !declared) {
        if let (Some(name), namespace) = wanted_by(user)
            && candidates(&by_server, user).is_empty()
        {
            by_server.push(ServerUsers {
                name: name.to_owned(),
                namespace: namespace.map(str::to_owned),
                ..ServerUsers::default()
            });
        }
    }
    if by_server.is_empty() {
        by_server.push(ServerUsers::default());
    }
    // Usually all belong to one server, which then takes the list as it is.
    if by_server.len() == 1 && users.iter().all(|user| candidates(&by_server, user) == [0]) {
        by_server[0].users = std::mem::take(&mut users);
    }
    for user in users {
        let at = || user.manifest.origin.field("spec.serverRef");
        match (candidates(&by_server, &user).as_slice(), wanted_by(&user).0) {
            (&[index], _) => by_server[index].users.push(user),
            ([], None) if by_server.len() == 1 => by_server[0].users.push(user),
            ([], _) if unreadable.iter().any(|id| id.kind == Kind::Server) => {}
            ([], name)
                if name.is_none_or(|name| by_server.iter().any(|server_users| server_users.name == name))
                    && let Some(namespace) = wanted_by(&user).1 =>
            {
                diagnostics.push(not_in_namespace(&by_server, &user, namespace));
            }
            ([], Some(name)) => {
                let others = by_server.iter().map(|server_users| server_users.name.as_str());
                let help = suggestion(
                    name,
                    others,
                    "add its ManticoreServer to the input, or correct the name or namespace in `serverRef`",
                );
                diagnostics.error(Code::UnknownServer, at(), format!("unknown server `{name}`"), help);
            }
            _ => diagnostics.error(
                Code::UnknownServer,
                at(),
                "the user could belong to several servers",
                "name one in `serverRef`, with its namespace",
            ),
        }
    }
    for server_users in &by_server {
        server_users.check(diagnostics);
    }
    by_server
}

/// The name, if any, and the namespace of the server that a user asks for.
fn wanted_by(user: &User) -> (Option<&str>, Option<&str>) {
    let reference = user.manifest.spec.server_ref.as_ref();
    let namespace = reference.and_then(|reference| reference.namespace.as_deref());
    (reference.map(|reference| reference.name.as_str()), namespace.or(user.manifest.metadata.namespace.as_deref()))
}

fn candidates(by_server: &[ServerUsers], user: &User) -> Vec<usize> {
    let (name, namespace) = wanted_by(user);
    let named =
        by_server.iter().enumerate().filter(|(_, server_users)| name.is_none_or(|name| server_users.name == name));
    nearest(namespace, named.map(|(index, server_users)| (server_users.namespace.as_deref(), index)))
}
