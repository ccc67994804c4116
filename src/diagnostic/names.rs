//! Lists in messages, cut short where they are long.

use std::fmt::Display;

const MAX_NAMES: usize = 5;

/// The first `most` items, and how many more there are.
pub fn some_of(items: impl IntoIterator<Item = impl Display>, most: usize) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(most).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// The first few names in backticks, and how many more there are.
pub fn some_names(names: impl IntoIterator<Item = impl Display>) -> String {
    some_of(names.into_iter().map(|name| format!("`{name}`")), MAX_NAMES)
}
