//! Where a value was written: an object, a field path, and on demand a file and line.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::ObjectId;
use crate::access::printable;

/// The file name of standard input.
pub const STDIN: &str = "<stdin>";

/// Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Location {
    pub file: Arc<str>,
    pub line: usize,
    pub column: usize,
}

/// A document that can tell where one of its fields was written.
pub trait Locate: fmt::Debug + Send + Sync {
    fn locate(&self, path: &str) -> Location;
}

/// The default is nowhere, as for a flag.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    object: Option<Arc<ObjectId>>,
    path: String,
    place: Place,
}

#[derive(Clone, Debug, Default)]
enum Place {
    #[default]
    Unknown,
    Fixed(Location),
    /// With the path of the object inside the document, which is empty outside a `List`.
    Document(Arc<dyn Locate>, Arc<str>),
}

impl Origin {
    pub fn at_location(location: Location) -> Self {
        Self { place: Place::Fixed(location), ..Self::default() }
    }

    pub fn at_file(file: &str) -> Self {
        Self::at_location(Location { file: file.into(), line: 1, column: 1 })
    }

    pub fn in_document(document: Arc<dyn Locate>, item: &str) -> Self {
        Self { place: Place::Document(document, item.into()), ..Self::default() }
    }

    pub fn of_object(self, object: ObjectId) -> Self {
        Self { object: Some(Arc::new(object)), ..self }
    }

    /// The same object's field at `path`, such as `spec.permissions[0].targets[1]`.
    pub fn field(&self, path: impl Into<String>) -> Self {
        Self { object: self.object.clone(), path: path.into(), place: self.place.clone() }
    }

    pub fn object(&self) -> Option<&ObjectId> {
        self.object.as_deref()
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    pub fn is_known(&self) -> bool {
        self.object.is_some() || !matches!(self.place, Place::Unknown)
    }

    /// The object, if it was read from a pipe. A line's number in another program's output helps nobody find it.
    pub fn piped_object(&self) -> Option<&ObjectId> {
        let is_piped = |file: &str| {
            file == STDIN || ["/dev/stdin", "/dev/fd/", "/proc/self/fd/"].iter().any(|path| file.starts_with(path))
        };
        self.object().filter(|_| self.location().is_some_and(|location| is_piped(&location.file)))
    }

    /// The same object, at a fixed place and without a field.
    pub fn fixed_at(&self, location: Location) -> Self {
        Self { object: self.object.clone(), ..Self::at_location(location) }
    }

    /// Parses the document again the first time, so ask only for what will be shown.
    pub fn location(&self) -> Option<Location> {
        match &self.place {
            Place::Unknown => None,
            Place::Fixed(location) => Some(location.clone()),
            Place::Document(document, item) => Some(document.locate(&format!("{item}.{}", self.path))),
        }
    }
}

/// A field stays the same when its object moves within the files.
impl PartialEq for Origin {
    fn eq(&self, other: &Self) -> bool {
        self.object == other.object && self.path == other.path
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", printable(&self.file), self.line, self.column)
    }
}

/// The file and line where there is one, else the object and field.
impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.location(), &self.object) {
            (Some(location), Some(object)) if self.piped_object().is_some() => write!(f, "{location}, in {object}"),
            (Some(location), _) => location.fmt(f),
            (None, Some(object)) if self.path.is_empty() => object.fmt(f),
            (None, Some(object)) => write!(f, "{object}, {}", printable(&self.path)),
            (None, None) => f.write_str("the command line"),
        }
    }
}
