//! What the errors of an input are about.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Diagnostics, ObjectId, Origin, Severity};

/// An error that names no object may be about any in its file.
#[derive(Default)]
pub struct Broken<'a> {
    objects: HashSet<&'a ObjectId>,
    files: HashSet<Arc<str>>,
}

impl<'a> Broken<'a> {
    pub fn of(diagnostics: &'a Diagnostics) -> Self {
        let mut broken = Self::default();
        for error in diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error) {
            match error.origin.object() {
                Some(object) => broken.objects.extend([object]),
                None => broken.files.extend(error.origin.location().map(|location| location.file)),
            }
        }
        broken
    }

    pub fn is_empty(&self) -> bool {
        self.objects.is_empty() && self.files.is_empty()
    }

    pub fn has(&self, origin: &Origin) -> bool {
        origin.object().is_none_or(|object| self.objects.contains(object))
            || (!self.files.is_empty() && origin.location().is_none_or(|location| self.files.contains(&location.file)))
    }
}
