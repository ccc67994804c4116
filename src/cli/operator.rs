//! The commands for Kubernetes.

use std::time::Duration;

use super::running::{AuditFlag, ListenFlag};
use super::{Exit, output};
use crate::audit::Source;
use crate::diagnostic::Diagnostic;
use crate::manifest::kinds::Kind;
use crate::manifest::{parse_duration, yaml};
use crate::operator::{self, Context, Settings, crd};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Keep servers in line with the resources of a Kubernetes cluster
    Operator(Args),
    /// Print the CustomResourceDefinitions
    Crds,
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// Watch only this namespace. Can be repeated. The default is all of them
    #[arg(long = "namespace", value_name = "NAME", value_delimiter = ',')]
    namespaces: Vec<String>,
    /// A RoleBinding in each watched namespace, which gets a finalizer so that it outlasts the namespace's users
    #[arg(long, value_name = "NAME", requires = "namespaces")]
    deletion_role_binding: Option<String>,
    /// The Lease by which replicas elect the one that writes
    #[arg(long, default_value = "manticore-auth", value_name = "NAME")]
    lease_name: String,
    /// The default is the pod's namespace, or the kubeconfig's
    #[arg(long, value_name = "NAME")]
    lease_namespace: Option<String>,
    /// How long the others wait for a leader that has stopped renewing the Lease
    #[arg(long, default_value = "15s", value_name = "DURATION", value_parser = parse_duration)]
    lease_duration: Duration,
    /// How long users keep what a missing role gave them
    #[arg(long, default_value = "1m", value_name = "DURATION", value_parser = parse_duration)]
    role_grace: Duration,
    /// For connecting to Manticore, and for each statement
    #[arg(long, default_value = "10s", value_name = "DURATION", value_parser = parse_duration)]
    timeout: Duration,
    #[command(flatten)]
    listen: ListenFlag,
    #[command(flatten)]
    audit: AuditFlag,
}

pub(super) async fn run(command: Command) -> Result<Exit, Diagnostic> {
    match command {
        Command::Operator(args) => operate(args).await,
        Command::Crds => print_crds(),
    }
    .map(|()| Exit::Done)
}

async fn operate(args: Args) -> Result<(), Diagnostic> {
    let Args {
        mut namespaces,
        deletion_role_binding,
        lease_name,
        lease_namespace,
        lease_duration,
        role_grace,
        timeout,
        listen,
        audit,
    } = args;
    namespaces.sort_unstable();
    namespaces.dedup();
    let client = operator::connect().await?;
    let trail = audit.open(Source::Operator)?;
    let (service, shutdown) = listen.start().await?;
    let settings = Settings {
        namespaces,
        deletion_role_binding,
        lease_name,
        lease_namespace,
        lease_duration,
        role_grace,
        timeout,
    };
    operator::run(Context::new(settings, service, trail), client, shutdown).await;
    Ok(())
}

fn print_crds() -> Result<(), Diagnostic> {
    Kind::ALL.into_iter().try_for_each(|kind| {
        let text = yaml::to_string(&crd(kind))
            .map_err(|error| Diagnostic::of_command(error.to_string(), "report this as a bug"))?;
        output::print(&format!("---\n{text}"))
    })
}
