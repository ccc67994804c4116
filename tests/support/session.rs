//! A blocking MySQL connection that shares no code with the client under test.

use std::io;
use std::net::{SocketAddr, TcpStream};

use rustls::{ClientConnection, StreamOwned};
use sha1::{Digest, Sha1};

use super::eventually::DEADLINE;
use super::wire::{self, Fields, Packets};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reply {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<String>>,
    pub affected: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum SqlError {
    #[error("login refused ({code}): {message}")]
    Login { code: u16, message: String },
    #[error("statement refused ({code}): {message}")]
    Statement { code: u16, message: String },
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl SqlError {
    pub fn is_permission_denied(&self) -> bool {
        matches!(self, Self::Statement { code: 1045, message } if message.starts_with("Permission denied"))
    }
}

pub struct Session {
    packets: Packets,
    version: String,
}

impl Session {
    pub fn open(
        address: SocketAddr,
        user: &str,
        password: &str,
        tls: Option<ClientConnection>,
    ) -> Result<Self, SqlError> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(DEADLINE))?;
        let mut packets = Packets::new(stream);
        let greeting = Greeting::parse(&packets.read()?)?;

        let mut capabilities = wire::PROTOCOL_41 | wire::SECURE_CONNECTION | wire::PLUGIN_AUTH;
        if tls.is_some() {
            capabilities |= wire::SSL;
        }
        let mut login = capabilities.to_le_bytes().to_vec();
        login.extend([0, 0, 0, 1, wire::UTF8]);
        login.resize(wire::LOGIN_HEADER_LEN, 0);
        if let Some(tls) = tls {
            if !greeting.offers_tls {
                return Err(io::Error::other("the server does not offer TLS").into());
            }
            packets.send(&login)?;
            packets = packets.wrap(|stream| StreamOwned::new(tls, stream));
        }
        let proof = match password {
            "" => Vec::new(),
            _ => wire::native_proof(&Sha1::digest(password), &greeting.challenge),
        };
        login.extend([user.as_bytes(), &[0, proof.len() as u8], &proof].concat());
        login.extend([wire::NATIVE_PASSWORD.as_bytes(), &[0]].concat());
        packets.send(&login)?;

        match refusal(&packets.read()?)? {
            Some((code, message)) => Err(SqlError::Login { code, message }),
            None => Ok(Self { packets, version: greeting.version }),
        }
    }

    /// The version in the server's handshake.
    pub fn version(&self) -> &str {
        &self.version
    }

    pub fn ping(&mut self) -> Result<(), SqlError> {
        self.packets.send_command(wire::COM_PING, "")?;
        self.read().map(drop)
    }

    pub fn sql(&mut self, statement: &str) -> Result<Reply, SqlError> {
        self.packets.send_command(wire::COM_QUERY, statement)?;
        let first = self.read()?;
        let mut reply = Reply::default();
        if let Some((&wire::OK, rest)) = first.split_first() {
            reply.affected = Fields(rest).length()?;
            return Ok(reply);
        }
        while let Some(column) = self.read_until_eof()? {
            let mut fields = Fields(&column);
            for _catalog_schema_and_tables in 0..4 {
                fields.bytes()?;
            }
            reply.columns.push(fields.text()?);
        }
        while let Some(row) = self.read_until_eof()? {
            let mut fields = Fields(&row);
            let cells = reply.columns.iter().map(|_| fields.text());
            reply.rows.push(cells.collect::<io::Result<_>>()?);
        }
        Ok(reply)
    }

    fn read(&mut self) -> Result<Vec<u8>, SqlError> {
        let packet = self.packets.read()?;
        match refusal(&packet)? {
            Some((code, message)) => Err(SqlError::Statement { code, message }),
            None => Ok(packet),
        }
    }

    fn read_until_eof(&mut self) -> Result<Option<Vec<u8>>, SqlError> {
        let packet = self.read()?;
        Ok((packet.first() != Some(&wire::EOF)).then_some(packet))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.packets.send_command(wire::COM_QUIT, "").ok();
    }
}

struct Greeting {
    version: String,
    challenge: Vec<u8>,
    offers_tls: bool,
}

impl Greeting {
    fn parse(packet: &[u8]) -> io::Result<Self> {
        let mut fields = Fields(packet);
        let _protocol = fields.take(1)?;
        let version = fields.until_nul();
        let _connection_id = fields.take(4)?;
        let mut challenge = fields.take(8)?.to_vec();
        let _filler = fields.take(1)?;
        let offers_tls = fields.int(2)? as u32 & wire::SSL != 0;
        let _charset_status_and_reserved = fields.take(16)?;
        challenge.extend(fields.take(12)?);
        Ok(Self { version, challenge, offers_tls })
    }
}

fn refusal(packet: &[u8]) -> io::Result<Option<(u16, String)>> {
    let Some((&wire::ERR, rest)) = packet.split_first() else {
        return Ok(None);
    };
    let mut fields = Fields(rest);
    let code = fields.int(2)? as u16;
    let _sql_state = fields.take(6)?;
    Ok(Some((code, fields.until_nul())))
}
