//! The checks of connection Secrets that take the other users and the server.

use std::collections::HashMap;

use super::connection_secret::{self, check_templates};
use super::{Server, User};
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::template::Variable;

pub(super) fn check(users: &[User], server: Option<&Server>, diagnostics: &mut Diagnostics) {
    let with_secrets = || users.iter().filter_map(|user| Some((user, user.manifest.spec.connection_secret.as_ref()?)));
    if with_secrets().next().is_none() {
        return;
    }
    let namespace = |user: &'_ User| user.manifest.metadata.namespace.clone();
    let mut owners: HashMap<_, _> =
        users.iter().map(|user| ((namespace(user), user.credentials_name()), user)).collect();
    let spec = server.map(|server| &server.manifest.spec);
    let has_http_port =
        spec.is_some_and(|spec| spec.connection.as_ref().is_some_and(|given| given.http_port.is_some()));
    for (user, secret) in with_secrets() {
        let other = owners.insert((namespace(user), secret.name.clone()), user);
        if let Some(other) = other.filter(|other| other.username != user.username) {
            let message = format!(
                "the secret `{}` is also the connection Secret of the user at {}",
                secret.name, other.manifest.origin
            );
            let origin = user.manifest.origin.field("spec.connectionSecret.name");
            diagnostics.error(Code::DuplicateSecret, origin, message, "give each user a connection Secret of its own");
        }
        // Flags can give the host and the CA, but not the HTTP port. Any other error was reported with the user.
        let mut alone = Diagnostics::default();
        connection_secret::check(&user.manifest, &mut alone);
        if !has_http_port && !alone.has_errors() {
            let has_token = user.manifest.spec.token.is_some();
            let is_known = |variable| match variable {
                Variable::HttpPort | Variable::Url => false,
                other => other != Variable::Token || has_token,
            };
            check_templates(secret, &user.manifest.origin, is_known, diagnostics);
        }
    }
}
