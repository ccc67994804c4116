//! The keys of a connection Secret: the stored login, in the shape that the application wants.

use std::collections::BTreeMap;

use crate::access::Secret;
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::Endpoint;
use crate::manifest::kinds::ConnectionSecretSpec;
use crate::manifest::template::{self, Variable};
use crate::reconcile::job::Job;
use crate::secrets::StoredAccount;

/// All that a template can see.
pub(super) struct TemplateValues<'a> {
    pub job: &'a Job,
    pub account: &'a StoredAccount,
    pub endpoint: Option<Endpoint>,
}

impl TemplateValues<'_> {
    pub fn render(&self, spec: &ConnectionSecretSpec) -> Result<BTreeMap<String, Secret>, Diagnostic> {
        if spec.data.is_empty() {
            let known = |variable: Variable| Some((variable.default_key().to_owned(), self.get(variable)?));
            return Ok(Variable::all().filter_map(known).collect());
        }
        let render_key = |(key, text): (&String, &String)| {
            let value = template::render(text, &|variable| self.get(variable)).map_err(|error| {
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

    fn get(&self, variable: Variable) -> Option<Secret> {
        let Job { connection, destination, .. } = self.job;
        let endpoint = self.endpoint.as_ref();
        let host = || connection.host.clone().or_else(|| Some(endpoint?.host.clone()));
        match variable {
            Variable::Username => Some(Secret::new(&self.account.username)),
            Variable::Password => self.account.password.clone(),
            Variable::Token => self.account.token.clone(),
            Variable::Host => host().map(Secret::new),
            Variable::SqlPort => {
                connection.sql_port.or_else(|| Some(endpoint?.port.into())).map(|port| Secret::new(port.to_string()))
            }
            Variable::HttpPort => connection.http_port.map(|port| Secret::new(port.to_string())),
            Variable::Url => {
                let scheme = if destination.client_tls.is_some() { "https" } else { "http" };
                // An HTTP client checks the certificate against the URL's host. The endpoint's need not be in it, and
                // `connection.host` may be a proxy's, with a certificate of its own.
                let certified = destination.client_tls.as_ref().and_then(|tls| tls.server_name.clone());
                let host = template::url_host(&connection.host.clone().or(certified).or_else(host)?);
                Some(Secret::new(format!("{scheme}://{host}:{}", connection.http_port?)))
            }
            Variable::Ca => destination.client_tls.as_ref()?.ca.clone(),
        }
    }
}
