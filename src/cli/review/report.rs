//! `report`.

use clap::ValueEnum;
use jiff::Unit;

use super::source::{UserSource, Users};
use crate::cli::{Exit, output};
use crate::diagnostic::Diagnostic;
use crate::render::inventory;
use crate::review::inventory::Inventory;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The output format
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    #[command(flatten)]
    source: UserSource,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Html,
    Csv,
    CsvExcel,
    Json,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let Some(users) = args.source.read().await? else { return Ok(Exit::Failed) };
    let moment = args.source.moment();
    let mut found = match &users {
        Users::Actual { server, state, .. } => Inventory::actual(server, state, moment),
        Users::Declared(resolved) => {
            let Some(servers) = args.source.servers(resolved) else { return Ok(Exit::Failed) };
            Inventory::declared(resolved, &servers, moment)
        }
    };
    found.at = moment.round(Unit::Second).unwrap_or(moment);
    output::print(&match args.output {
        Format::Text => inventory::text(&found, users.has_environments()),
        Format::Html => inventory::html(&found),
        Format::Csv => inventory::csv(&found),
        Format::CsvExcel => inventory::csv_for_excel(&found),
        Format::Json => inventory::json(&found),
    })?;
    Ok(Exit::Done)
}
