//! `host:port`, from a manifest or a flag.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

const DEFAULT_PORT: u16 = 9306;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

impl FromStr for Endpoint {
    /// Never quotes the text: a URL may hold a password.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        if text.contains(['/', '@']) {
            return Err("an endpoint is `host:port`, not a URL");
        }
        let is_ipv6 = |text: &str| text.parse::<Ipv6Addr>().is_ok();
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !is_ipv6(text) && !text.ends_with(']') => {
                (host, port.parse().ok().filter(|&port| port > 0).ok_or("the port is not a number from 1 to 65535")?)
            }
            _ => (text, DEFAULT_PORT),
        };
        let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
        let is_name =
            !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        if is_name || is_ipv6(host) {
            Ok(Self { host: host.to_owned(), port })
        } else {
            Err("the host is not a name or an address")
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Endpoint;

    #[test]
    fn reads_names_and_addresses_with_and_without_a_port() {
        for (text, shown) in [
            ("search", "search:9306"),
            ("10.0.0.1:1", "10.0.0.1:1"),
            ("::1", "[::1]:9306"),
            ("[::1]", "[::1]:9306"),
            ("[::1]:7", "[::1]:7"),
        ] {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), shown);
        }
        for text in ["", ":1", "a:0", "a:b", "a:70000", "a b", "mysql://user:pass@a"] {
            assert!(text.parse::<Endpoint>().is_err(), "{text}");
        }
    }
}
