//! The leader's permission to write.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// It expires unless the Lease is renewed, also in a process that was frozen. A clone is the same permit.
#[derive(Clone)]
pub struct WritePermit {
    deadline: Arc<Mutex<Instant>>,
    shutdown: CancellationToken,
}

impl WritePermit {
    pub fn new(deadline: Instant, shutdown: CancellationToken) -> Self {
        Self { deadline: Arc::new(Mutex::new(deadline)), shutdown }
    }

    pub fn is_valid(&self) -> bool {
        Instant::now() < self.deadline()
    }

    /// A shutdown stops the statements of a pass, while its statuses and Events may still be written.
    pub fn allows_statements(&self) -> bool {
        self.is_valid() && !self.shutdown.is_cancelled()
    }

    pub fn deadline(&self) -> Instant {
        *self.deadline.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_deadline(&self, deadline: Instant) {
        *self.deadline.lock().unwrap_or_else(PoisonError::into_inner) = deadline;
    }
}
