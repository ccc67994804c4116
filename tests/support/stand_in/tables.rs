//! Tables, which exist only so that there is something to be allowed or denied.

use super::Refusal;
use super::execute::{Caller, Outcome, affected, table};
use super::parser::Operation;
use crate::support::server::Mode;
use crate::support::server::config::Distributed;
use crate::support::session::Reply;

impl Operation {
    pub fn action(self) -> &'static str {
        match self {
            Self::Select | Self::Describe => "read",
            Self::Insert | Self::Delete => "write",
            Self::Create | Self::Alter | Self::Drop => "schema",
        }
    }
}

impl Caller<'_> {
    /// Each table that is left out gets a denial in the auth log.
    pub fn show_tables(&self, system: bool) -> Reply {
        let mut tables: Vec<_> = self.node.state().tables.iter().map(|name| [name.clone(), "rt".into()]).collect();
        tables.extend(self.node.config.distributed.iter().map(|table| [table.name.clone(), "distributed".into()]));
        tables.sort_by_key(|[name, _]| name.to_ascii_lowercase());
        tables.retain(|[name, _]| name.starts_with("system.") == system && self.require("read", Some(name)).is_ok());
        table(["Table", "Type"], tables)
    }

    pub fn select_from_all(&self, names: &[String]) -> Outcome {
        for name in names {
            self.use_table(Operation::Select, &self.canonical_table_name(name))?;
        }
        Ok(table(["id"], []))
    }

    /// The name that rules are matched against: lower-cased, unless a table has exactly that name.
    pub fn canonical_table_name(&self, name: &str) -> String {
        let is_distributed = self.node.config.distributed.as_ref().is_some_and(|table| table.name == name);
        if is_distributed || self.node.state().tables.contains(name) { name.into() } else { name.to_ascii_lowercase() }
    }

    pub fn use_table(&self, operation: Operation, name: &str) -> Outcome {
        if let Some(distributed) = &self.node.config.distributed
            && distributed.name == name
            && operation == Operation::Select
        {
            return self.ask_agent(distributed);
        }
        let is_plain = self.node.config.mode == Mode::Plain;
        let tables = &mut self.node.state().tables;
        let refusal = match operation {
            Operation::Create if is_plain => "CREATE TABLE requires data_dir to be set in the config file".into(),
            Operation::Drop if is_plain => "DROP TABLE requires data_dir to be set in the config file".into(),
            Operation::Create if tables.insert(name.into()) => return Ok(affected(0)),
            Operation::Create => {
                format!("table '{name}': CREATE TABLE failed: table '{name}' already exists")
            }
            _ if !tables.contains(name) => {
                format!("unknown local table(s) '{name}' in search request")
            }
            Operation::Select => return Ok(table(["id"], [])),
            Operation::Describe => return Ok(table(["Field"], [["id".into()]])),
            Operation::Insert => return Ok(affected(1)),
            Operation::Delete | Operation::Alter => return Ok(affected(0)),
            Operation::Drop => {
                tables.remove(name);
                return Ok(affected(0));
            }
        };
        Err(refusal.into())
    }

    /// Nodes encrypt a user's query with a key made from that user's salt and password hash.
    fn ask_agent(&self, Distributed { name, agent, remote_table }: &Distributed) -> Outcome {
        let remote = self.node.options.agent.as_deref().expect("both nodes must be stand-ins");
        let context = format!("table {name}: agent {agent}");
        if !remote.state().running {
            return Err(format!("{context}: connect and query timed out").into());
        }
        let caller = Caller { node: remote, user: self.user.clone(), peer: self.peer.clone() };
        self.node
            .shares_key_with(remote, &self.user)
            .and_then(|()| caller.require("read", Some(remote_table)).map_err(|refusal| refusal.message))
            .map_err(|reason| Refusal::access(format!("{context}: remote error: {reason}")))?;
        Ok(table(["id"], []))
    }
}
