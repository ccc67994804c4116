//! Stopping between two writes instead of in the middle of one.

use std::io;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// Cancelled by SIGTERM or SIGINT. A second signal ends the process at once, which every write survives.
pub fn shutdown_signal() -> io::Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut next = async move || {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    let token = CancellationToken::new();
    let stop = token.clone();
    tokio::spawn(async move {
        next().await;
        tracing::info!("shutting down");
        stop.cancel();
        next().await;
        std::process::exit(1);
    });
    Ok(token)
}
