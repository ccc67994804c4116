//! `can` and `who-can`.

use clap::ValueEnum;
use serde_json::json;

use crate::access::{Action, State, Target, TooComplex};
use crate::cli::export::ImportArgs;
use crate::cli::flags::MomentFlag;
use crate::cli::{Exit, Failure, output};
use crate::manifest::{Findings, Resolved, normalise_target, suggestion};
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

pub(super) async fn can(CanArgs { username, question: args }: &CanArgs) -> Result<Exit, Failure> {
    let (action, target) = args.parse()?;
    let Some(users) = args.users().await? else { return Ok(Exit::Failed) };
    let subjects = users.subjects(args);
    // A "no" for a misspelt name would make a check that somebody lacks access pass for ever.
    let subject = subjects.iter().find(|subject| subject.name.as_str() == username).ok_or_else(|| {
        let names = subjects.iter().map(|subject| subject.name.as_str());
        Failure::new(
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

pub(super) async fn who_can(args: &Args) -> Result<Exit, Failure> {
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
    fn parse(&self) -> Result<(Action, Target), Failure> {
        let action = Action::named(&self.action);
        let table = match (&action, &self.table) {
            (Action::Unknown(name), _) => {
                let names = Action::KNOWN.iter().map(Action::as_str);
                let help = suggestion(name, names, "the actions are read, write, schema, replication and admin");
                return Err(Failure::new(format!("unknown action `{name}`"), help));
            }
            (Action::Admin, _) => "*",
            (_, Some(table)) => table,
            (_, None) => {
                return Err(Failure::new(format!("`{action}` needs a table"), "name one, or a pattern in quotes"));
            }
        };
        match normalise_target(&action, table).map_err(|bad| Failure::new(bad.message, bad.help))?.as_slice() {
            [target] => Ok((action, target.clone())),
            several => {
                let names: Vec<_> = several.iter().map(Target::as_str).collect();
                Err(Failure::new(format!("`{table}` is several tables"), format!("ask about {}", names.join(" or "))))
            }
        }
    }

    /// Says what went wrong itself, and then gives `None`.
    async fn users(&self) -> Result<Option<Users>, Failure> {
        let ImportArgs { input, target, state } = &self.source;
        if self.live || !target.endpoints.is_empty() || target.auth_file.is_some() || state.state.is_some() {
            if self.moment.at.is_some() {
                return Err(Failure::new("a server knows only the present", "use `--at` with `-f` alone"));
            }
            return Ok(self.source.read().await?.map(|reading| Users::Actual(reading.snapshot.state)));
        }
        if input.files.is_empty() {
            return Err(Failure::new("there is nothing to ask", "pass `-f`, `--endpoint`, `--auth-file` or `--state`"));
        }
        let mut findings = Findings::default();
        let resolved = Resolved::read(&input.files, &mut findings);
        let site =
            resolved.site(target.server.as_deref(), &mut findings).and_then(|site| resolved.sites.element_offset(site));
        output::say_findings(&findings);
        Ok(site.filter(|_| !findings.has_errors()).map(|site| Users::Declared(Box::new(resolved), site)))
    }
}

impl Users {
    fn subjects(&self, args: &Args) -> Vec<Subject<'_>> {
        let moment = args.moment.get();
        match self {
            Self::Declared(resolved, site) => {
                resolved.sites[*site].users.iter().map(|user| Subject::declared(user, moment)).collect()
            }
            Self::Actual(state) => state.iter().map(|(name, rules)| Subject::actual(name, rules)).collect(),
        }
    }
}

fn too_complex(error: TooComplex) -> Failure {
    Failure::new(error.to_string(), "ask about one table")
}
