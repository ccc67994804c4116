//! Shows the two accounts of a user with `rotationOverlap` as one user, for the commands that read a server.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Job;
use crate::access::{State, Username};
use crate::secrets::{Store, StoreError};

/// Moves each `<username>_alt` of `state` under its user's name, and returns those users with their overlaps.
///
/// The name alone proves nothing, so a manifest or the stored credentials must say that it is one of a pair. Two
/// accounts whose rules differ stay apart, since no one answer would be true of both.
pub async fn merge_pairs(
    state: &mut State,
    job: &Job,
    store: Option<&dyn Store>,
) -> Result<BTreeMap<Username, Duration>, StoreError> {
    let candidates: Vec<Username> = state.keys().filter_map(Username::without_alternate_suffix).collect();
    let mut merged = BTreeMap::new();
    for user in candidates {
        let Some(overlap) = overlap_of(&user, job, store).await? else { continue };
        let alternate = user.alternate();
        if state.get(&user).is_none_or(|rules| state.get(&alternate) == Some(rules))
            && let Some(rules) = state.remove(&alternate)
        {
            state.insert(user.clone(), rules);
            merged.insert(user, overlap);
        }
    }
    Ok(merged)
}

async fn overlap_of(user: &Username, job: &Job, store: Option<&dyn Store>) -> Result<Option<Duration>, StoreError> {
    if let Some(overlap) = job.accounts.get(user).and_then(|account| account.rotation_overlap) {
        return Ok(Some(overlap));
    }
    let Some(store) = store else { return Ok(None) };
    for account in [user.alternate(), user.clone()] {
        let found = store.find_account(account.as_str()).await?;
        if let Some((_, pair)) = found.iter().find_map(|stored| stored.pair_of(user.as_str())) {
            return Ok(Some(pair.overlap));
        }
    }
    Ok(None)
}
