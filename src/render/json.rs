//! The envelope of all JSON output.

use serde::Serialize;

/// Raised only when a field goes or changes its meaning. New fields may appear under the same version.
pub const FORMAT_VERSION: u32 = 1;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Versioned<T> {
    format_version: u32,
    #[serde(flatten)]
    body: T,
}

/// `body` must serialise as an object.
pub fn document(body: impl Serialize) -> String {
    // This fails only for a map whose keys are not text, and we have none.
    serde_json::to_string_pretty(&Versioned { format_version: FORMAT_VERSION, body }).unwrap_or_default() + "\n"
}
