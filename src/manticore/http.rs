//! The one HTTP request that we make: a search for no documents, to see whether the server checks a rule for it.

use std::net::SocketAddr;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use http_body_util::{BodyExt, Limited};
use hyper::{Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::tables::ABSENT_WORD;
use super::tls::TlsFailure;
use super::{Error, Node, ProbeResult, Tls};
use crate::access::{Secret, Username};

const MAX_REPLY_BYTES: usize = 64 << 10;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// A node's HTTP listener. It is reached at the node's own addresses: no proxy is used, and no redirect is followed.
pub struct HttpListener<'a> {
    pub node: &'a Node,
    pub port: u16,
    pub tls: Option<&'a Tls>,
    pub timeout: Duration,
}

impl HttpListener<'_> {
    /// Sends `POST /TABLE/_search` with HTTP Basic authentication.
    pub async fn probe_search(&self, user: &Username, password: &Secret, table: &str) -> Result<ProbeResult, Error> {
        let login = BASE64_STANDARD.encode(format!("{}:{}", user.as_str(), password.expose()));
        let request = Request::post(format!("/{}/_search", utf8_percent_encode(table, ESCAPED)))
            .header(header::HOST, self.authority())
            .header(header::AUTHORIZATION, format!("Basic {login}"))
            .header(header::CONTENT_TYPE, "application/json")
            .body(serde_json::json!({"size": 0, "query": {"query_string": ABSENT_WORD}}).to_string())
            .map_err(|_| Error::Unreachable("its name cannot be written in an HTTP request".into()))?;
        tokio::time::timeout(self.timeout, self.send(request)).await.map_err(|_| Error::TimedOut(self.timeout))?
    }

    fn authority(&self) -> String {
        match &self.node.host {
            host if host.contains(':') => format!("[{host}]:{}", self.port),
            host => format!("{host}:{}", self.port),
        }
    }

    async fn send(&self, request: Request<String>) -> Result<ProbeResult, Error> {
        let addresses: Vec<_> = self.node.addresses.iter().map(|ip| SocketAddr::new(*ip, self.port)).collect();
        let stream = TcpStream::connect(&addresses[..]).await.map_err(|error| Error::Unreachable(error.to_string()))?;
        let Some(tls) = self.tls else { return exchange(stream, request).await };
        let (connector, name) = tls.connector(&self.node.host).map_err(Error::Tls)?;
        let stream = connector.connect(name, stream).await.map_err(|error| {
            Error::Tls(TlsFailure::of_io(&error).unwrap_or_else(|| TlsFailure::Other(error.to_string())))
        })?;
        exchange(stream, request).await
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<String>,
) -> Result<ProbeResult, Error> {
    let not_http = || Error::Unexpected("the port does not answer in HTTP".into());
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(|_| not_http())?;
    // It ends when `sender` is dropped.
    tokio::spawn(connection);
    let response = sender.send_request(request).await.map_err(|_| not_http())?;
    let status = response.status();
    let body = Limited::new(response.into_body(), MAX_REPLY_BYTES).collect().await.map_err(|_| not_http())?;
    let reply: serde_json::Value = serde_json::from_slice(&body.to_bytes()).unwrap_or_default();
    Ok(match status {
        StatusCode::FORBIDDEN => ProbeResult::Denied,
        StatusCode::OK if reply.get("hits").is_some() && reply.get("error").is_none() => ProbeResult::Allowed,
        _ => {
            ProbeResult::Inconclusive(format!("the reply, with the status {}, is not a search result", status.as_u16()))
        }
    })
}
