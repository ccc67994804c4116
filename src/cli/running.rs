//! Flags of the commands that change servers, and of those that keep running.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use tokio_util::sync::CancellationToken;

use crate::audit::{Source, Trail};
use crate::diagnostic::Diagnostic;
use crate::service::{Service, shutdown_signal};

#[derive(clap::Args)]
pub(super) struct AuditFlag {
    /// Append one JSON event for each change to this file, or with `-` to standard output
    #[arg(long, value_name = "FILE")]
    audit_log: Option<PathBuf>,
}

impl AuditFlag {
    pub(super) fn is_stdout(&self) -> bool {
        self.audit_log.as_ref().is_some_and(|path| path.as_os_str() == "-")
    }

    pub(super) fn open(&self, source: Source) -> Result<Trail, Diagnostic> {
        let Some(path) = &self.audit_log else { return Ok(Trail::default()) };
        Trail::open(path, source).map_err(|error| {
            Diagnostic::of_command(
                format!("cannot append to {}: {error}", path.display()),
                "check the path and its permissions",
            )
        })
    }
}

#[derive(clap::Args)]
pub(super) struct ListenFlag {
    /// Serve /healthz, /readyz and /metrics. A port alone is on loopback; 0.0.0.0:PORT is open to the network
    #[arg(long, value_name = "[IP:]PORT", value_parser = parse_address)]
    listen: Option<SocketAddr>,
}

impl ListenFlag {
    /// The service, and the token that SIGTERM and SIGINT cancel.
    pub(super) async fn start(&self) -> Result<(Service, CancellationToken), Diagnostic> {
        let service = Service::default();
        let shutdown = stop_signal()?;
        if let Some(address) = self.listen {
            service.listen(address).await.map_err(|error| {
                Diagnostic::of_command(format!("cannot listen on {address}: {error}"), "give `--listen` a free port")
            })?;
        }
        Ok((service, shutdown))
    }
}

pub(super) fn stop_signal() -> Result<CancellationToken, Diagnostic> {
    shutdown_signal().map_err(|error| {
        Diagnostic::of_command(format!("cannot handle signals: {error}"), "check the limit on open files")
    })
}

fn parse_address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback = text.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback.or_else(|_| text.parse()).map_err(|_| "write it as 9464, 0.0.0.0:9464 or [::]:9464")
}
