//! Sequences as text, replaying them, and reducing failures to the shortest of each kind.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use super::event::{Action, Event};
use super::judge::Violation;
use super::run::Run;
use super::settle::Settler;
use super::start::Start;

/// How many sequences are printed for each kind of violation, unless `MANTICORE_AUTH_SHOWN` says otherwise.
const SHOWN: usize = 4;

#[derive(Clone, PartialEq, Eq)]
pub struct Sequence {
    pub start: Start,
    pub events: Vec<Event>,
}

#[derive(Default)]
pub struct Report {
    pub sequences: u64,
    /// The distinct ones that the sequences end in.
    pub worlds: usize,
    pub runs: usize,
    pub failures: Vec<(Sequence, Violation)>,
}

impl Sequence {
    pub fn parse(text: &str) -> Self {
        let found = Start::all().find_map(|start| {
            Some((start, format!("{} ", text.trim()).strip_prefix(&format!("{start} "))?.to_owned()))
        });
        let (start, events) = found.unwrap_or_else(|| panic!("`{text}` does not begin with a topology and a phase"));
        Self { start, events: Event::list(&events) }
    }

    /// Takes the events and settles. The error is an event that does not apply.
    pub fn replay(&self, is_traced: bool) -> Result<Option<Violation>, Event> {
        let mut world = if is_traced { self.start.reach(true) } else { self.start.world() };
        world.trace(|| format!("--- {} ---", self.start));
        for event in &self.events {
            if world.violation.is_none() {
                world.take(*event).ok_or(*event)?;
            }
        }
        Ok(Settler::default().settle(world, None))
    }

    /// Leaves out events, and crashes, for as long as the same kind of violation remains.
    fn shrink(mut self, mut violation: Violation) -> (Self, Violation) {
        loop {
            let fails = |shorter: Self| {
                let found = shorter.replay(false).ok()?.filter(|found| found.kind == violation.kind)?;
                Some((shorter, found))
            };
            let Some(shorter) = self.simplifications().find_map(fails) else { return (self, violation) };
            (self, violation) = shorter;
        }
    }

    fn simplifications(&self) -> impl Iterator<Item = Self> {
        let length = self.events.len();
        let spans =
            [8, 4, 2, 1].into_iter().flat_map(move |size| (size..=length).rev().map(move |end| end - size..end));
        let shorter = spans.map(|span| [&self.events[..span.start], &self.events[span.end..]].concat());
        let without_crash = (0..length).filter_map(|index| {
            let mut events = self.events.clone();
            let Action::Run(run) = &mut events[index].action else { return None };
            run.crash_after.take().map(|_| events)
        });
        shorter.chain(without_crash).map(|events| Self { start: self.start, events })
    }

    /// Whether it has every event of `other` in the same order. A run that crashes counts as that run.
    fn contains(&self, other: &Self) -> bool {
        let without_crash = |event: &Event| match event.action {
            Action::Run(run) => Event { action: Action::Run(Run { crash_after: None, ..run }), ..*event },
            _ => *event,
        };
        let mut own = self.events.iter().map(without_crash);
        other.events.iter().all(|event| own.any(|own| own == without_crash(event)))
    }
}

impl Report {
    pub fn add(&mut self, mut other: Self) {
        self.sequences += other.sequences;
        self.worlds += other.worlds;
        self.runs += other.runs;
        self.failures.append(&mut other.failures);
    }

    /// Prints the counts, and panics with the shortest failures of each kind.
    pub fn conclude(mut self) {
        let Self { sequences, worlds, runs, .. } = self;
        println!("{sequences} sequences led to {worlds} distinct worlds, in {runs} runs");
        let shown = std::env::var("MANTICORE_AUTH_SHOWN").map_or(SHOWN, |count| count.parse().unwrap());
        self.failures.sort_by_key(|(sequence, _)| sequence.events.len());
        let mut kinds: BTreeMap<_, (usize, Vec<(Sequence, Violation)>)> = BTreeMap::new();
        for (sequence, violation) in self.failures {
            let (count, shortest) = kinds.entry((violation.invariant, violation.kind)).or_default();
            *count += 1;
            let is_new = |sequence: &Sequence| !shortest.iter().any(|(other, _)| sequence.contains(other));
            if shortest.len() < shown && is_new(&sequence) {
                let shrunk = sequence.shrink(violation);
                if is_new(&shrunk.0) {
                    shortest.push(shrunk);
                }
            }
        }
        let mut text = String::new();
        for ((invariant, kind), (count, shortest)) in &kinds {
            writeln!(text, "invariant {invariant}: {kind} ({count} failures)").unwrap();
            for (sequence, violation) in shortest {
                writeln!(text, "    '{sequence}': {}", violation.detail).unwrap();
            }
        }
        let help = "MANTICORE_AUTH_REPLAY='…' cargo test --lib simulator::tests::replay -- --nocapture";
        assert!(kinds.is_empty(), "\n{text}To see one of them: {help}");
    }
}

impl fmt::Display for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.start)?;
        self.events.iter().try_for_each(|event| write!(f, " {event}"))
    }
}
