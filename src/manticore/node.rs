//! The nodes behind an endpoint. Names are looked up on every pass, since pods move.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// `host:port`, or `address:port` where one name stands for several nodes.
    pub name: String,
    /// What the server's certificate is checked against, unless a name is given.
    pub(super) host: String,
    pub(super) port: u16,
    /// Tried in order.
    pub(super) addresses: Vec<IpAddr>,
}

impl Node {
    /// With `each_address` every address of `host` is a node of its own. Without, they are ways to reach one, called `name`.
    pub async fn look_up(
        name: String,
        host: &str,
        port: u16,
        each_address: bool,
        timeout: Duration,
    ) -> Result<Vec<Self>, Error> {
        let unknown = |cause: String| Error::Unreachable(format!("its name does not resolve ({cause})"));
        let found = tokio::time::timeout(timeout, tokio::net::lookup_host((host, port)))
            .await
            .map_err(|_| unknown("timed out".into()))?;
        let mut addresses: Vec<_> =
            found.map_err(|error| unknown(error.to_string()))?.map(|address| address.ip()).collect();
        if addresses.is_empty() {
            return Err(unknown("no address".into()));
        }
        let node = |name, addresses| Self { name, host: host.to_owned(), port, addresses };
        if !each_address {
            return Ok(vec![node(name, addresses)]);
        }
        addresses.sort_unstable();
        addresses.dedup();
        Ok(addresses
            .into_iter()
            .map(|address| node(SocketAddr::new(address, port).to_string(), vec![address]))
            .collect())
    }

    pub fn is_loopback(&self) -> bool {
        self.addresses.iter().all(|address| address.to_canonical().is_loopback())
    }

    /// Whether two endpoints lead to one listener.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.port == other.port && self.addresses.iter().any(|address| other.addresses.contains(address))
    }
}
