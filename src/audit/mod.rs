//! Events from the server's auth log and from our own changes, in one schema.

mod advice;
mod checkout;
mod counter;
mod event;
mod filter;
mod listings;
mod summary;
pub mod table;
mod trail;

pub use checkout::{Checkout, commit_of};
pub use event::{Event, ReportedBy, Source};
pub use filter::Filter;
pub use summary::Summariser;
pub use trail::Trail;
