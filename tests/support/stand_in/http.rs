//! Enough HTTP to authenticate one raw SQL request or one search. The reply is a status with a fixed body.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};

use super::execute::Caller;
use super::logs::Level;
use super::node::Node;
use crate::support::accounts::Credentials;
use crate::support::wire::lossy;

pub fn serve(node: &Node, mut stream: &TcpStream) -> io::Result<()> {
    let peer = stream.peer_addr()?.to_string();
    let Request { path, authorization, body } = read_request(stream)?;
    let user = match authorization.split_once(' ') {
        _ if !node.has_auth() => Some(String::new()),
        Some(("Bearer", token)) => bearer(node, token, &peer),
        Some(("Basic", encoded)) => basic(node, encoded, &peer),
        _ => None,
    };
    let searched_table = path.strip_prefix('/').and_then(|path| path.strip_suffix("/_search"));
    let answer = |caller: Caller| match searched_table {
        Some(table) if node.options.checks_every_table => caller.execute(&format!("SELECT id FROM {table}")),
        Some(table) => caller.select_from_all(&[table.to_owned()]),
        None => caller.execute(&body),
    };
    let outcome = user.map(|user| answer(Caller { node, user, peer }));
    let reply = if searched_table.is_some() && matches!(outcome, Some(Ok(_))) { r#"{"hits":{"hits":[]}}"# } else { "" };
    let status = match outcome {
        None => "401 Unauthorized",
        Some(Ok(_)) => "200 OK",
        Some(Err(refusal)) if refusal.code == 1045 => "403 Forbidden",
        Some(Err(_)) => "500 Internal Server Error",
    };
    let head = format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", reply.len());
    stream.write_all((head + reply).as_bytes())
}

struct Request {
    path: String,
    authorization: String,
    body: String,
}

fn read_request(stream: &TcpStream) -> io::Result<Request> {
    let mut reader = BufReader::new(stream);
    let mut first_line = String::new();
    reader.read_line(&mut first_line)?;
    let path = first_line.split(' ').nth(1).unwrap_or_default().to_owned();
    let mut authorization = String::new();
    let mut length = 0;
    for line in reader.by_ref().lines() {
        let line = line?;
        let Some((name, value)) = line.split_once(':') else {
            break;
        };
        if name.eq_ignore_ascii_case("authorization") {
            authorization = value.trim().to_owned();
        } else if name.eq_ignore_ascii_case("content-length") {
            length = value.trim().parse().map_err(io::Error::other)?;
        }
    }
    Ok(Request { path, authorization, body: io::read_to_string(reader.take(length))? })
}

fn bearer(node: &Node, token: &str, peer: &str) -> Option<String> {
    let bytes = hex::decode(token).unwrap_or_default();
    let owner = (node.state().store.accounts.iter())
        .find(|(_, account)| account.credentials.hash_token(&bytes) == account.credentials.bearer_sha256)
        .map(|(user, _)| user.clone());
    if let Some(user) = &owner {
        node.logs.login(user, "HTTP Bearer", peer);
    } else {
        let fingerprint = hex::encode(&Sha256::digest(token)[..6]);
        let length = token.len();
        let fault = if length == 64 { "invalid" } else { "malformed" };
        let entry = format!(
            "failed authentication attempt for bearer fingerprint sha256={fingerprint} length={length} \
             via HTTP Bearer from {peer}: {fault} token"
        );
        node.logs.auth(Level::Warn, &entry);
    }
    owner
}

/// Unlike a MySQL login, this checks the salted hash.
fn basic(node: &Node, encoded: &str, peer: &str) -> Option<String> {
    let decoded = lossy(&BASE64_STANDARD.decode(encoded).ok()?);
    let (user, password) = decoded.split_once(':')?;
    let proves = |known: &Credentials| Credentials::new(&known.salt, password).password_sha256 == known.password_sha256;
    node.log_in(user, "HTTP Basic", peer, (!password.is_empty()).then_some(proves)).then(|| user.to_owned())
}
