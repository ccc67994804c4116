//! Where a sequence begins: a topology, and a phase of the user's life. Each phase is reached by real runs.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;

use strum::VariantArray;

use super::declaration::Declaration;
use super::event::{Action, Event};
use super::judge::Kind;
use super::run::{Command, Run};
use super::server::Server;
use super::world::World;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Topology {
    /// One node, over SQL.
    Sql,
    /// One node, through its auth file.
    File,
    /// Two nodes that replicate, over SQL.
    Cluster,
    /// Two nodes that do not replicate, with one run for each node's file.
    Files,
    /// Two servers of one node each, over SQL, with one store.
    TwoServers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Phase {
    /// Nothing has run, and the user has none of the optional fields.
    Bare,
    /// As `Bare`, with a token, an overlap and a connection Secret.
    New,
    /// One account, with a token and a connection Secret, and no overlap.
    Single,
    /// A person made the account, and we do not hold its password.
    Adopted,
    /// A rotation died once the successor was on a node.
    Preparing,
    /// A rotation died once the credentials had switched, before the connection Secret did.
    Unpublished,
    Overlapping,
    /// The overlap is over, and only `app_alt` is left.
    OnAlt,
    /// Disabled while on `app_alt`.
    Disabled,
    /// Absent after being on `app_alt`.
    Absent,
    /// `rotationOverlap` is gone, and `app_alt` is in its last overlap.
    Returning,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Start(pub Topology, pub Phase);

thread_local! {
    static WORLDS: RefCell<HashMap<Start, World>> = RefCell::default();
}

impl Topology {
    /// No socket is opened to these ports.
    pub fn world(self) -> World {
        let ports: &[u16] = if matches!(self, Self::Cluster | Self::Files) { &[1, 2] } else { &[1] };
        let uses_files = matches!(self, Self::File | Self::Files);
        let mut servers = vec![Server::new(Declaration::default(), ports, self == Self::Cluster, uses_files)];
        if self == Self::TwoServers {
            let staging = Declaration { server_name: Some("staging"), ..Declaration::default() };
            servers.push(Server::new(staging, &[3], false, false));
        }
        World { servers, ..World::default() }
    }
}

impl Start {
    pub fn all() -> impl Iterator<Item = Self> {
        Topology::VARIANTS.iter().flat_map(|topology| Phase::VARIANTS.iter().map(|phase| Self(*topology, *phase)))
    }

    /// Those whose names begin with `prefix`, such as `cluster` or `sql on-alt`.
    pub fn named(prefix: &str) -> impl Iterator<Item = Self> {
        let prefix = format!("{prefix} ");
        Self::all().filter(move |start| format!("{start} ").starts_with(prefix.trim_start()))
    }

    /// The events that lead to it from [`Topology::world`].
    pub fn events(self) -> Vec<Event> {
        const NEW: &str = "add-token add-secret add-overlap";
        let rotated = format!("{NEW} apply rotate-password apply");
        let on_alt = format!("{rotated} wait-hours apply");
        let mut events = Event::list(&match self.1 {
            Phase::Bare => String::new(),
            Phase::New => NEW.to_owned(),
            Phase::Single => "add-token add-secret apply".to_owned(),
            Phase::Adopted => "make-account add-secret apply".to_owned(),
            Phase::Preparing | Phase::Unpublished => format!("{NEW} apply"),
            Phase::Overlapping => rotated,
            Phase::OnAlt => on_alt,
            Phase::Disabled => on_alt + " disable apply",
            Phase::Absent => on_alt + " absent apply",
            Phase::Returning => on_alt + " remove-overlap apply",
        });
        if matches!(self.1, Phase::Preparing | Phase::Unpublished) {
            events.push(self.crashing_rotation(&events));
        }
        events
    }

    pub fn world(self) -> World {
        WORLDS.with_borrow_mut(|worlds| worlds.entry(self).or_insert_with(|| self.reach(false)).clone())
    }

    pub fn reach(self, is_traced: bool) -> World {
        let mut world = World { is_traced, ..self.0.world() };
        for event in self.events() {
            world.take(event).unwrap_or_else(|| panic!("on the way to `{self}`, `{event}` does not apply"));
        }
        world
    }

    /// The write to crash after is found by its effect, so that it does not depend on the order of a run's writes.
    fn crashing_rotation(self, events: &[Event]) -> Event {
        let mut world = self.0.world();
        for event in events {
            world.take(*event);
        }
        let run = Run::of(Command::RotatePassword);
        let mut crashes = Vec::new();
        run.perform(&mut world, 0, Some(&mut crashes));
        let is_reached = |world: &World| match (self.1, &world.servers[0]) {
            (Phase::Preparing, server) => server.has("app_alt"),
            (_, server) => server.ledger.current(Kind::Password).is_some_and(|current| current.account == "app_alt"),
        };
        let index = crashes.iter().position(is_reached).unwrap_or_else(|| panic!("no crash leads to `{self}`"));
        Event { server: 0, action: Action::Run(Run { crash_after: Some(index + 1), ..run }) }
    }
}

impl fmt::Display for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0, self.1)
    }
}
