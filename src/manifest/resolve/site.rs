//! Puts each user of an input under its server.

use std::collections::HashMap;

use super::{Resolved, Server, User};
use crate::manifest::kinds::{Kind, nearest};
use crate::manifest::{Findings, ObjectId, Origin, Severity, suggestion};

/// One server and its users. The server's manifest is optional, since flags can stand in for it.
#[derive(Debug)]
pub struct Site {
    /// The server's name, else the one in its users' `serverRef`, else `default`.
    pub name: String,
    pub namespace: Option<String>,
    pub server: Option<Server>,
    pub users: Vec<User>,
}

impl Default for Site {
    fn default() -> Self {
        Self { name: "default".into(), namespace: None, server: None, users: Vec::new() }
    }
}

impl Site {
    /// `namespace/name`, or the name alone.
    pub fn full_name(&self) -> String {
        self.namespace.as_ref().map_or_else(|| self.name.clone(), |namespace| format!("{namespace}/{}", self.name))
    }

    fn check(&self, findings: &mut Findings) {
        let mut usernames = HashMap::with_capacity(self.users.len());
        let mut secrets = HashMap::with_capacity(self.users.len());
        for user in &self.users {
            let name = &user.username;
            if let Some(first) = usernames.insert(name.folded(), user) {
                let (other, there) = (&first.username, first.username_origin());
                if other == name {
                    findings.error(
                        "duplicate-user",
                        user.username_origin(),
                        format!("user `{name}` is declared twice, also at {there}"),
                        "remove one, or change its username",
                    );
                } else {
                    let message = format!("users `{name}` and `{other}` ({there}) differ only in case");
                    findings.error(
                        "case-twin",
                        user.username_origin(),
                        message,
                        "rename one: the server's DROP USER and REVOKE would hit both",
                    );
                }
            } else if let Some(first) = secrets.insert(&user.manifest.metadata.name, user) {
                let message = format!(
                    "the user at {} has this name too, so outside Kubernetes both keep their credentials in `{}`",
                    first.manifest.origin,
                    user.credentials_name()
                );
                findings.warning(
                    "shared-credentials",
                    user.manifest.origin.field("metadata.name"),
                    message,
                    "rename one to use `--secrets-dir`",
                );
            }
            // Only the operator enforces it: whoever runs `apply` holds the server's own account.
            self.server.iter().for_each(|server| server.check_tenancy(user, Severity::Warning, findings));
            if self.server.as_ref().is_some_and(|server| server.ignores(name)) {
                let message =
                    format!("user `{name}` is declared, but the server's `ignoreUsers` says never to touch it");
                findings.error(
                    "ignored-user",
                    user.username_origin(),
                    message,
                    "remove the user, or narrow `ignoreUsers`",
                );
            }
        }
    }
}

impl Resolved {
    /// The site that `--server` names, as `name` or `namespace/name`. Without one there must be only one.
    pub fn site(&self, wanted: Option<&str>, findings: &mut Findings) -> Option<&Site> {
        let fits = |site: &&Site| wanted.is_none_or(|wanted| site.name == wanted || site.full_name() == wanted);
        let names = || self.sites.iter().map(Site::full_name).collect::<Vec<_>>().join(", ");
        let message = match (self.sites.iter().filter(fits).collect::<Vec<_>>().as_slice(), wanted) {
            ([site], _) => return Some(site),
            ([], Some(wanted)) => format!("the manifests have no server `{wanted}`"),
            _ => "the manifests are for several servers".to_owned(),
        };
        findings.error(
            "unknown-server",
            Origin::default(),
            message,
            format!("pass `--server` with one of: {}", names()),
        );
        None
    }
}

pub(super) fn bind(
    servers: Vec<Server>,
    users: Vec<User>,
    unreadable: &[ObjectId],
    findings: &mut Findings,
) -> Vec<Site> {
    let declared = !servers.is_empty();
    let site = |server: Server| {
        let metadata = &server.manifest.metadata;
        Site {
            name: metadata.name.clone(),
            namespace: metadata.namespace.clone(),
            server: Some(server),
            users: Vec::new(),
        }
    };
    let mut sites: Vec<_> = servers.into_iter().map(site).collect();
    for user in users.iter().filter(|_| !declared) {
        if let (Some(name), namespace) = wanted_by(user)
            && candidates(&sites, user).is_empty()
        {
            sites.push(Site { name: name.to_owned(), namespace: namespace.map(str::to_owned), ..Site::default() });
        }
    }
    if sites.is_empty() {
        sites.push(Site::default());
    }
    for user in users {
        let at = || user.manifest.origin.field("spec.serverRef");
        match (candidates(&sites, &user).as_slice(), wanted_by(&user).0) {
            (&[index], _) => sites[index].users.push(user),
            ([], None) if sites.len() == 1 => sites[0].users.push(user),
            ([], _) if unreadable.iter().any(|id| id.kind == Kind::Server) => {}
            ([], Some(name)) => {
                let others = sites.iter().map(|site| site.name.as_str()).filter(|other| *other != name);
                let help = suggestion(
                    name,
                    others,
                    "add its ManticoreServer to the input, or correct the name or namespace in `serverRef`",
                );
                findings.error("unknown-server", at(), format!("unknown server `{name}`"), help);
            }
            _ => findings.error(
                "unknown-server",
                at(),
                "the user could belong to several servers",
                "name one in `serverRef`, with its namespace",
            ),
        }
    }
    sites.iter().for_each(|site| site.check(findings));
    sites
}

/// The name, if any, and the namespace of the server that a user asks for.
fn wanted_by(user: &User) -> (Option<&str>, Option<&str>) {
    let reference = user.manifest.spec.server_ref.as_ref();
    let namespace = reference.and_then(|reference| reference.namespace.as_deref());
    (reference.map(|reference| reference.name.as_str()), namespace.or(user.manifest.metadata.namespace.as_deref()))
}

fn candidates(sites: &[Site], user: &User) -> Vec<usize> {
    let (name, namespace) = wanted_by(user);
    let named = sites.iter().enumerate().filter(|(_, site)| name.is_none_or(|name| site.name == name));
    nearest(namespace, named.map(|(index, site)| (site.namespace.as_deref(), index)))
}
