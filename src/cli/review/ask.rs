//! `can` and `who-can`.

use clap::ValueEnum;
use serde_json::json;

use super::source::{UserSource, Users};
use crate::access::{Action, Target, TooComplex};
use crate::cli::{Exit, output};
use crate::diagnostic::Diagnostic;
use crate::manifest::{check_target, suggestion, targets_as_written};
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
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

pub(super) async fn can(CanArgs { username, question: args }: &CanArgs) -> Result<Exit, Diagnostic> {
    let (action, target) = args.parse()?;
    let Some(users) = args.source.read().await? else { return Ok(Exit::Failed) };
    let Some(user_rules) = args.user_rules(&users) else { return Ok(Exit::Failed) };
    // A "no" for a misspelt name would make a check that somebody lacks access pass for ever.
    let user = user_rules.iter().find(|user| user.name.as_str() == username).ok_or_else(|| {
        let names = user_rules.iter().map(|user| user.name.as_str());
        Diagnostic::of_command(
            format!("there is no user `{username}`"),
            suggestion(username, names, "use its username on the server, which may differ from `metadata.name`"),
        )
    })?;
    let answer = user.on_all(&action, &target).map_err(too_complex)?;
    output::print(&match args.output {
        Format::Text => Question { action: &action, target: &target }.can(&answer),
        Format::Json => {
            #[derive(serde::Serialize)]
            struct CanJson<'a> {
                action: &'a Action,
                table: &'a Target,
                #[serde(flatten)]
                answer: AnswerJson<'a>,
            }
            document(CanJson { action: &action, table: &target, answer: (&answer).into() })
        }
    })?;
    Ok(if answer.allowed { Exit::Done } else { Exit::Differs })
}

pub(super) async fn who_can(args: &Args) -> Result<Exit, Diagnostic> {
    let (action, target) = args.parse()?;
    let Some(users) = args.source.read().await? else { return Ok(Exit::Failed) };
    let Some(user_rules) = args.user_rules(&users) else { return Ok(Exit::Failed) };
    let answers: Result<Vec<Answer>, _> = user_rules.iter().map(|user| user.on_any(&action, &target)).collect();
    let mut answers = answers.map_err(too_complex)?;
    answers.retain(|answer| answer.allowed || !answer.unreliable.is_empty() || answer.opposite_for.is_some());
    answers.sort_by_key(|answer| answer.user);
    output::print(&match args.output {
        Format::Text => Question { action: &action, target: &target }.who_can(&answers),
        Format::Json => document(
            json!({"action": action, "table": target, "users": answers.iter().map(AnswerJson::from).collect::<Vec<_>>()}),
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
        let moment = self.source.moment();
        Some(match users {
            Users::Declared(resolved) => {
                self.source.one_server(resolved)?.users.iter().map(|user| UserRules::declared(user, moment)).collect()
            }
            Users::Actual { state, .. } => state.iter().map(|(name, rules)| UserRules::actual(name, rules)).collect(),
        })
    }
}

fn too_complex(error: TooComplex) -> Diagnostic {
    Diagnostic::of_command(error.to_string(), "ask about one table")
}
