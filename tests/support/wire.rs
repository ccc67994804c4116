//! The framing and encodings of the MySQL protocol, for the client, the stand-in and the proxy.

use std::io::{self, Read, Write};

use sha1::{Digest, Sha1};

pub const COM_QUIT: u8 = 0x01;
pub const COM_INIT_DB: u8 = 0x02;
pub const COM_QUERY: u8 = 0x03;
pub const COM_PING: u8 = 0x0e;

pub const OK: u8 = 0x00;
pub const NULL: u8 = 0xfb;
pub const EOF: u8 = 0xfe;
pub const ERR: u8 = 0xff;

pub const CONNECT_WITH_DB: u32 = 1 << 3;
pub const PROTOCOL_41: u32 = 1 << 9;
pub const SSL: u32 = 1 << 11;
pub const SECURE_CONNECTION: u32 = 1 << 15;
pub const MULTI_RESULTS: u32 = 1 << 17;
pub const PLUGIN_AUTH: u32 = 1 << 19;

pub const UTF8: u8 = 33;
pub const NATIVE_PASSWORD: &str = "mysql_native_password";
/// A request for TLS is a login packet that ends before the username.
pub const LOGIN_HEADER_LEN: usize = 32;

pub trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

/// Reads are not buffered: the bytes after a request for TLS belong to the TLS layer.
pub struct Packets {
    stream: Box<dyn Stream>,
    sequence: u8,
    outgoing: Vec<u8>,
}

impl Packets {
    pub fn new(stream: impl Stream + 'static) -> Self {
        Self { stream: Box::new(stream), sequence: 0, outgoing: Vec::new() }
    }

    pub fn wrap<S: Stream + 'static>(self, layer: impl FnOnce(Box<dyn Stream>) -> S) -> Self {
        Self { stream: Box::new(layer(self.stream)), ..self }
    }

    pub fn read(&mut self) -> io::Result<Vec<u8>> {
        let (sequence, payload) = read_packet(&mut self.stream)?;
        self.sequence = sequence.wrapping_add(1);
        Ok(payload)
    }

    pub fn queue(&mut self, payload: &[u8]) {
        self.outgoing.extend(frame(self.sequence, payload));
        self.sequence = self.sequence.wrapping_add(1);
    }

    pub fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        self.queue(payload);
        self.stream.write_all(&std::mem::take(&mut self.outgoing))?;
        self.stream.flush()
    }

    pub fn send_command(&mut self, command: u8, argument: &str) -> io::Result<()> {
        self.sequence = 0;
        self.send(&[&[command], argument.as_bytes()].concat())
    }
}

pub fn read_packet(stream: &mut impl Read) -> io::Result<(u8, Vec<u8>)> {
    let mut header = [0; 4];
    stream.read_exact(&mut header)?;
    let mut payload = vec![0; Fields(&header).int(3)? as usize];
    stream.read_exact(&mut payload)?;
    Ok((header[3], payload))
}

pub fn frame(sequence: u8, payload: &[u8]) -> Vec<u8> {
    assert!(payload.len() < 0xff_ffff, "split packets are not implemented");
    [&payload.len().to_le_bytes()[..3], &[sequence], payload].concat()
}

pub fn put_length(out: &mut Vec<u8>, value: usize) {
    let (marker, width): (&[u8], _) = match value {
        0..251 => (&[], 1),
        251..0x1_0000 => (&[0xfc], 2),
        _ => (&[0xfd], 3),
    };
    out.extend(marker);
    out.extend(&value.to_le_bytes()[..width]);
}

pub fn put_text(out: &mut Vec<u8>, text: &str) {
    put_length(out, text.len());
    out.extend(text.as_bytes());
}

/// A cursor over one packet.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, count: usize) -> io::Result<&'a [u8]> {
        Ok(self.0.split_off(..count).ok_or(io::ErrorKind::InvalidData)?)
    }

    pub fn int(&mut self, width: usize) -> io::Result<u64> {
        let bytes = self.take(width)?.iter().rev();
        Ok(bytes.fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn length(&mut self) -> io::Result<usize> {
        let value = match self.int(1)? as u8 {
            NULL => 0,
            0xfc => self.int(2)?,
            0xfd => self.int(3)?,
            0xfe => self.int(8)?,
            small => small.into(),
        };
        Ok(value as usize)
    }

    pub fn bytes(&mut self) -> io::Result<&'a [u8]> {
        let length = self.length()?;
        self.take(length)
    }

    pub fn text(&mut self) -> io::Result<String> {
        self.bytes().map(lossy)
    }

    pub fn until_nul(&mut self) -> String {
        let text = self.0.split(|&byte| byte == 0).next().unwrap_or_default();
        self.0 = self.0.get(text.len() + 1..).unwrap_or_default();
        lossy(text)
    }
}

pub fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// The `mysql_native_password` answer to a challenge. It takes the hash, which is all a server has.
pub fn native_proof(password_sha1: &[u8], challenge: &[u8]) -> Vec<u8> {
    let mask = Sha1::digest([challenge, &Sha1::digest(password_sha1)].concat());
    password_sha1.iter().zip(mask).map(|(a, b)| a ^ b).collect()
}
