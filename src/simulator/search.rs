//! Tries every short sequence, and seeded long ones.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;
use std::thread;

use fastrand::Rng;

use super::alphabet;
use super::event::{Action, Event};
use super::fingerprint::{self, Fingerprint};
use super::report::{Report, Sequence};
use super::run::{Command, Run};
use super::settle::Settler;
use super::start::Start;
use super::world::World;

/// A world, the first sequence that led to it, and how many sequences of that length do.
struct Reached {
    world: World,
    events: Vec<Event>,
    count: u64,
}

/// A world is not `Send`, so each task stays on one thread. They are taken in their order.
pub fn on_all_cores<T: Sync>(tasks: &[T], work: impl Fn(&T) -> Report + Sync) -> Report {
    let (queue, reports) = (Mutex::new(tasks.iter().enumerate()), Mutex::new(Vec::new()));
    let next = || queue.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((index, task)) = next() {
                    let report = work(task);
                    reports.lock().unwrap().push((index, report));
                }
            });
        }
    });
    let mut reports = reports.into_inner().unwrap();
    reports.sort_by_key(|(index, _)| *index);
    let mut total = Report::default();
    reports.into_iter().for_each(|(_, report)| total.add(report));
    total
}

/// Every sequence of up to `depth` events, with a crash after each write of each run. Each is settled. One with a
/// violation among its own events is not continued.
pub fn every_sequence(start: Start, alphabet: &[Event], depth: usize) -> Report {
    let mut report = Report::default();
    let mut settler = Settler::default();
    let mut settled = HashSet::new();
    let world = start.world();
    if let Some(violation) = settler.settle(world.clone(), None) {
        report.failures.push((Sequence { start, events: Vec::new() }, violation));
    }
    let mut level = vec![Reached { world, events: Vec::new(), count: 1 }];
    for length in 1..=depth {
        let mut next: Vec<Reached> = Vec::new();
        let mut positions: HashMap<Fingerprint, usize> = HashMap::new();
        for parent in level.into_iter().filter(|parent| parent.world.violation.is_none()) {
            for (event, world) in successors(&parent.world, alphabet, &mut report.runs) {
                report.sequences += parent.count;
                let events = || [&parent.events[..], &[event]].concat();
                if let Some(violation) = world.violation {
                    report.failures.push((Sequence { start, events: events() }, violation));
                    continue;
                }
                let (visible, whole) = fingerprint::of(&world);
                if settled.insert(visible)
                    && let Some(violation) = settler.settle(world.clone(), Some(visible))
                {
                    report.failures.push((Sequence { start, events: events() }, violation));
                }
                if length < depth {
                    let position = *positions.entry(whole).or_insert(next.len());
                    if position == next.len() {
                        next.push(Reached { world, events: events(), count: 0 });
                    }
                    next[position].count += parent.count;
                }
            }
        }
        level = next;
    }
    report.worlds = settled.len();
    report.runs += settler.runs;
    report
}

/// One run gives the worlds of all its crashes, since it copies the world after each write.
fn successors(world: &World, alphabet: &[Event], runs: &mut usize) -> Vec<(Event, World)> {
    let mut successors = Vec::new();
    // An event that does not apply leaves the copy as it is, for the next one.
    let mut copy = world.clone();
    for &event in alphabet {
        let mut crashes = Vec::new();
        let applies = match event.action {
            Action::Run(run) => run.perform(&mut copy, event.server, Some(&mut crashes)).is_some(),
            _ => copy.take(event).is_some(),
        };
        if !applies {
            continue;
        }
        successors.push((event, std::mem::replace(&mut copy, world.clone())));
        let Action::Run(run) = event.action else { continue };
        *runs += 1;
        for (index, crashed) in crashes.into_iter().enumerate() {
            let action = Action::Run(Run { crash_after: Some(index + 1), ..run });
            successors.push((Event { action, ..event }, crashed));
        }
    }
    successors
}

/// One sequence of `length` events from a start that the seed picks.
pub fn seeded_sequence(seed: u64, length: usize) -> Report {
    let mut random = Rng::with_seed(seed);
    let start = random.choice(Vec::from_iter(Start::all())).unwrap();
    let mut world = start.world();
    let events = take_random_events(&mut world, &alphabet::whole(start.0), length, true, &mut random);
    let runs = events.iter().filter(|event| matches!(event.action, Action::Run(_))).count();
    let mut settler = Settler::default();
    let failure = settler.settle(world, None).map(|violation| (Sequence { start, events }, violation));
    Report { sequences: 1, worlds: 1, runs: runs + settler.runs, failures: failure.into_iter().collect() }
}

/// It stops early at a violation.
pub fn take_random_events(
    world: &mut World,
    alphabet: &[Event],
    length: usize,
    has_crashes: bool,
    random: &mut Rng,
) -> Vec<Event> {
    // Picked evenly, most events would be edits, and something would nearly always be broken.
    let is_run = |event: &&Event| matches!(event.action, Action::Run(_));
    let is_usual =
        |event: &&Event| matches!(event.action, Action::Run(Run { command: Command::Apply | Command::WatchAgain, .. }));
    let repairs = Event::list("up store-working stop-refusing fix-files fix-template enable declare-user wait-hours");
    let groups: [Vec<&Event>; 4] = [
        alphabet.iter().collect(),
        alphabet.iter().filter(is_run).collect(),
        alphabet.iter().filter(is_usual).collect(),
        repairs.iter().collect(),
    ];
    let mut events = Vec::new();
    while events.len() < length && world.violation.is_none() {
        let group = &groups[[0, 0, 0, 0, 0, 0, 1, 2, 3, 3, 3, 3][random.usize(..12)]];
        let mut event = *group[random.usize(..group.len())];
        if let Action::Run(run) = &mut event.action {
            run.crash_after = (has_crashes && random.u8(..3) == 0).then(|| random.usize(1..10));
        }
        events.extend(world.take(event).map(|_| event));
    }
    events
}
