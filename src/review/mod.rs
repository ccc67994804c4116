//! Reasoning about effective access: what changes, who has it, what is probably a mistake, and what policies forbid.
//! All of it is pure.

mod active_entries;
mod answer;
pub mod diff;
mod grants;
pub mod inventory;
mod lint;
mod period;
mod policy;
mod schema_with_read;
mod user_entry;

pub use answer::{Answer, UserRules};
#[cfg(feature = "operator")]
pub use grants::{GrantCheck, Grantee};
pub use grants::{add_grants, read_with_grants};
pub use lint::lint;
pub use period::Period;
pub use policy::{check_policies, check_user, may_bind, temporary_for};
