//! A control plane without nodes, and the operator run beside it as its pod would be.

mod api;
mod control_plane;
mod fixture;
mod namespace;
mod operator;
mod specs;

pub use api::Api;
pub use control_plane::{ControlPlane, tool};
pub use fixture::OperatorFixture;
pub use namespace::Namespace;
pub use operator::{Operator, Release};
pub use specs::{READ_A, TENANTS, manifest, read, server_spec, set_up_before};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
