//! Reading text as people save it, and writing files that hold secrets.

mod lock;
mod read;
mod together;
mod write;

pub use lock::{LOCK_TIMEOUT, Lock};
pub use read::{ReadError, decode, read_bytes, read_text};
pub use together::{finish_replacing, replace_together};
pub use write::{
    Owner, create_owned_folder, create_private_folder, is_temporary, remove_if_present, stage_private, sync_folder,
    write_private,
};
