//! Events from the server's auth log and from our own changes, in one schema.

mod checkout;
mod event;
mod trail;

pub use checkout::commit_of;
pub use event::Source;
pub use trail::Trail;
