//! Keeps each user's connection Secret: its stored credentials, in the shape that the application wants.

use std::collections::{BTreeMap, HashMap};
use std::net::Ipv6Addr;

use super::{CredentialSet, UserCredentials};
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::kinds::ConnectionSecretSpec;
use crate::manifest::template::{self, Variable};
use crate::plan::Intent;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;
use crate::reconcile::{Account, Job};
use crate::secrets::{ConnectionOwner, ConnectionSecret, SecretId, StoreError};

impl CredentialSet<'_> {
    /// Writes the Secret of each user whose password every one of `nodes` accepts. Any other keeps its old one.
    ///
    /// `nodes` are those that answered. One that is down must not keep clients on a password that the others have replaced.
    pub async fn write_connection_secrets(&self, nodes: &[&NodeState], log: &mut PassLog<'_>) {
        for (user, credentials) in
            self.iter().filter(|(_, credentials)| !credentials.is_suspended && !credentials.account.is_locked)
        {
            let Some((spec, id)) =
                credentials.account.connection_secret.as_deref().zip(credentials.account.credentials.as_ref())
            else {
                continue;
            };
            let Some(store) = self.store else {
                let message = "connection Secrets are not written, since there is nowhere to keep them";
                log.report(Diagnostic::warning(Code::StoreFailed, message, "pass `--secrets-dir`"));
                continue;
            };
            let accepts = |node: &&NodeState| {
                node.has(user) && credentials.wanted.password.as_ref().is_none_or(|own| !node.refuses(user, own))
            };
            if nodes.is_empty() || !nodes.iter().all(accepts) || log.check_may_write().is_err() {
                continue;
            }
            let saved = match render(spec, &TemplateValues { job: self.job, user, credentials, nodes }) {
                Ok(data) => {
                    let secret = ConnectionSecret {
                        id: SecretId { name: spec.name.clone(), ..id.clone() },
                        owner: owner(self.job, credentials.account, user),
                        has_only_server: credentials
                            .location
                            .as_ref()
                            .is_some_and(|location| location.id.folder.is_none() && location.servers.len() <= 1),
                        labels: spec.labels.clone(),
                        annotations: spec.annotations.clone(),
                        data,
                    };
                    store.save_connection_secret(&secret).await.map_err(describe)
                }
                Err(error) => Err(error),
            };
            if let Err(error) = saved {
                log.error(error.for_user(user));
            }
        }
    }

    /// Once every node has been read back: removes the Secrets whose field, or whose account, is gone.
    pub(super) async fn remove_connection_secrets(&self, nodes: &[&NodeState], log: &mut PassLog<'_>) {
        let Some(store) = self.store else { return };
        let own_accounts = self.iter().filter(|(_, credentials)| credentials.stored_with().is_none());
        // By the namespace and name of the user's object.
        let mut declared: HashMap<_, Vec<_>> = HashMap::new();
        for (user, credentials) in own_accounts {
            // A folder has no namespaces.
            let object = credentials.account.origin.object();
            let namespace =
                object.and_then(|object| object.namespace.as_deref()).filter(|_| self.job.claimant.is_none());
            let name = object.map_or("", |object| &object.name);
            declared.entry((namespace, name)).or_default().push((user, credentials.account));
        }
        let server = server_name(self.job);
        for (id, owner) in store.connection_secrets().await.into_iter().filter(|(_, owner)| owner.server == server) {
            let exists = |user: &Username| nodes.iter().any(|node| node.has(user));
            let wants_it = |(user, account): &(&Username, &Account)| match self.job.desired.users.get(*user) {
                Some(intent) if intent.is_gone() => exists(user),
                Some(Intent::Untouched) => true,
                _ => {
                    account.is_read_only || account.connection_secret.as_ref().is_some_and(|spec| spec.name == id.name)
                }
            };
            let is_wanted = match declared.get(&(id.namespace.as_deref(), owner.name.as_str())) {
                Some(accounts) => accounts.iter().any(wants_it),
                // Removing a manifest does not drop its user, whose clients go on using the Secret.
                None => Username::new(&owner.username).is_some_and(|user| exists(&user)),
            };
            if !is_wanted && let Err(error) = store.remove_connection_secret(&id).await {
                log.report(describe(error).into_warning());
            }
        }
    }
}

fn owner(job: &Job, account: &Account, user: &Username) -> ConnectionOwner {
    let name = account.origin.object().map(|object| object.name.clone()).unwrap_or_default();
    ConnectionOwner { server: server_name(job), name, username: user.as_str().to_owned() }
}

fn server_name(job: &Job) -> String {
    match job.claimant.as_ref().and_then(|claimant| claimant.identity.namespace.as_ref()) {
        Some(namespace) => format!("{namespace}/{}", job.name),
        None => job.name.clone(),
    }
}

fn describe(error: StoreError) -> Diagnostic {
    match error {
        StoreError::Foreign(cause) => {
            Diagnostic::error(Code::SecretConflict, cause, "remove it, or give `connectionSecret` another name")
        }
        other => other.into(),
    }
}

fn render(spec: &ConnectionSecretSpec, values: &TemplateValues) -> Result<BTreeMap<String, Secret>, Diagnostic> {
    if spec.data.is_empty() {
        return Ok(Variable::all()
            .filter_map(|variable| Some((variable.default_key().to_owned(), values.get(variable)?)))
            .collect());
    }
    let render_key = |(key, text): (&String, &String)| {
        let value = template::render(text, &|variable| values.get(variable)).map_err(|error| {
            let message = format!(
                "the connection Secret `{}` is left as it is: the template of `{key}` {}",
                spec.name, error.cause
            );
            Diagnostic::error(Code::TemplateFailed, message, error.help)
        })?;
        Ok((key.clone(), value))
    };
    spec.data.iter().map(render_key).collect()
}

/// All that a template can see.
struct TemplateValues<'a> {
    job: &'a Job,
    user: &'a Username,
    credentials: &'a UserCredentials<'a>,
    nodes: &'a [&'a NodeState],
}

impl TemplateValues<'_> {
    fn get(&self, variable: Variable) -> Option<Secret> {
        let Job { connection, destination, .. } = self.job;
        let endpoint = destination.client_endpoint.as_ref();
        let host = || connection.host.clone().or_else(|| Some(endpoint?.host.clone()));
        match variable {
            Variable::Username => Some(Secret::new(self.user.as_str())),
            Variable::Password => self.credentials.wanted.password.clone(),
            Variable::Token => {
                let works = |node: &&NodeState| self.credentials.token_works(self.job, self.user, node) == Some(true);
                self.credentials
                    .wanted
                    .token
                    .clone()
                    .filter(|_| self.credentials.keeps_token() && self.nodes.iter().all(works))
            }
            Variable::Host => host().map(Secret::new),
            Variable::SqlPort => {
                connection.sql_port.or_else(|| Some(endpoint?.port.into())).map(|port| Secret::new(port.to_string()))
            }
            Variable::HttpPort => connection.http_port.map(|port| Secret::new(port.to_string())),
            Variable::Url => {
                let scheme = if destination.client_tls.is_some() { "https" } else { "http" };
                let host =
                    host().map(|host| if host.parse::<Ipv6Addr>().is_ok() { format!("[{host}]") } else { host })?;
                Some(Secret::new(format!("{scheme}://{host}:{}", connection.http_port?)))
            }
            Variable::Ca => destination.client_tls.as_ref()?.ca.clone(),
        }
    }
}
