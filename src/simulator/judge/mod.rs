//! Judges a run by what clients can do. It shares no code with the decision: it reads the declaration as plain values,
//! tries secrets against the nodes' hashes, and knows of the store only what is published there.
//!
//! | Invariant | Judged | In |
//! | --- | --- | --- |
//! | 1. Nobody can do what both the old and the new state forbid | after each write | `node_writes` |
//! | 2. Nobody loses what both allow | after each write | `node_writes` |
//! | 3. Under `watch`, a problem never holds back a loss that is due | after each pass | `claims` |
//! | 4. While an account exists, what we stored for it is not lost | after each write and run | `publications`, `claims` |
//! | 5. What a run says is true | after each run, and at rest | `claims`, `rest` |
//! | 6. A loss needs no store | after each run | `claims` |
//! | 7. An ended secret stays ended | after each write and run | `node_writes`, `claims` |
//! | 8. The last published login works until the next is published | after each write | `node_writes`, `publications` |
//! | 9. We come to rest | at the end of each sequence | `rest` |
//!
//! `ledger` remembers every secret that a client has had, and `situation` and `requests` work out what one run is
//! asked to do. `subsets` has what `--only` and `--losses-only` promise besides. Whatever is not demanded is in `exemptions`, apart from a few
//! narrow cases that have their reason beside the check.

mod claims;
mod exemptions;
mod ledger;
mod node_writes;
mod publications;
mod requests;
mod rest;
mod situation;
mod subsets;

use std::fmt;

pub use claims::after_run;
pub use ledger::{Kind, Known, Ledger, is_twin};
pub use node_writes::after_node_write;
pub use publications::after_store_write;
pub use rest::{at_rest, is_due_again, is_waiting_for_overlap, warns_of_age, without_rest};
pub use situation::Situation;

#[derive(Clone, Debug)]
pub struct Violation {
    pub invariant: u8,
    /// Failures are grouped by it.
    pub kind: &'static str,
    pub detail: String,
}

impl Violation {
    fn new(invariant: u8, kind: &'static str, detail: impl fmt::Display) -> Option<Self> {
        Some(Self { invariant, kind, detail: detail.to_string() })
    }

    fn about(invariant: u8, kind: &'static str, secret: &Known, node: usize) -> Option<Self> {
        let Known { kind: of_secret, account, origin, .. } = secret;
        Self::new(invariant, kind, format_args!("{origin:?} {of_secret:?} of {account} on node {}", node + 1))
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "invariant {}: {} ({})", self.invariant, self.kind, self.detail)
    }
}
