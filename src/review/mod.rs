//! Reasoning about effective access: what changes, who has it, what is amiss, and what policies forbid. All of it is pure.

mod answer;
pub mod diff;
mod lint;
mod policy;
mod standing;

pub use answer::{Answer, Subject};
pub use lint::lint;
pub use policy::{check_policies, check_user, may_bind, temporary_for};
pub use standing::Period;
