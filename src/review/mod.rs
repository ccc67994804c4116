//! Reasoning about effective access: what changes, who has it, what is probably a mistake, and what policies forbid.
//! All of it is pure.

mod active_entries;
mod answer;
pub mod diff;
pub mod inventory;
mod lint;
mod period;
mod policy;
mod schema_with_read;
mod user_entry;

pub use answer::{Answer, UserRules};
pub use lint::lint;
pub use period::Period;
pub use policy::{check_policies, check_user, may_bind, temporary_for};
