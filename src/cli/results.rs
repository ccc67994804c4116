//! Prints a command's result for one server, or its results for several, each under the server's name.

use serde_json::{Value, json};

use super::output::Format;
use super::{Exit, output};
use crate::access::printable;
use crate::diagnostic::Diagnostic;
use crate::render::style::{STRONG, count, paint};
use crate::render::{self, markdown, sarif};

/// Where one server's result goes.
pub(super) struct Printer {
    /// The server's full name, where there are others that it could be taken for.
    server: Option<String>,
    /// Printed before the first text.
    heading: String,
    /// JSON and SARIF for several servers are kept back, to be printed as one document.
    kept: Option<String>,
}

impl Printer {
    /// Markdown is read away from the command line that chose the server, so it gets a heading.
    pub fn for_one(server: Option<String>, format: Option<Format>) -> Self {
        let heading = server.as_deref().filter(|_| format == Some(Format::Markdown)).map(markdown_heading);
        Self { heading: heading.unwrap_or_default(), server, kept: None }
    }

    pub fn server(&self) -> Option<&str> {
        self.server.as_deref()
    }

    pub fn print(&mut self, text: &str) -> Result<(), Diagnostic> {
        let Some(kept) = &mut self.kept else { return output::print(&(std::mem::take(&mut self.heading) + text)) };
        kept.push_str(text);
        Ok(())
    }
}

/// The results of `--all-servers`.
pub(super) struct Results {
    /// `None` where standard output is taken by something else.
    format: Option<Format>,
    servers: Vec<ServerResult>,
}

impl Results {
    pub fn new(format: Option<Format>) -> Self {
        Self { format, servers: Vec::new() }
    }

    /// There is no name where an error in the manifests stops all servers.
    pub fn begin(&self, server: Option<String>) -> Result<Printer, Diagnostic> {
        if let Some(name) = &server {
            self.print_heading(name)?;
        }
        let is_one_document = matches!(self.format, Some(Format::Json | Format::Sarif));
        Ok(Printer { server, heading: String::new(), kept: is_one_document.then(String::new) })
    }

    pub fn end(&mut self, printer: Printer, exit: Result<Exit, Diagnostic>) {
        let exit = exit.unwrap_or_else(|failure| {
            output::say_failure(&failure);
            Exit::Failed
        });
        self.servers.push(ServerResult { name: printer.server, exit, document: printer.kept.unwrap_or_default() });
    }

    pub fn finish(self) -> Result<Exit, Diagnostic> {
        let results = self.servers;
        let failed: Vec<_> = results.iter().filter(|result| result.exit == Exit::Failed).collect();
        match self.format {
            Some(Format::Json) => output::print(&joined_json(&results, failed.is_empty()))?,
            Some(Format::Sarif) => {
                output::print(&sarif::joined(results.iter().map(|result| result.document.as_str())))?
            }
            _ => {}
        }
        let names: Vec<_> = failed.iter().filter_map(|result| result.name.as_deref()).map(printable).collect();
        if !names.is_empty() && self.format != Some(Format::Github) {
            let all = count(results.len(), "server");
            output::say(&format!("{} of {all} failed: {}\n", names.len(), names.join(", ")));
        }
        let has = |exit| results.iter().any(|result| result.exit == exit);
        Ok([Exit::Failed, Exit::Differs].into_iter().find(|exit| has(*exit)).unwrap_or(Exit::Done))
    }

    fn print_heading(&self, name: &str) -> Result<(), Diagnostic> {
        let gap = if self.servers.is_empty() { "" } else { "\n" };
        let title = format!("Server {}", printable(name));
        match self.format {
            Some(Format::Text) => output::print(&format!("{gap}{}\n", paint(STRONG.underline(), title))),
            Some(Format::Sql) => output::print(&format!("{gap}-- {title}\n")),
            Some(Format::Diff) => output::print(&format!("{gap}# {title}\n")),
            Some(Format::Markdown) => output::print(&format!("{gap}{}", markdown_heading(name))),
            Some(Format::Github) => Ok(()),
            Some(Format::Json | Format::Sarif) | None => {
                output::say(&format!("{title}\n"));
                Ok(())
            }
        }
    }
}

fn markdown_heading(server: &str) -> String {
    format!("## Server {}\n\n", markdown::code(server))
}

struct ServerResult {
    name: Option<String>,
    exit: Exit,
    document: String,
}

/// Each server's usual document, under its full name.
fn joined_json(results: &[ServerResult], ok: bool) -> String {
    let of_server = |result: &ServerResult| {
        let mut document: Value = serde_json::from_str(&result.document).unwrap_or_else(|_| json!({"ok": false}));
        document["name"] = json!(result.name);
        document
    };
    render::json::document(json!({"ok": ok, "servers": results.iter().map(of_server).collect::<Value>()}))
}
