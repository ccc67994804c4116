//! Logs, on standard error.

use std::io::{IsTerminal, stderr};

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(super) struct Flags {
    /// off, error, warn, info, debug or trace
    #[arg(long, global = true, env = "MANTICORE_AUTH_LOG", default_value = "info", value_name = "LEVEL")]
    log_level: LevelFilter,
    /// The default is text, and json for the operator
    #[arg(long, global = true, value_name = "FORMAT")]
    log_format: Option<Format>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Flags {
    pub(super) fn start(&self, json_by_default: bool) {
        // Libraries stay silent at every level: the Kubernetes client logs bodies that it cannot parse, Secrets among them.
        let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), self.log_level);
        let colour = stderr().is_terminal() && anstream::AutoStream::choice(&stderr()) != anstream::ColorChoice::Never;
        let layer = tracing_subscriber::fmt::layer().with_writer(stderr).with_target(false).log_internal_errors(false);
        let layer = match self.log_format.map_or(json_by_default, |format| format == Format::Json) {
            true => layer.json().flatten_event(true).boxed(),
            false => layer.with_ansi(colour).boxed(),
        };
        let _ = tracing_subscriber::registry().with(layer.with_filter(ours)).try_init();
    }
}
