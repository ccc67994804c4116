//! Events: who changed what, and who was refused.
