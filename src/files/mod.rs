//! Reading text as people save it, and writing files that hold secrets.

mod lock;
mod read;
mod write;

pub use lock::Lock;
pub use read::{ReadError, decode, read_bytes, read_text};
pub use write::{Owner, create_private_folder, stage_private, sync_folder, write_private};
