//! Users, rules and patterns: who may do what, decided as the server decides it.

mod action;
mod budget;
mod overlap;
mod pattern;
mod printable;
mod region;
mod rule;
mod scope;
mod secret;
mod target;
mod username;

use std::collections::BTreeMap;

pub use action::{Action, TargetKind};
pub use budget::Budget;
pub use overlap::{TooComplex, example_name};
pub use pattern::{Pattern, UnreliableForm};
pub use printable::printable;
pub use region::{example_table, is_inside, overlap};
pub use rule::{Effect, Rule, Rules};
pub use scope::Scope;
pub use secret::Secret;
pub use target::Target;
pub use username::Username;

/// Every user of one server, with its rules.
pub type State = BTreeMap<Username, Rules>;
