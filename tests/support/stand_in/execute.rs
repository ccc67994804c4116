//! From a statement's text to its reply. Permissions are checked each time, not at login.

use super::logs::Level;
use super::node::Node;
use super::parser::{self, Statement};
use super::{Refusal, auth_file};
use crate::support::session::Reply;

pub(super) type Outcome = Result<Reply, Refusal>;

/// A client that has logged in.
pub(super) struct Caller<'a> {
    pub node: &'a Node,
    pub user: String,
    pub peer: String,
}

impl Caller<'_> {
    pub fn execute(&self, text: &str) -> Outcome {
        parser::parse(text, self.node.options.dump_auth)
            .map_err(Refusal::from)
            .and_then(|statement| self.run(statement))
            .inspect_err(|refusal| self.node.logs.failed_query(&self.peer, text, &refusal.message))
    }

    fn run(&self, mut statement: Statement) -> Outcome {
        if let Statement::Table(_, name) = &mut statement {
            *name = self.canonical_table_name(name);
        }
        self.authorize(&statement)?;
        let or_caller = |user: Option<String>| user.unwrap_or_else(|| self.user.clone());
        match statement {
            Statement::CreateUser { user, password } => self.create_user(&user, &password),
            Statement::DropUser(user) => self.drop_user(&user),
            Statement::SetPassword { user, password } => self.set_password(&or_caller(user), &password),
            Statement::Token(user) => self.new_token(&or_caller(user)),
            Statement::Grant(user, rule) => self.grant(&user, rule),
            Statement::Revoke(user, rule) => self.revoke(&user, &rule),
            Statement::ReloadAuth => self.reload(),
            Statement::DumpAuth => Ok(table(["auth"], [[auth_file::render(&self.node.state().store)]])),
            Statement::ShowUsers => Ok(self.show_users()),
            Statement::ShowPermissions(user) => self.show_permissions(user).inspect(|_| self.node.count_read()),
            Statement::ShowUsage(user) => self.show_usage(user),
            Statement::ShowToken(user) => Ok(self.show_token(or_caller(user))),
            Statement::ShowStatus { like } => Ok(self.show_status(like.as_deref())),
            Statement::ShowSettings => Ok(self.show_settings()),
            Statement::ShowTables { system } => Ok(self.show_tables(system)),
            Statement::SelectList { skips_unknown: true, .. } => Ok(table(["id"], [])),
            Statement::SelectList { names, .. } => self.select_from_all(&names),
            Statement::SelectJoin(left, right) => self.select_from_all(&[left, right]),
            Statement::SelectValues(names) => Ok(super::show::values(names)),
            Statement::Table(operation, name) => self.use_table(operation, &name),
            Statement::JoinCluster(_) => Err("the stand-in joins no cluster over SQL".to_owned().into()),
            Statement::Transaction | Statement::SetVariable | Statement::Unfreeze(_) => Ok(affected(0)),
        }
    }

    fn authorize(&self, statement: &Statement) -> Result<(), Refusal> {
        use Statement::*;
        match statement {
            SetVariable | ShowPermissions(None) | ShowUsage(None) => Ok(()),
            SetPassword { user, .. } | Token(user) | ShowToken(user)
                if user.as_ref().is_none_or(|user| *user == self.user) =>
            {
                Ok(())
            }
            SelectValues(names) if names.iter().all(|name| is_public_variable(name)) => Ok(()),
            SelectValues(_) | ShowTables { .. } => self.require("read", None),
            Transaction => self.require("write", None),
            ShowStatus { .. } | ShowSettings => self.require("schema", None),
            Table(_, name) if name.starts_with("system.auth_") => Err(self.denied()),
            Table(operation, name) => self.require(operation.action(), Some(name)),
            SelectList { names, .. } if self.node.options.checks_every_table => self.require_read_on_each(names),
            SelectList { names, .. } => self.require("read", Some(&names.join(", ").to_ascii_lowercase())),
            SelectJoin(left, right) if self.node.options.checks_every_table => self.require_read_on_each([left, right]),
            SelectJoin(left, _) => self.require_read_on_each([left]),
            Unfreeze(name) if self.node.action_named("backup").is_some() => {
                self.require("backup", Some("*")).and_then(|()| self.require("read", Some(name)))
            }
            Unfreeze(name) => self.require("write", Some(name)),
            JoinCluster(name) => self.require("replication", Some(name)),
            _ => self.require("admin", None),
        }
    }

    pub fn require(&self, action: &str, target: Option<&str>) -> Result<(), Refusal> {
        let Self { node, user, peer } = self;
        if !node.has_auth() || node.state().store.allows(user, action, target) {
            return Ok(());
        }
        let target = target.unwrap_or_default();
        node.logs.auth(Level::Error, &format!("user '{user}' from {peer} denied {action} on '{target}'"));
        Err(self.denied())
    }

    fn require_read_on_each<'n>(&self, tables: impl IntoIterator<Item = &'n String>) -> Result<(), Refusal> {
        tables.into_iter().try_for_each(|table| self.require("read", Some(&self.canonical_table_name(table))))
    }

    fn denied(&self) -> Refusal {
        Refusal::access(format!("Permission denied for user '{}'", self.user))
    }
}

/// `@@wait_timeout` and `@@socket`, which `mysql_async` asks for by default, are not among them.
fn is_public_variable(name: &str) -> bool {
    matches!(
        name.strip_prefix("@@"),
        Some(
            "autocommit"
                | "character_set_client"
                | "character_set_connection"
                | "lower_case_table_names"
                | "max_allowed_packet"
                | "version_comment"
        )
    )
}

pub fn affected(count: usize) -> Reply {
    Reply { affected: count, ..Reply::default() }
}

pub fn table<const N: usize>(columns: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Reply {
    Reply { columns: columns.map(String::from).into(), rows: rows.into_iter().map(Vec::from).collect(), affected: 0 }
}
