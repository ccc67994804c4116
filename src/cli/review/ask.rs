//! `can` and `who-can`.

use clap::ValueEnum;
use serde_json::json;

use crate::access::{Action, State, Target, TooComplex};
use crate::cli::export::ImportArgs;
use crate::cli::flags::MomentFlag;
use crate::cli::{Exit, output};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::manifest::{Resolved, normalise_target, suggestion};
use crate::report::answer::{Json, Question};
use crate::report::json::document;
use crate::review::{Answer, Subject};

#[derive(clap::Args)]
pub(in crate::cli) struct CanArgs {
    /// The user, by its name on the server
    #[arg(value_name = "USER")]
    username: String,
    #[command(flatten)]
    question: Args,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// read, write, schema, replication or admin
    #[arg(value_name = "ACTION")]
    action: String,
    /// A table or cluster; `admin` needs none. A pattern stands for all of its names in `can`, and any in `who-can`
    #[arg(value_name = "TABLE")]
    table: Option<String>,
    /// Ask the manifests' server instead of the manifests. --endpoint, --auth-file and --state imply it
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    moment: MomentFlag,
    /// The form of the result
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    #[command(flatten)]
    source: ImportArgs,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

/// Where the users come from.
enum Users {
    /// With the index of the site.
    Declared(Box<Resolved>, usize),
    Actual(State),
}

pub(super) async fn can(CanArgs { username, question: args }: &CanArgs) -> Result<Exit, Diagnostic> {
    let (action, target) = args.parse()?;
    let Some(users) = args.users().await? else { return Ok(Exit::Failed) };
    let subjects = users.subjects(args);
    // A "no" for a misspelt name would make a check that somebody lacks access pass for ever.
    let subject = subjects.iter().find(|subject| subject.name.as_str() == username).ok_or_else(|| {
        let names = subjects.iter().map(|subject| subject.name.as_str());
        Diagnostic::of_command(
            format!("there is no user `{username}`"),
            suggestion(username, names, "give its name on the server"),
        )
    })?;
    let answer = subject.on_all(&action, &target).map_err(too_complex)?;
    output::print(&match args.output {
        Format::Text => Question { action: &action, target: &target }.can(&answer),
        Format::Json => {
            #[derive(serde::Serialize)]
            struct Report<'a> {
                action: &'a Action,
                table: &'a Target,
                #[serde(flatten)]
                answer: Json<'a>,
            }
            document(Report { action: &action, table: &target, answer: (&answer).into() })
        }
    })?;
    Ok(if answer.allowed { Exit::Done } else { Exit::Differs })
}

pub(super) async fn who_can(args: &Args) -> Result<Exit, Diagnostic> {
    let (action, target) = args.parse()?;
    let Some(users) = args.users().await? else { return Ok(Exit::Failed) };
    let answers: Result<Vec<Answer>, _> =
        users.subjects(args).iter().map(|subject| subject.on_any(&action, &target)).collect();
    let mut answers = answers.map_err(too_complex)?;
    answers.retain(|answer| answer.allowed || !answer.unreliable.is_empty());
    answers.sort_by_key(|answer| answer.user);
    output::print(&match args.output {
        Format::Text => Question { action: &action, target: &target }.who_can(&answers),
        Format::Json => document(
            json!({"action": action, "table": target, "users": answers.iter().map(Json::from).collect::<Vec<_>>()}),
        ),
    })?;
    Ok(Exit::Done)
}

impl Args {
    fn parse(&self) -> Result<(Action, Target), Diagnostic> {
        let action = Action::named(&self.action);
        let table = match (&action, &self.table) {
            (Action::Unknown(name), _) => {
                let known: Vec<_> = Action::known().map(|action| action.to_string()).collect();
                let otherwise = format!("the actions are {}", known.join(", "));
                let help = suggestion(name, known.iter().map(String::as_str), otherwise);
                return Err(Diagnostic::of_command(format!("unknown action `{name}`"), help));
            }
            (action, _) if action.is_server_wide() => "*",
            (_, Some(table)) => table,
            (_, None) => {
                return Err(Diagnostic::of_command(
                    format!("`{action}` needs a table"),
                    "name one, or a pattern in quotes",
                ));
            }
        };
        match normalise_target(&action, table)?.as_slice() {
            [target] => Ok((action, target.clone())),
            several => {
                let names: Vec<_> = several.iter().map(Target::as_str).collect();
                Err(Diagnostic::of_command(
                    format!("`{table}` is several tables"),
                    format!("ask about {}", names.join(" or ")),
                ))
            }
        }
    }

    /// Says what went wrong itself, and then gives `None`.
    async fn users(&self) -> Result<Option<Users>, Diagnostic> {
        let ImportArgs { input, destination, state } = &self.source;
        if self.live || !destination.endpoints.is_empty() || destination.auth_file.is_some() || state.state.is_some() {
            if self.moment.at.is_some() {
                return Err(Diagnostic::of_command("a server knows only the present", "use `--at` with `-f` alone"));
            }
            return Ok(self.source.read().await?.map(|reading| Users::Actual(reading.auth.state)));
        }
        if input.files.is_empty() {
            return Err(Diagnostic::of_command(
                "there is nothing to ask",
                "pass `-f`, `--endpoint`, `--auth-file` or `--state`",
            ));
        }
        let mut diagnostics = Diagnostics::default();
        let resolved = Resolved::read(&input.files, &mut diagnostics);
        let server_users = resolved
            .server_users(destination.server.as_deref(), &mut diagnostics)
            .and_then(|server_users| resolved.by_server.element_offset(server_users));
        output::say_diagnostics(&diagnostics);
        Ok(server_users
            .filter(|_| !diagnostics.has_errors())
            .map(|server_users| Users::Declared(Box::new(resolved), server_users)))
    }
}

impl Users {
    fn subjects(&self, args: &Args) -> Vec<Subject<'_>> {
        let moment = args.moment.get();
        match self {
            Self::Declared(resolved, server_users) => {
                resolved.by_server[*server_users].users.iter().map(|user| Subject::declared(user, moment)).collect()
            }
            Self::Actual(state) => state.iter().map(|(name, rules)| Subject::actual(name, rules)).collect(),
        }
    }
}

fn too_complex(error: TooComplex) -> Diagnostic {
    Diagnostic::of_command(error.to_string(), "ask about one table")
}
