//! The events that a search chooses among.

use strum::VariantArray;

use super::change::Change;
use super::edit::Edit;
use super::event::{Action, Event};
use super::run::{Command, Run};
use super::start::Topology;

/// What the second server does. The first one has the whole alphabet.
const OF_SECOND_SERVER: &str = "staging:share-password staging:apply staging:rotate-password staging:rotate-now \
    staging:add-secret staging:add-overlap staging:absent";

/// The events at the heart of a credential's life. Three of any event would take hours, and three of these take seconds.
/// Those that undo another apply only after it, and so cost little.
pub const CORE: &str = "add-token remove-token add-overlap remove-overlap annotate-password annotate-now enable disable \
    absent revoke rename-server typo fix-files wait-hours make-token lose-store restore-1 restore-2 restore-3 \
    store-absent store-unwritable store-cannot-publish store-working apply watch rotate-password rotate-now";

/// The same where a run takes several times as long: with two nodes or servers, or through a file.
pub const SMALL: &str = "remove-token remove-overlap enable absent wait-hours apply rotate-password rotate-now";

/// Every event but the crashes, which a search adds for each write of a run.
pub fn whole(topology: Topology) -> Vec<Event> {
    let edits = Edit::VARIANTS.iter().copied().map(Action::Edit);
    let runs = Command::VARIANTS.iter().copied().map(Run::of);
    let for_one_file = [Command::Apply, Command::Watch]
        .into_iter()
        .flat_map(|command| [0, 1].map(|node| Run { node: Some(node), ..Run::of(command) }));
    let actions = edits.chain(Change::all().map(Action::Change)).chain(runs.chain(for_one_file).map(Action::Run));
    let mut events: Vec<_> = actions.map(|action| Event { server: 0, action }).collect();
    if topology == Topology::TwoServers {
        events.extend(Event::list(OF_SECOND_SERVER));
    }
    events
}

/// Without `watch-again`, which in a copy of a world is the same as `watch`.
pub fn for_copies(topology: Topology) -> Vec<Event> {
    without(whole(topology), "watch-again")
}

pub fn without(mut events: Vec<Event>, names: &str) -> Vec<Event> {
    let left_out = Event::list(names);
    events.retain(|event| !left_out.contains(event));
    events
}
