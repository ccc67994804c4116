//! Users, rules and patterns: who may do what, decided as the server decides it.

mod action;
mod budget;
mod comparer;
mod pattern;
mod printable;
mod rule;
mod scope;
mod search;
mod secret;
mod star_pattern;
mod target;
mod username;

use std::collections::BTreeMap;

pub use action::{Action, TargetKind};
pub use budget::Budget;
pub use comparer::Comparer;
pub use pattern::{Pattern, UnreliableForm};
pub use printable::printable;
pub use rule::{Effect, Rule, Rules};
pub use scope::Scope;
pub use search::TooComplex;
pub use secret::Secret;
pub use target::Target;
pub use username::Username;

/// Every user of one server, with its rules.
pub type State = BTreeMap<Username, Rules>;
