//! Our custom resources, their statuses and their Secrets, as plain data. Nothing here makes a request.

mod condition;
mod connection_secret;
mod key;
mod object;
mod resolve;
mod seal;
mod secret;
mod status;
mod user;

pub use condition::{ConditionType, Readiness, Reason, operator_text, whole_second};
pub use connection_secret::ConnectionMetadata;
pub use key::{Key, MANAGED_BY, MANAGER, version_of};
pub use object::{Object, Resource, VERSION, plural};
pub use resolve::{resolve_grant, resolve_policy, resolve_roles};
pub use secret::{CachedSecret, Secrets};
pub use status::{
    AccountRecord, MissingNodes, NoDetails, NodeDetails, PendingPlan, ServerDetails, Status, UserDetails,
};
pub use user::{FINALIZER, UserObject};
