//! From desired and actual state to ordered changes. Pure: no I/O, no clock and no secret.

mod change;
mod desired;
mod digest;
mod guards;
mod planner;
#[cfg(test)]
mod properties;
mod rules;
#[cfg(test)]
mod tests;

pub use change::{Cause, Change, Step, state_after};
pub use desired::{Actual, Cluster, Completeness, CredentialNeeds, Desired, Freeze, Intent, Transport};
pub use digest::{Chore, NodePlan, Plan};
pub use guards::Refusal;
pub use planner::{Draft, draft};
pub use rules::KeptRule;
