//! From desired and actual state to ordered changes. Pure: no I/O, no clock and no secret.

mod change;
mod desired;
mod digest;
mod guards;
mod partial;
#[cfg(test)]
mod partial_tests;
mod planner;
#[cfg(test)]
mod properties;
mod restriction;
mod rule_group;
mod rules;
#[cfg(test)]
mod tests;
mod twins;
mod urgency;

pub use change::{Cause, Change, Step, state_after};
pub use desired::{Actual, Cluster, CredentialNeeds, Desired, Intent, Lockout, Transport};
pub use digest::{Chore, NodePlan, Plan};
pub use guards::Refusal;
pub use partial::partial_draft;
pub use planner::{Draft, draft, users_with_excess_access};
pub use restriction::{Restriction, UndeclaredAllows};
pub use rules::KeptRule;
pub use urgency::{Urgency, by_urgency, urgency, urgent_part};
