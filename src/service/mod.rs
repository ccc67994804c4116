//! What the long-running drivers share: health, metrics and shutdown.
