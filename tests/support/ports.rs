//! Ports that stay a test's own, even while its server is stopped.

use std::net::{IpAddr, Ipv4Addr, TcpListener, UdpSocket};

/// Below the ephemeral range, so that no outgoing connection takes the port of a stopped server.
const FIRST: u16 = 12_000;
const BLOCKS: u16 = 2_500;
const BLOCK_SIZE: u16 = 8;

pub struct Ports {
    first: u16,
    /// The same number in UDP is a lock that every test process sees, and that dies with its owner.
    _claim: UdpSocket,
}

impl Ports {
    pub fn claim(ip: IpAddr) -> Self {
        let offset = fastrand::u16(..BLOCKS);
        (0..BLOCKS)
            .map(|block| FIRST + (block + offset) % BLOCKS * BLOCK_SIZE)
            .find_map(|first| {
                let _claim = UdpSocket::bind((Ipv4Addr::LOCALHOST, first)).ok()?;
                (first..first + BLOCK_SIZE)
                    .all(|port| TcpListener::bind((ip, port)).is_ok())
                    .then_some(Self { first, _claim })
            })
            .expect("no free ports")
    }

    pub fn mysql(&self) -> u16 {
        self.first
    }

    /// A real server also speaks its binary protocol here, to agents and cluster peers.
    pub fn http(&self) -> u16 {
        self.first + 1
    }

    pub fn replication(&self) -> (u16, u16) {
        (self.first + 2, self.first + BLOCK_SIZE - 1)
    }
}
