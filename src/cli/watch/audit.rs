//! `audit`.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use tokio_util::sync::CancellationToken;

use crate::audit::{Event, Filter, Summariser, table};
use crate::cli::flags::OptionalInput;
use crate::cli::running::stop_signal;
use crate::cli::{Exit, output};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::{parse_duration, parse_time};
use crate::manticore::auth_log::{Entry, Kind, Parser, Tail};
use crate::render::{diagnostics, json};
use crate::review::read_with_grants;

const WHERE_THE_LOG_IS: &str =
    "name the server's `log` with `.auth` added; in Manticore's image that is /var/lib/manticore/searchd.log.auth";

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The server's `<log>.auth`, or `-` for standard input
    #[arg(value_name = "LOG")]
    log: PathBuf,
    /// The output format [default: json, and text with --summary]
    #[arg(short, long, value_name = "FORMAT")]
    output: Option<Format>,
    /// Keep printing new entries, through rotation and truncation
    #[arg(long, conflicts_with = "summary")]
    follow: bool,
    /// Only entries about this user, or changes made by it. Can be repeated
    #[arg(long = "user", value_name = "NAME")]
    users: Vec<String>,
    /// Only entries of this type. Can be repeated
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', ignore_case = true)]
    kinds: Vec<Kind>,
    /// Only entries from this time on, or from this long ago, such as 2h
    #[arg(long, value_name = "TIME", value_parser = parse_time_or_age)]
    since: Option<Timestamp>,
    /// Only entries before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time_or_age)]
    until: Option<Timestamp>,
    /// The server's time zone, such as Europe/Prague or UTC [default: this machine's]
    #[arg(long, value_name = "ZONE", value_parser = TimeZone::get)]
    timezone: Option<TimeZone>,
    /// Count failed logins, denials, and changes that the reconciler did not make
    #[arg(long)]
    summary: bool,
    /// With --summary: the reconciler's account [default: the `admin` of the manifests' server]
    #[arg(long, value_name = "NAME", requires = "summary")]
    reconciler: Option<String>,
    #[command(flatten)]
    input: OptionalInput,
    /// Which server of the manifests, as NAME or NAMESPACE/NAME
    #[arg(long, value_name = "NAME", requires = "files")]
    server: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    /// JSON Lines, or with --summary one object
    Json,
    /// A table
    #[value(alias = "table")]
    Text,
}

fn parse_time_or_age(text: &str) -> Result<Timestamp, String> {
    match parse_duration(text) {
        Ok(ago) => Timestamp::now().checked_sub(ago).map_err(|error| error.to_string()),
        Err(_) => parse_time(text).map_err(|cause| format!("it {cause}; write it as 2027-03-12T02:00:00Z or 2h")),
    }
}

pub(super) fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let filter = Filter { users: args.users.clone(), kinds: args.kinds.clone(), since: args.since, until: args.until };
    if args.summary {
        return summarise(args, &filter);
    }
    if !args.input.files.is_empty() {
        return Err(Diagnostic::of_command(
            "manifests are used only for a summary",
            "add `--summary`; following is `--follow`",
        ));
    }
    let mut log = Log::open(args)?;
    let format = args.output.unwrap_or(Format::Json);
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let mut written = if format == Format::Text { out.write_all(table::heading().as_bytes()) } else { Ok(()) };
    let mut has_more = true;
    let mut has_warned = false;
    let mut content = Content::Empty;
    while has_more && written.is_ok() {
        has_more = log.read(args, &mut |entry| {
            content.note(entry);
            if written.is_ok() && filter.matches(entry) {
                written = match format {
                    Format::Json => Event::from(entry).write(&mut out),
                    Format::Text => out.write_all(table::row(entry).as_bytes()),
                };
            }
        })?;
        written = written.and_then(|()| out.flush());
        if content == Content::Foreign && !std::mem::replace(&mut has_warned, true) {
            output::say(&diagnostics::text(&[&wrong_log(args).into_warning()]));
        }
    }
    match written {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Diagnostic::of_command(
            format!("cannot write the events: {error}"),
            "check where they are redirected to",
        )),
        _ => Ok(Exit::Done),
    }
}

fn summarise(args: &Args, filter: &Filter) -> Result<Exit, Diagnostic> {
    let mut diagnostics = Diagnostics::default();
    let resolved =
        (!args.input.files.is_empty()).then(|| read_with_grants(&args.input.files, Timestamp::now(), &mut diagnostics));
    let server_users =
        resolved.as_ref().and_then(|resolved| resolved.server_users(args.server.as_deref(), &mut diagnostics));
    if diagnostics.has_errors() {
        output::say_diagnostics(&diagnostics);
        return Ok(Exit::Failed);
    }
    let admin = || Some(server_users?.server.as_ref()?.admin.as_ref()?.as_str().to_owned());
    let mut log = Log::open(args)?;
    let mut summariser = Summariser::new(args.reconciler.clone().or_else(admin));
    let mut content = Content::Empty;
    let mut add = |entry: &Entry| {
        content.note(entry);
        if filter.matches(entry) {
            summariser.add(entry);
        }
    };
    while log.read(args, &mut add)? {}
    match content {
        Content::Foreign => return Err(wrong_log(args)),
        Content::Empty => {
            let help =
                "check the path, and that the server has `auth` on and an `auth_log_level` other than `disabled`";
            let message = format!("{} is empty, so the summary says nothing about the server", args.log.display());
            output::say(&diagnostics::text(&[&Diagnostic::warning(Code::WrongLog, message, help)]));
        }
        Content::AuthLog => {}
    }
    let summary = summariser.finish(server_users, Timestamp::now());
    output::print(&match args.output.unwrap_or(Format::Text) {
        Format::Json => json::document(&summary),
        Format::Text => table::summary(&summary),
    })?;
    Ok(Exit::Done)
}

/// What the lines so far show the input to be.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Content {
    Empty,
    /// No line begins as an entry of the auth log does.
    Foreign,
    AuthLog,
}

impl Content {
    fn note(&mut self, entry: &Entry) {
        *self = (*self).max(if entry.level.is_some() { Self::AuthLog } else { Self::Foreign });
    }
}

fn wrong_log(args: &Args) -> Diagnostic {
    let beside = args.log.with_added_extension("auth");
    let help = match beside.is_file() {
        true => format!("did you mean {}?", beside.display()),
        false => WHERE_THE_LOG_IS.to_owned(),
    };
    let message = format!("{} is not an auth log: none of its lines is an entry of one", args.log.display());
    Diagnostic::error(Code::WrongLog, message, help)
}

enum Log {
    Whole(Box<dyn Read>, Parser, Vec<u8>),
    Followed(Tail, CancellationToken),
}

impl Log {
    fn open(args: &Args) -> Result<Self, Diagnostic> {
        let zone = args.timezone.clone().unwrap_or_else(TimeZone::system);
        let reader: Box<dyn Read> = match args.log == Path::new("-") {
            true => Box::new(io::stdin().lock()),
            false => Box::new(File::open(&args.log).map_err(|error| unreadable(args, &error))?),
        };
        // A pipe is followed by reading it.
        if args.follow && args.log.is_file() {
            return Ok(Self::Followed(Tail::new(&args.log, zone), stop_signal()?));
        }
        let mut reader = io::BufReader::new(reader);
        match io::BufRead::fill_buf(&mut reader).map_err(|error| unreadable(args, &error))? {
            [0x1f, 0x8b, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Err(Diagnostic::of_command(
                format!("{} is compressed or UTF-16", args.log.display()),
                "pipe it through `zcat` or `iconv -f utf-16`, and read `-`",
            )),
            _ => Ok(Self::Whole(Box::new(reader), Parser::new(zone), vec![0; 64 << 10])),
        }
    }

    /// Reads some entries, and says whether more may come.
    fn read(&mut self, args: &Args, sink: &mut impl FnMut(&Entry)) -> Result<bool, Diagnostic> {
        match self {
            Self::Whole(reader, parser, buffer) => {
                let count = reader.read(buffer).map_err(|error| unreadable(args, &error))?;
                match count {
                    0 => parser.finish(sink),
                    _ => parser.feed(&buffer[..count], sink),
                }
                Ok(count > 0)
            }
            Self::Followed(tail, stop) => {
                if !tail.read(sink).map_err(|error| unreadable(args, &error))? {
                    std::thread::sleep(Tail::PAUSE);
                }
                Ok(!stop.is_cancelled())
            }
        }
    }
}

fn unreadable(args: &Args, error: &io::Error) -> Diagnostic {
    let help = format!("run as a user who may read it, and {WHERE_THE_LOG_IS}");
    Diagnostic::of_command(format!("cannot read {}: {error}", args.log.display()), help)
}
