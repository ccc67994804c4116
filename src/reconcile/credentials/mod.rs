//! The credentials of a job's users during one pass. It gathers what [`super::lifecycle`] needs, and acts on its decisions.

mod location;
mod ownership;
mod probes;
mod publishing;
mod removal;
mod report;
mod saving;
mod set;
mod settled;
mod template_values;
mod user;

pub(super) use self::set::CredentialSet;
