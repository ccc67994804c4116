//! Reasoning about effective access: what changes, who has it, what is amiss, and what policies forbid. All of it is pure.

mod policy;
mod standing;

pub use policy::{check_policies, check_user};
