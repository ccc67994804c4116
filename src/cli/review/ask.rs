//! `can` and `who-can`.

use clap::ValueEnum;
use serde_json::json;

use super::source::{UserSource, Users};
use crate::access::{Action, State, Target, TooComplex};
use crate::cli::results::{Printer, Results};
use crate::cli::servers::AllServersFlag;
use crate::cli::{Exit, output};
use crate::diagnostic::Diagnostic;
use crate::manifest::{ServerUsers, check_target, suggestion, targets_as_written};
use crate::render::answer::{AnswerJson, Question};
use crate::render::diagnostics;
use crate::render::json::document;
use crate::review::{Answer, UserRules};

#[derive(clap::Args)]
pub(in crate::cli) struct CanArgs {
    /// The user, by its name on the server
    #[arg(value_name = "USER")]
    username: String,
    #[command(flatten)]
    question: Args,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("whole_target").args(["state", "all_servers"]))]
pub(in crate::cli) struct Args {
    /// read, write, schema, replication or admin
    #[arg(value_name = "ACTION")]
    action: String,
    /// A table or cluster; `admin` needs none. With a pattern, `can` asks about every matching name, and `who-can`
    /// about at least one
    #[arg(value_name = "TABLE")]
    table: Option<String>,
    /// The output format
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    #[command(flatten)]
    source: UserSource,
    #[command(flatten)]
    servers: AllServersFlag,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

pub(super) async fn can(CanArgs { username, question: args }: &CanArgs) -> Result<Exit, Diagnostic> {
    let (action, target) = args.parse()?;
    let question = Question { action: &action, target: &target };
    let answer_for = |users: &[UserRules], printer: &mut Printer| {
        let user = users.iter().find(|user| user.name.as_str() == username);
        let answer = user.map(|user| user.on_all(&action, &target)).transpose().map_err(too_complex)?;
        printer.print(&match (args.output, &answer) {
            (Format::Text, Some(answer)) => question.can(answer),
            (Format::Text, None) => Question::no_such_user(username),
            (Format::Json, Some(answer)) => {
                #[derive(serde::Serialize)]
                struct CanJson<'a> {
                    action: &'a Action,
                    table: &'a Target,
                    #[serde(flatten)]
                    answer: AnswerJson<'a>,
                }
                document(CanJson { action: &action, table: &target, answer: answer.into() })
            }
            (Format::Json, None) => document(
                json!({"action": action, "table": target, "user": username, "allowed": false, "state": "Absent"}),
            ),
        })?;
        Ok(if answer.is_some_and(|answer| answer.allowed) { Exit::Done } else { Exit::Differs })
    };
    args.ask(Some(username), answer_for).await
}

pub(super) async fn who_can(args: &Args) -> Result<Exit, Diagnostic> {
    let (action, target) = args.parse()?;
    let answer_for = |users: &[UserRules], printer: &mut Printer| {
        let answers: Result<Vec<Answer>, _> = users.iter().map(|user| user.on_any(&action, &target)).collect();
        let mut answers = answers.map_err(too_complex)?;
        answers.retain(|answer| answer.allowed || !answer.unreliable.is_empty() || answer.opposite_for.is_some());
        answers.sort_by_key(|answer| answer.user);
        printer.print(&match args.output {
            Format::Text => Question { action: &action, target: &target }.who_can(&answers),
            Format::Json => {
                let users: Vec<_> = answers.iter().map(AnswerJson::from).collect();
                document(json!({"action": action, "table": target, "users": users}))
            }
        })?;
        Ok(Exit::Done)
    };
    args.ask(None, answer_for).await
}

impl Args {
    /// Answers for one server, or for each. At least one of them must have the user called `username`.
    async fn ask(
        &self,
        username: Option<&str>,
        answer_for: impl Fn(&[UserRules], &mut Printer) -> Result<Exit, Diagnostic>,
    ) -> Result<Exit, Diagnostic> {
        let format = Some(match self.output {
            Format::Text => output::Format::Text,
            Format::Json => output::Format::Json,
        });
        if !self.servers.all_servers {
            let Some(users) = self.source.read().await? else { return Ok(Exit::Failed) };
            let Some(users) = self.user_rules(&users) else { return Ok(Exit::Failed) };
            check_username(username, users.iter())?;
            return answer_for(&users, &mut Printer::for_one(None, format));
        }
        let Some(resolved) = self.source.manifests()? else { return Ok(Exit::Failed) };
        let states = self.source.read_each(&resolved).await?;
        let of_servers: Vec<_> = match &states {
            Some(states) => states.iter().map(|state| state.as_ref().map(actual)).collect(),
            None => resolved.by_server.iter().map(|server_users| Some(self.declared(server_users))).collect(),
        };
        // A server that cannot be read may have the user, and fails the run anyway.
        if of_servers.iter().all(Option::is_some) {
            check_username(username, of_servers.iter().flatten().flatten())?;
        }
        let mut results = Results::new(format);
        for (server_users, users) in resolved.by_server.iter().zip(&of_servers) {
            let mut printer = results.begin(Some(server_users.full_name()))?;
            let exit = users.as_ref().map_or(Ok(Exit::Failed), |users| answer_for(users, &mut printer));
            results.end(printer, exit);
        }
        results.finish()
    }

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
        let targets = targets_as_written(&action, table)?;
        if let Some(warning) = check_target(&action, table) {
            output::say(&diagnostics::text(&[&warning]));
        }
        match targets.as_slice() {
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

    /// `None` after an error, which it has printed.
    fn user_rules<'a>(&self, users: &'a Users) -> Option<Vec<UserRules<'a>>> {
        Some(match users {
            Users::Declared(resolved) => self.declared(self.source.one_server(resolved)?),
            Users::Actual { state, .. } => actual(state),
        })
    }

    fn declared<'a>(&self, server_users: &'a ServerUsers) -> Vec<UserRules<'a>> {
        let moment = self.source.moment();
        server_users.users.iter().map(|user| UserRules::declared(user, moment)).collect()
    }
}

fn actual(state: &State) -> Vec<UserRules<'_>> {
    state.iter().map(|(name, rules)| UserRules::actual(name, rules)).collect()
}

/// A "no" for a misspelt name would make a check that somebody lacks access pass for ever.
fn check_username<'a>(
    username: Option<&str>,
    users: impl Iterator<Item = &'a UserRules<'a>>,
) -> Result<(), Diagnostic> {
    let names: Vec<_> = users.map(|user| user.name.as_str()).collect();
    let Some(unknown) = username.filter(|name| !names.contains(name)) else { return Ok(()) };
    let help = suggestion(unknown, names, "use its username on the server, which may differ from `metadata.name`");
    Err(Diagnostic::of_command(format!("there is no user `{unknown}`"), help))
}

fn too_complex(error: TooComplex) -> Diagnostic {
    Diagnostic::of_command(error.to_string(), "ask about one table")
}
