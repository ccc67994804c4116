//! The end of every sequence: runs until nothing is written, first with whatever is broken, then with all of it mended,
//! and again after each overlap.

use std::collections::HashMap;

use super::change::HOURS;
use super::declaration::Files;
use super::edit::Edit;
use super::fingerprint::{self, Fingerprint};
use super::judge::{self, Violation};
use super::run::{Command, Run, Summary};
use super::store::Condition;
use super::world::World;

/// A pass that ends an overlap, one that rotates, one for a node that was behind, and some to spare.
const MAX_RUNS: usize = 6;
/// An overlap, the rotation that waited for it, and the way back to the user's own name.
const MAX_OVERLAPS: usize = 3;

/// Remembers how each world that it has met came to rest, since most sequences lead to one of a few.
#[derive(Default)]
pub struct Settler {
    verdicts: HashMap<(Fingerprint, usize), Option<Violation>>,
    pub runs: usize,
}

impl Settler {
    pub fn settle(&mut self, mut world: World, known: Option<Fingerprint>) -> Option<Violation> {
        let mut met = Vec::new();
        let verdict = self.run_to_rest(&mut world, known, &mut met);
        self.verdicts.extend(met.into_iter().map(|key| (key, verdict.clone())));
        verdict
    }

    fn run_to_rest(
        &mut self,
        world: &mut World,
        mut known: Option<Fingerprint>,
        met: &mut Vec<(Fingerprint, usize)>,
    ) -> Option<Violation> {
        let (mut runs, mut overlaps) = (0, 0);
        while world.violation.is_none() {
            let key = (known.take().unwrap_or_else(|| fingerprint::of(world).0), overlaps);
            if let Some(verdict) = self.verdicts.get(&key).filter(|_| !world.is_traced) {
                return verdict.clone();
            }
            met.push(key);
            runs += 1;
            let summaries: Vec<_> = (0..world.servers.len()).map(|server| self.run(world, server)).collect();
            if let Some(busy) = summaries.iter().position(|summary| summary.writes > 0 || summary.is_due_again) {
                if runs < MAX_RUNS {
                    continue;
                }
                world.note(judge::without_rest(world, &world.servers[busy], &summaries[busy]));
            }
            runs = 0;
            if world.violation.is_some() || mend(world) {
                continue;
            }
            let mut servers = world.servers.iter().zip(&summaries);
            world.note(servers.find_map(|(server, last)| judge::at_rest(world, server, last)));
            if overlaps == MAX_OVERLAPS || !world.servers.iter().any(judge::is_waiting_for_overlap) {
                break;
            }
            world.trace(|| "settling: wait-hours".into());
            world.now += HOURS;
            overlaps += 1;
        }
        world.violation.take()
    }

    /// With the driver that ran last, or with the only one that takes broken manifests.
    fn run(&mut self, world: &mut World, index: usize) -> Summary {
        let server = &world.servers[index];
        let is_watch = server.watcher.is_running || server.declaration.files != Files::Valid;
        let command = if is_watch { Command::WatchAgain } else { Command::Apply };
        world.trace(|| format!("settling server {}: {command}", index + 1));
        self.runs += 1;
        Run::of(command).perform(world, index, None).unwrap_or_default()
    }
}

/// Returns whether anything was broken.
fn mend(world: &mut World) -> bool {
    let mut was_broken = std::mem::take(&mut world.store_condition) != Condition::Working;
    for index in 0..world.servers.len() {
        was_broken |= world.edit(index, Edit::FixFiles) | world.edit(index, Edit::FixTemplate);
        let server = &mut world.servers[index];
        was_broken |= server.refuses.take().is_some();
        for node in 0..server.nodes.len() {
            if server.nodes[node].running.is_none() {
                server.start(node);
                was_broken = true;
            }
            let node = &mut server.nodes[node];
            for accounts in node.running.iter_mut().chain([&mut node.file]) {
                was_broken |= accounts.0.extract_if(.., |account| judge::is_twin(account.name)).count() > 0;
            }
        }
        server.watcher.expect_drift();
    }
    if was_broken {
        world.trace(|| "settling: everything is mended".into());
    }
    was_broken
}
