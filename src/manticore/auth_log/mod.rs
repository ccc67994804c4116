//! The server's auth log.
