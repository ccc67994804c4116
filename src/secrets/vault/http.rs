//! Requests to the server, with their time limit, retries and one redirect.

use std::error::Error;
use std::sync::Mutex;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::header::{HeaderValue, LOCATION};
use hyper::{Method, Request, StatusCode};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use serde_json::Value;
use tokio::time::{Instant, sleep, timeout};

use super::{Environment, locked};
use crate::access::{Secret, printable};
use crate::secrets::StoreError;

/// The server's own limit for a request, and so for a secret.
const MAX_REPLY_BYTES: usize = 32 << 20;
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(1)];

pub(super) struct Http {
    client: Client<HttpsConnector<HttpConnector>, String>,
    environment: Environment,
    address: String,
    namespace: Option<HeaderValue>,
    token: Mutex<Option<Secret>>,
    timeout: Duration,
    /// After a request has had no answer, those that follow fail at once until this time. Otherwise each of a
    /// thousand would wait in turn, and a loss of access would wait for all of them.
    outage: Mutex<Option<(Instant, StoreError)>>,
}

pub(super) struct Reply {
    pub status: StatusCode,
    pub body: Value,
    redirect: Option<String>,
}

impl Http {
    pub fn new(environment: Environment, timeout: Duration) -> Result<Self, StoreError> {
        let address = environment.address()?;
        let client = Client::builder(TokioExecutor::new()).build(environment.connector(&address)?);
        let namespace = environment.namespace()?;
        Ok(Self { client, environment, address, namespace, token: Mutex::default(), timeout, outage: Mutex::default() })
    }

    /// An agent replaces the token in its file from time to time.
    pub fn read_token(&self) -> Result<(), StoreError> {
        *locked(&self.token) = self.environment.token()?;
        Ok(())
    }

    /// With a `body` it is a write. Ours are all check-and-sets, so sending one twice does no harm.
    pub async fn send(&self, path: &str, body: Option<&Value>) -> Result<Reply, StoreError> {
        if let Some((_, error)) = locked(&self.outage).as_ref().filter(|(end, _)| Instant::now() < *end) {
            return Err(error.clone());
        }
        let url = format!("{}/v1/{path}", self.address);
        let attempts = async {
            for pause in RETRY_PAUSES {
                match self.follow(&url, body).await {
                    Ok(reply) if !reply.is_worth_a_retry() => return Ok(reply),
                    _ => sleep(pause).await,
                }
            }
            self.follow(&url, body).await
        };
        let (cause, lasts) = match timeout(self.timeout, attempts).await {
            Ok(Ok(reply)) => return Ok(reply),
            Ok(Err(cause)) => (cause, RETRY_PAUSES[1]),
            Err(_) => (format!("no answer in {:?}", self.timeout), self.timeout),
        };
        let error = StoreError::Unusable {
            message: format!("cannot reach the secrets store at {}: {cause}", self.address),
            help: "check VAULT_ADDR and the network, and for TLS also VAULT_CACERT",
        };
        *locked(&self.outage) = Some((Instant::now() + lasts, error.clone()));
        Err(error)
    }

    /// A standby node may send us to the active one.
    async fn follow(&self, url: &str, body: Option<&Value>) -> Result<Reply, String> {
        let reply = self.exchange(url, body).await?;
        match &reply.redirect {
            Some(next) if next.starts_with("https:") || url.starts_with("http:") => self.exchange(next, body).await,
            Some(_) => Err("it redirects to an address without TLS".into()),
            None => Ok(reply),
        }
    }

    async fn exchange(&self, url: &str, body: Option<&Value>) -> Result<Reply, String> {
        let method = if body.is_some() { Method::POST } else { Method::GET };
        let mut request = Request::builder().method(method).uri(url).header("X-Vault-Request", "true");
        if let Some(token) = &*locked(&self.token) {
            request = request.header("X-Vault-Token", token.expose());
        }
        if let Some(namespace) = &self.namespace {
            request = request.header("X-Vault-Namespace", namespace);
        }
        let request = request.body(body.map(Value::to_string).unwrap_or_default()).map_err(|error| cause_of(&error))?;
        let (head, body) = self.client.request(request).await.map_err(|error| cause_of(&error))?.into_parts();
        let bytes = Limited::new(body, MAX_REPLY_BYTES).collect().await.map_err(|error| cause_of(&*error))?.to_bytes();
        let location = head.headers.get(LOCATION).filter(|_| head.status == StatusCode::TEMPORARY_REDIRECT);
        Ok(Reply {
            status: head.status,
            body: serde_json::from_slice(&bytes).unwrap_or_default(),
            redirect: location.and_then(|location| location.to_str().ok()).map(str::to_owned),
        })
    }

    /// The error for a reply that is not the one we need. `action` completes "cannot".
    pub fn refusal(&self, action: &str, reply: &Reply) -> StoreError {
        let token = locked(&self.token).clone();
        let mut said = reply.errors();
        if let Some(token) = &token {
            said = said.replace(token.expose(), "********");
        }
        let said: String = printable(&said).chars().take(300).collect();
        let help = match reply.status {
            StatusCode::FORBIDDEN if token.is_none() => "there is no token; log in, or set VAULT_TOKEN",
            StatusCode::FORBIDDEN => {
                "check that the mount exists, that the token has not expired, and that its policy covers the path"
            }
            StatusCode::SERVICE_UNAVAILABLE if said.contains("sealed") => "unseal it",
            StatusCode::NOT_FOUND => "check the mount, VAULT_ADDR and VAULT_NAMESPACE",
            _ => "check VAULT_ADDR, and the store's own log",
        };
        let message = format!("cannot {action}: the store answers {}: {said}", reply.status.as_u16());
        StoreError::Unusable { message, help }
    }
}

impl Reply {
    /// The engine's own way to say that a path has nothing. A 404 for a wrong mount or namespace has an error in the
    /// list, and one from a proxy has no list.
    pub fn is_nothing(&self) -> bool {
        self.status == StatusCode::NOT_FOUND && self.body["errors"].as_array().is_some_and(Vec::is_empty)
    }

    pub fn errors(&self) -> String {
        let Some(errors) = self.body["errors"].as_array() else { return "its reply is not one of Vault's".into() };
        Vec::from_iter(errors.iter().filter_map(Value::as_str).flat_map(str::split_whitespace)).join(" ")
    }

    fn is_worth_a_retry(&self) -> bool {
        matches!(self.status.as_u16(), 412 | 429 | 500 | 502..=504) && !self.errors().contains("sealed")
    }
}

/// The outer errors say only that a request failed.
fn cause_of(error: &dyn Error) -> String {
    error.source().map_or_else(|| printable(&error.to_string()).into_owned(), cause_of)
}
