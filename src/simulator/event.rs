//! One step of a sequence, and its name: `revoke`, `down-2`, `apply@1/crash-3`, `staging:apply`.

use std::fmt;

use strum::VariantArray;

use super::change::Change;
use super::edit::Edit;
use super::run::{Command, Run};

const SECOND_SERVER: &str = "staging:";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// The index of the server that it happens to.
    pub server: usize,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Edit(Edit),
    Change(Change),
    Run(Run),
}

impl Event {
    /// Reads names that are separated by spaces.
    pub fn list(names: &str) -> Vec<Self> {
        names.split_whitespace().map(|name| Self::named(name).unwrap_or_else(|| panic!("no event `{name}`"))).collect()
    }

    fn named(name: &str) -> Option<Self> {
        let (server, name) = name.strip_prefix(SECOND_SERVER).map_or((0, name), |name| (1, name));
        let number = |text: &str| text.parse::<usize>().ok();
        let (name, crash) = name.split_once("/crash-").map_or((name, None), |(name, rest)| (name, number(rest)));
        let (name, node) = name.split_once('@').map_or((name, None), |(name, rest)| (name, number(rest)));
        let run = |command: &Command| Run { command: *command, node: node.map(|node| node - 1), crash_after: crash };
        let edit = Edit::VARIANTS.iter().find(|edit| edit.to_string() == name).copied().map(Action::Edit);
        let change = || Change::all().find(|change| change.to_string() == name).map(Action::Change);
        let run = || Command::VARIANTS.iter().find(|command| command.to_string() == name).map(run).map(Action::Run);
        Some(Self { server, action: edit.or_else(change).or_else(run)? })
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.server == 0 { "" } else { SECOND_SERVER })?;
        match self.action {
            Action::Edit(edit) => write!(f, "{edit}"),
            Action::Change(change) => write!(f, "{change}"),
            Action::Run(Run { command, node, crash_after }) => {
                write!(f, "{command}")?;
                node.map_or(Ok(()), |node| write!(f, "@{}", node + 1))?;
                crash_after.map_or(Ok(()), |writes| write!(f, "/crash-{writes}"))
            }
        }
    }
}
