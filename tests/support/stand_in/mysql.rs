//! The server's side of the MySQL protocol.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;

use rustls::server::WebPkiClientVerifier;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::execute::{Caller, Outcome, affected};
use super::node::Node;
use super::{Refusal, VERSION};
use crate::support::accounts::Credentials;
use crate::support::session::Reply;
use crate::support::tls::provider;
use crate::support::wire::{self, Fields, Packets};

const STATUS_AUTOCOMMIT: [u8; 2] = [2, 0];
const END_OF_LIST: [u8; 5] = [wire::EOF, 0, 0, 2, 0];
const TYPE_STRING: u8 = 0xfe;

pub fn tls_config(node: &Node) -> Option<Arc<ServerConfig>> {
    let identity = node.config.tls.as_ref()?;
    let clients = match node.options.client_roots.clone() {
        Some(roots) => WebPkiClientVerifier::builder_with_provider(roots, provider()).build().unwrap(),
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(clients)
        .with_single_cert(identity.chain(), identity.private_key());
    Some(Arc::new(config.unwrap()))
}

pub fn serve(node: &Node, tls: Option<Arc<ServerConfig>>, stream: TcpStream) -> io::Result<()> {
    let peer = stream.peer_addr()?.to_string();
    let mut packets = Packets::new(stream);
    let challenge: [u8; 20] = std::array::from_fn(|_| fastrand::alphanumeric() as u8);
    packets.send(&greeting(node, &challenge, tls.is_some()))?;

    let mut login = packets.read()?;
    if let Some(tls) = tls.filter(|_| login.len() == wire::LOGIN_HEADER_LEN) {
        let connection = ServerConnection::new(tls).map_err(io::Error::other)?;
        packets = packets.wrap(|stream| StreamOwned::new(connection, stream));
        login = packets.read()?;
    } else if node.options.client_roots.is_some() {
        return answer(&mut packets, Err(Refusal::access("a client certificate is required".into())));
    }
    let (user, proof) = read_login(&mut packets, &login, &challenge)?;
    let proves = |known: &Credentials| wire::native_proof(&known.password_sha1, &challenge) == proof;
    if !node.log_in(&user, "SphinxQL", &peer, (!proof.is_empty()).then_some(proves)) {
        let used = if proof.is_empty() { "NO" } else { "YES" };
        let message = format!("Access denied for user '{user}' (using password: {used})");
        return answer(&mut packets, Err(Refusal::access(message)));
    }
    answer(&mut packets, Ok(affected(0)))?;

    let caller = Caller { node, user, peer };
    loop {
        let outcome = match packets.read()?.split_first() {
            None | Some((&wire::COM_QUIT, _)) => return Ok(()),
            Some((&wire::COM_QUERY, text)) => caller.execute(&wire::lossy(text)),
            Some((&(wire::COM_PING | wire::COM_INIT_DB), _)) => Ok(affected(0)),
            Some((code, _)) => Err(Refusal { code: 1047, message: format!("unknown command (code={code})") }),
        };
        answer(&mut packets, outcome)?;
    }
}

fn greeting(node: &Node, challenge: &[u8; 20], offers_tls: bool) -> Vec<u8> {
    let version = node.config.setting("mysql_version_string").unwrap_or(VERSION);
    let capabilities = wire::CONNECT_WITH_DB
        | wire::PROTOCOL_41
        | wire::SECURE_CONNECTION
        | wire::MULTI_RESULTS
        | wire::PLUGIN_AUTH
        | if offers_tls { wire::SSL } else { 0 };
    let capabilities = capabilities.to_le_bytes();
    let protocol = 10;
    let connection_id = 1_u32;
    [
        &[protocol],
        version.as_bytes(),
        &[0],
        &connection_id.to_le_bytes(),
        &challenge[..8],
        &[0],
        &capabilities[..2],
        &[wire::UTF8],
        &STATUS_AUTOCOMMIT,
        &capabilities[2..],
        &[challenge.len() as u8 + 1],
        &[0; 10],
        &challenge[8..],
        &[0],
        wire::NATIVE_PASSWORD.as_bytes(),
        &[0],
    ]
    .concat()
}

/// Returns the username and its proof, asking again if the client began with another method.
fn read_login(packets: &mut Packets, login: &[u8], challenge: &[u8]) -> io::Result<(String, Vec<u8>)> {
    let mut fields = Fields(login);
    let capabilities = Fields(fields.take(wire::LOGIN_HEADER_LEN)?).int(4)? as u32;
    let user = fields.until_nul();
    let proof = fields.bytes()?.to_vec();
    if capabilities & wire::CONNECT_WITH_DB != 0 {
        fields.until_nul();
    }
    if matches!(fields.until_nul().as_str(), "" | wire::NATIVE_PASSWORD) {
        return Ok((user, proof));
    }
    packets.send(&[&[wire::EOF], wire::NATIVE_PASSWORD.as_bytes(), &[0], challenge, &[0]].concat())?;
    Ok((user, packets.read()?))
}

fn answer(packets: &mut Packets, outcome: Outcome) -> io::Result<()> {
    match outcome {
        Err(Refusal { code, message }) => {
            packets.send(&[&[wire::ERR][..], &code.to_le_bytes(), b"#42000", message.as_bytes()].concat())
        }
        Ok(reply) if reply.columns.is_empty() => {
            let mut packet = vec![wire::OK];
            wire::put_length(&mut packet, reply.affected);
            let insert_id = [0];
            let warnings = [0, 0];
            packets.send(&[&packet[..], &insert_id, &STATUS_AUTOCOMMIT, &warnings].concat())
        }
        Ok(reply) => send_rows(packets, &reply),
    }
}

fn send_rows(packets: &mut Packets, reply: &Reply) -> io::Result<()> {
    packets.queue(&[reply.columns.len() as u8]);
    for name in &reply.columns {
        let mut column = Vec::new();
        for text in ["def", "", "", "", name, name] {
            wire::put_text(&mut column, text);
        }
        // Twelve bytes follow: charset, width, type, flags, decimals and padding.
        column.extend([12, wire::UTF8, 0, 255, 0, 0, 0, TYPE_STRING, 0, 0, 0, 0, 0]);
        packets.queue(&column);
    }
    packets.queue(&END_OF_LIST);
    for cells in &reply.rows {
        let mut row = Vec::new();
        for cell in cells {
            wire::put_text(&mut row, cell);
        }
        packets.queue(&row);
    }
    packets.send(&END_OF_LIST)
}
