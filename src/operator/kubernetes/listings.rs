//! How far each watch has got, so that a namespace that cannot be listed holds up no other.

use std::collections::{BTreeMap, BTreeSet};

use super::object_map::WatchScope;

#[derive(Default)]
pub struct Listings {
    watches: BTreeMap<(WatchScope, &'static str), Listing>,
}

#[derive(Clone, Default, PartialEq)]
struct Listing {
    /// Its first list is in the cache.
    is_loaded: bool,
    failure: Option<ListFailure>,
}

#[derive(Clone, PartialEq)]
pub struct ListFailure {
    pub message: String,
    /// We lack the permission, as in a namespace that was deleted or never existed.
    pub is_forbidden: bool,
}

impl Listings {
    pub(super) fn expect(&mut self, scope: &WatchScope, resource: &'static str) {
        self.watches.insert((scope.clone(), resource), Listing::default());
    }

    /// Returns whether that is news.
    pub(super) fn note(&mut self, scope: &WatchScope, resource: &'static str, failure: Option<ListFailure>) -> bool {
        let listing = self.watches.entry((scope.clone(), resource)).or_default();
        let new = Listing { is_loaded: listing.is_loaded || failure.is_none(), failure };
        std::mem::replace(listing, new.clone()) != new
    }

    /// Whether every watch has listed or failed, and some namespace is whole.
    pub(super) fn allow_start(&self) -> bool {
        let unloaded: BTreeSet<_> = self.unloaded().map(|(scope, _)| scope).collect();
        self.have_all_answered() && self.watches.keys().any(|(scope, _)| !unloaded.contains(scope))
    }

    pub(super) fn have_all_answered(&self) -> bool {
        !self.watches.is_empty() && self.unloaded().all(|(_, listing)| listing.failure.is_some())
    }

    pub(super) fn are_all_loaded(&self) -> bool {
        !self.watches.is_empty() && self.unloaded().next().is_none()
    }

    /// The namespaces of which the cache has only a part. Acting on a user without its roles would revoke their rules.
    pub fn unloaded_namespaces(&self) -> BTreeSet<String> {
        self.unloaded().filter_map(|(scope, _)| scope.clone()).collect()
    }

    /// Whether the namespace has yet to be loaded, and waiting may help.
    pub fn is_loading(&self, namespace: &str) -> bool {
        let mut own = self.unloaded().filter(|(scope, _)| scope.as_deref() == Some(namespace)).peekable();
        own.peek().is_some() && own.all(|(_, listing)| !listing.failure.as_ref().is_some_and(|it| it.is_forbidden))
    }

    /// One cause for each namespace that cannot be listed now. The empty name stands for all namespaces.
    pub fn failures(&self) -> BTreeMap<String, String> {
        let failure = |((scope, _), listing): (&(WatchScope, _), &Listing)| {
            Some((scope.clone().unwrap_or_default(), listing.failure.as_ref()?.message.clone()))
        };
        self.watches.iter().filter_map(failure).collect()
    }

    fn unloaded(&self) -> impl Iterator<Item = (&WatchScope, &Listing)> {
        self.watches.iter().filter(|(_, listing)| !listing.is_loaded).map(|((scope, _), listing)| (scope, listing))
    }
}
