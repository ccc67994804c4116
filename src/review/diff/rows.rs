//! A diff as a reviewer reads it: one row for each changed line and effect.
//!
//! One line of a role makes many [`Change`]s, because each of its users has its own denies. A row puts them together again.

use std::collections::{BTreeSet, HashMap};
use std::mem::{Discriminant, discriminant};

use rayon::prelude::*;

use super::change::{Access, Change, ChangeKind, ChangedLine, Risk};
use crate::access::Username;
use crate::diagnostic::Location;
use crate::manifest::GrantLabel;

pub struct Row<'a> {
    pub server: &'a str,
    /// One of its changes. All of them are of the same sort and have the same risk.
    pub first: &'a ChangeKind,
    /// One line, unless [`merge_lines`] has joined rows.
    pub lines: Vec<&'a ChangedLine>,
    /// The roles that declare the entries which the line adds or removes.
    pub roles: BTreeSet<&'a str>,
    /// The grants that give those entries.
    pub grants: BTreeSet<&'a GrantLabel>,
    /// Sorted. Empty for a change to a server or a policy.
    pub users: Vec<&'a Username>,
    pub parts: Vec<Part<'a>>,
}

/// The changes of a row that differ only in their exceptions.
pub struct Part<'a> {
    /// What they share: the change without its exceptions and its example.
    pub common: ChangeKind,
    pub variants: Vec<Variant<'a>>,
}

/// A change, with the users that the row's lines brought it to.
#[derive(Clone)]
pub struct Variant<'a> {
    pub kind: &'a ChangeKind,
    pub users: Vec<&'a Username>,
}

type Effect = (Discriminant<ChangeKind>, Option<Risk>);

/// In the order of `changes`, so the risks come first.
pub fn rows(changes: &[Change]) -> Vec<Row<'_>> {
    let causes: Vec<_> =
        changes.iter().flat_map(|change| change.causes.iter().map(move |cause| (change, cause))).collect();
    // Finding a line parses its document again.
    let locations: Vec<Option<Location>> = causes.par_iter().map(|(_, (line, _))| line.origin.location()).collect();
    let mut grouper = Grouper::default();
    for ((change, (line, users)), location) in causes.into_iter().zip(&locations) {
        let place = location.as_ref().map(|location| (&*location.file, location.line));
        let key = (change.server.as_str(), effect_of(&change.kind), line.revision, place);
        let index = grouper.row_index(key, &change.server, &change.kind);
        let row = &mut grouper.rows[index];
        if row.lines.is_empty() {
            row.lines.push(line);
        }
        row.roles.extend(line.role.as_deref());
        row.grants.extend(&line.grant);
        grouper.add(index, Variant { kind: &change.kind, users: users.iter().collect() });
    }
    grouper.finish()
}

/// One row for each server and effect, for a page that has no room for one for each line.
pub fn merge_lines<'a>(rows: &[Row<'a>]) -> Vec<Row<'a>> {
    let mut grouper = Grouper::default();
    for row in rows {
        let index = grouper.row_index((row.server, effect_of(row.first)), row.server, row.first);
        grouper.rows[index].lines.extend(&row.lines);
        for variant in row.parts.iter().flat_map(|part| &part.variants) {
            grouper.add(index, variant.clone());
        }
    }
    grouper.finish()
}

impl Row<'_> {
    /// Whether every change of the row is true of every user of it.
    pub fn is_uniform(&self) -> bool {
        self.parts.iter().all(|part| matches!(&part.variants[..], [only] if only.users.len() == self.users.len()))
    }
}

fn effect_of(kind: &ChangeKind) -> Effect {
    (discriminant(kind), kind.risk())
}

fn without_exceptions(kind: &ChangeKind) -> ChangeKind {
    let plain = |access: &Access| Access { within: None, except: Vec::new(), example: None, ..access.clone() };
    match kind {
        ChangeKind::Gain(access) => ChangeKind::Gain(plain(access)),
        ChangeKind::Loss(access) => ChangeKind::Loss(plain(access)),
        ChangeKind::NoEffect(access) => ChangeKind::NoEffect(plain(access)),
        other => other.clone(),
    }
}

/// Builds rows in the order in which their keys first appear.
struct Grouper<'a, Key> {
    rows: Vec<Row<'a>>,
    row_indices: HashMap<Key, usize>,
    part_indices: HashMap<(usize, ChangeKind), usize>,
    variant_indices: HashMap<(usize, &'a ChangeKind), usize>,
}

impl<Key> Default for Grouper<'_, Key> {
    fn default() -> Self {
        Self {
            rows: Vec::new(),
            row_indices: HashMap::new(),
            part_indices: HashMap::new(),
            variant_indices: HashMap::new(),
        }
    }
}

impl<'a, Key: Eq + std::hash::Hash> Grouper<'a, Key> {
    fn row_index(&mut self, key: Key, server: &'a str, first: &'a ChangeKind) -> usize {
        *self.row_indices.entry(key).or_insert_with(|| {
            let row = Row {
                server,
                first,
                lines: Vec::new(),
                roles: BTreeSet::new(),
                grants: BTreeSet::new(),
                users: Vec::new(),
                parts: Vec::new(),
            };
            self.rows.push(row);
            self.rows.len() - 1
        })
    }

    fn add(&mut self, index: usize, variant: Variant<'a>) {
        let parts = &mut self.rows[index].parts;
        let part =
            *self.part_indices.entry((index, without_exceptions(variant.kind))).or_insert_with_key(|(_, common)| {
                parts.push(Part { common: common.clone(), variants: Vec::new() });
                parts.len() - 1
            });
        let variants = &mut parts[part].variants;
        let position = *self.variant_indices.entry((index, variant.kind)).or_insert(variants.len());
        match variants.get_mut(position) {
            Some(known) => known.users.extend(variant.users),
            None => variants.push(variant),
        }
    }

    fn finish(mut self) -> Vec<Row<'a>> {
        self.rows.par_iter_mut().for_each(|row| {
            for variant in row.parts.iter_mut().flat_map(|part| &mut part.variants) {
                variant.users.sort_unstable();
                variant.users.dedup();
                row.users.extend(&variant.users);
            }
            row.users.sort_unstable();
            row.users.dedup();
        });
        self.rows
    }
}
