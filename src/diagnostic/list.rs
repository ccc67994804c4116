//! Diagnostics are collected instead of returned one by one, so that a run shows all of them.

use std::collections::HashSet;
use std::fmt::Display;

use rayon::prelude::*;

use super::{Code, Diagnostic, Origin, Severity};

#[derive(Clone, Debug, Default)]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    pub fn error(&mut self, code: Code, origin: Origin, message: impl Display, help: impl Display) {
        self.add(Severity::Error, code, origin, message, help);
    }

    pub fn warning(&mut self, code: Code, origin: Origin, message: impl Display, help: impl Display) {
        self.add(Severity::Warning, code, origin, message, help);
    }

    pub fn add(&mut self, severity: Severity, code: Code, origin: Origin, message: impl Display, help: impl Display) {
        self.push(Diagnostic::new(severity, code, message, help).at(origin));
    }

    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.0.push(diagnostic);
    }

    pub fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter()
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.iter().filter(|diagnostic| diagnostic.severity == severity).count()
    }

    pub fn has_errors(&self) -> bool {
        self.iter().any(|diagnostic| diagnostic.severity == Severity::Error)
    }

    /// In reading order: by file, then by line.
    pub fn sorted(&self) -> Vec<&Diagnostic> {
        let mut sorted: Vec<_> = self.iter().collect();
        sorted.par_sort_by_cached_key(|diagnostic| diagnostic.origin.location());
        sorted
    }
}

/// For printing. A store that cannot be used fails each of its users with the same words, and the first says it all.
pub fn with_store_failures_once<'a>(
    all: impl IntoIterator<Item = &'a Diagnostic>,
) -> impl Iterator<Item = &'a Diagnostic> {
    let mut told = HashSet::new();
    all.into_iter().filter(move |next| {
        next.code != Code::StoreFailed || told.insert((next.severity == Severity::Error, &next.message))
    })
}
