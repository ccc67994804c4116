//! Lists in messages, cut short where they are long.

use std::fmt::Display;

/// The first `most` items, and how many more there are.
pub fn some_of(items: impl IntoIterator<Item = impl Display>, most: usize) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(most).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// As [`some_of`], with each name in backticks.
pub fn some_names(names: impl IntoIterator<Item = impl Display>, most: usize) -> String {
    some_of(names.into_iter().map(|name| format!("`{name}`")), most)
}
