//! The manifests that `init` writes: an import, with an account for our own changes.

use std::collections::HashSet;

use super::yaml::{Connection, header, server_spec, user_header};
use super::{Import, Imported, names};
use crate::diagnostic::Diagnostics;
use crate::manifest::ServerUsers;
use crate::manifest::kinds::FIRST_LOGIN;
use crate::manifest::yaml::scalar;

impl Import<'_> {
    /// Each file's name and text. Where there is no user to import, there is one as an example.
    pub fn first_files(&self, diagnostics: &mut Diagnostics) -> Vec<(&'static str, String)> {
        let Imported { roles, mut users, ignored, object_names } = self.users_and_roles(diagnostics);
        let mut taken: HashSet<String> = names::taken(self.resolved, self.declared).map(str::to_owned).collect();
        taken.extend(object_names.into_iter().chain(self.state.keys().map(|user| user.folded())));
        let mut user = |base: &str, action: &str, target: &str| {
            let name = names::take_free(base, &mut taken);
            let permissions = format!("  permissions:\n    - actions: [{action}]\n      targets: [{target}]\n");
            (user_header(&name, self.declared) + &permissions, name)
        };
        let (reconciler, reconciler_name) = user("reconciler", "admin", "\"*\"");
        if self.state.is_empty() {
            users = "# An example. Its password is generated and stored at the first `apply`.\n".to_owned();
            users += &user("app", "read", "products").0;
        }
        let comment = "# The account that makes our changes. Nobody else uses it, so that `audit` can tell people's changes from ours.";
        let server = format!("{}---\n{comment}\n{reconciler}", self.first_server(&reconciler_name, &ignored));
        let files = [("server.yaml", server), ("roles.yaml", roles), ("users.yaml", users)];
        files.into_iter().filter(|(_, text)| !text.is_empty()).collect()
    }

    pub fn client_secret_name(server: &ServerUsers) -> String {
        format!("{}-client", names::slug(&server.full_name(), "server"))
    }

    fn first_server(&self, reconciler: &str, ignored: &[String]) -> String {
        let destination = &self.job.destination;
        let namespace = self.declared.namespace.as_deref();
        let annotation = match destination.login.as_ref().filter(|_| !destination.endpoints.is_empty()) {
            Some(login) => format!(
                "  annotations:\n    # Who logs in until the first `apply` has created the reconciler.\n    {FIRST_LOGIN}: {}\n",
                scalar(login.user.as_str())
            ),
            None => String::new(),
        };
        let ca_name = format!("{}-ca", names::slug(&self.declared.full_name(), "server"));
        let tls = destination.tls.as_ref();
        let ca = tls.and_then(|tls| tls.ca.as_ref()).map(|ca| certificates_in(ca.expose()));
        let client = tls.and_then(|tls| tls.client.as_ref()).map(|_| Self::client_secret_name(self.declared));
        let connection = Connection {
            admin: Some(reconciler),
            ca_secret: ca.as_ref().map(|_| ca_name.as_str()),
            client_secret: client.as_deref(),
        };
        let mut text = header("ManticoreServer", &self.declared.name, namespace) + &annotation + "spec:\n";
        if destination.endpoints.is_empty() {
            text += "  # endpoints: [\"127.0.0.1:9306\"]\n";
        }
        text += &server_spec(self.job, &connection, ignored);
        if let Some(certificates) = ca {
            let namespace = namespace.map(|name| format!("  namespace: {}\n", scalar(name))).unwrap_or_default();
            text += &format!(
                "---\n# These certificates are public.\napiVersion: v1\nkind: Secret\nmetadata:\n  name: {}\n{namespace}\
                 stringData:\n  ca.crt: |\n{certificates}",
                scalar(&ca_name)
            );
        }
        text
    }
}

/// As the lines of a YAML block. A PEM file may hold a private key too, which must not be committed.
fn certificates_in(pem: &str) -> String {
    let mut is_inside = false;
    let mut text = String::new();
    for line in pem.lines().map(str::trim) {
        is_inside |= line == "-----BEGIN CERTIFICATE-----";
        if is_inside {
            text += &format!("    {line}\n");
        }
        is_inside &= !line.starts_with("-----END");
    }
    text
}
