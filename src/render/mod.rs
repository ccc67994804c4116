//! Results as text, JSON, Markdown, HTML, CSV, SQL and SARIF. Each function returns what is to be printed.

pub mod answer;
pub mod diagnostics;
pub mod diff;
pub mod github;
pub mod import;
pub mod inventory;
pub mod json;
pub mod markdown;
pub mod plan;
pub mod sarif;
pub mod style;
pub mod verify;
