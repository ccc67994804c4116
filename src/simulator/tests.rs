//! The searches. With `--nocapture` each prints its count of sequences.

use std::env;

use super::alphabet::{self, CORE, SMALL};
use super::event::Event;
use super::report::Sequence;
use super::search::{every_sequence, on_all_cores, seeded_sequence};
use super::start::Start;

const LONG: usize = 30;

/// Each start, the events that it shares with others, and those that matter most to it. The slowest come first, so
/// that the cores finish together.
const SEARCHES: [(&str, &str, &str); 18] = [
    ("sql on-alt", CORE, "apply-as-user remove-user prune add-manage-users"),
    ("sql overlapping", CORE, "refuse-drop stop-refusing rename-user change-overlap"),
    ("sql single", CORE, "add-age wait-month add-password-ref change-password remove-password-ref"),
    ("sql returning", CORE, "store-unreadable rotate-token add-grant delete-grant"),
    ("sql preparing", CORE, "refuse-grant stop-refusing make-twin"),
    ("sql unpublished", CORE, "remove-secret rename-secret break-template fix-template lose-credentials"),
    ("sql disabled", CORE, "remove-server add-server annotate-token remove-annotations apply-only apply-losses"),
    ("sql new", CORE, "down-1 up refuse-create stop-refusing make-account"),
    ("sql adopted", CORE, "add-age wait-month add-expiry unparsable restart-watch discard-password apply-losses"),
    ("sql absent", CORE, "ignore-user declare-user prune apply-unexpected grant"),
    ("files overlapping", SMALL, "apply@1 apply@2"),
    ("files single", SMALL, "apply@1 apply@2 switch-transport"),
    ("files returning", SMALL, "apply@1 apply@2"),
    ("file on-alt", SMALL, "down-1 up disable refuse-reload watch"),
    ("cluster single", SMALL, "down-2 up allow-recreation use-for-replication add-overlap disable watch"),
    ("cluster on-alt", SMALL, "down-2 up make-token watch"),
    ("two-servers single", SMALL, "staging:share-password staging:rotate-password staging:add-secret add-overlap"),
    ("two-servers new", SMALL, "staging:apply staging:add-secret staging:absent rename-server"),
];

#[test]
fn any_one_event_is_safe() {
    let starts = Vec::from_iter(SEARCHES.iter().flat_map(|(name, ..)| Start::named(name)));
    on_all_cores(&starts, |start| every_sequence(*start, &alphabet::for_copies(start.0), 1)).conclude();
}

#[test]
fn any_two_core_events_are_safe() {
    let starts = Vec::from_iter(["sql single", "sql overlapping", "sql on-alt"].into_iter().flat_map(Start::named));
    on_all_cores(&starts, |start| every_sequence(*start, &Event::list(CORE), 2)).conclude();
}

#[test]
fn a_sample_of_long_sequences_is_safe() {
    on_all_cores(&Vec::from_iter(0..100), |seed| seeded_sequence(*seed, LONG)).conclude();
}

#[test]
#[ignore = "takes minutes"]
fn any_three_events_are_safe() {
    let search = |(name, shared, own): &(&str, &str, &str)| {
        let report = every_sequence(Start::named(name).next().unwrap(), &Event::list(&format!("{shared} {own}")), 3);
        println!("{name}: {} sequences, {} runs", report.sequences, report.runs);
        report
    };
    on_all_cores(&SEARCHES, search).conclude();
}

/// `MANTICORE_AUTH_SEEDS=100000` makes it search longer.
#[test]
#[ignore = "takes a minute"]
fn many_long_sequences_are_safe() {
    let count = env::var("MANTICORE_AUTH_SEEDS").map_or(1_500, |count| count.parse().unwrap());
    on_all_cores(&Vec::from_iter(0..count), |seed| seeded_sequence(*seed, LONG)).conclude();
}

/// With every event there is. `MANTICORE_AUTH_SEARCH` has the depth and then any starts: `2`, `2 cluster`, `3 sql on-alt`.
#[test]
fn search() {
    let text = env::var("MANTICORE_AUTH_SEARCH").unwrap_or("1 sql bare".into());
    let (depth, starts) = text.split_once(' ').unwrap_or((&text, ""));
    let (depth, starts) = (depth.parse().unwrap(), Vec::from_iter(Start::named(starts)));
    assert!(!starts.is_empty(), "no start has that name");
    on_all_cores(&starts, |start| every_sequence(*start, &alphabet::for_copies(start.0), depth)).conclude();
}

/// Replays the sequence in `MANTICORE_AUTH_REPLAY`, and prints each run's writes, plan, errors and exit status.
#[test]
fn replay() {
    let text = env::var("MANTICORE_AUTH_REPLAY").unwrap_or("sql on-alt revoke store-absent apply".into());
    match Sequence::parse(&text).replay(true) {
        Err(event) => panic!("`{event}` does not apply"),
        Ok(Some(violation)) => panic!("{violation}"),
        Ok(None) => {}
    }
}
