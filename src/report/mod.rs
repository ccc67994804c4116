//! Results as text, JSON, Markdown, SQL and SARIF. Each function returns what is to be printed.

pub mod findings;
pub mod import;
pub mod json;
pub mod plan;
pub mod style;
