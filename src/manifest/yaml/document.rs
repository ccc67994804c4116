//! One document of a file, and the lines of its fields.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::node::Node;
use super::parse::{SyntaxError, parse};
use crate::diagnostic::{Locate, Location};

/// Documents are parsed apart, so that a mistake in one hides nothing in the next.
pub struct Document {
    file: Arc<str>,
    text: Arc<str>,
    range: Range<usize>,
    lines_before: usize,
    outline: OnceLock<Box<(Outline, Lines)>>,
}

/// The offsets of a document's fields, without its values.
#[derive(Default)]
struct Outline {
    offset: Option<usize>,
    fields: Vec<(String, Outline)>,
    items: Vec<Outline>,
}

/// The offset at which each line starts.
struct Lines(Vec<usize>);

impl Document {
    /// Cuts before each `---` and after each `...`, which at a line's start can be nothing but markers.
    pub fn split(file: &str, text: &Arc<str>) -> Vec<Self> {
        let text: Arc<str> =
            if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { Arc::clone(text) };
        // Joining files leaves their byte-order marks at the start of lines.
        let text: Arc<str> = if text.contains("\n\u{feff}") { text.replace("\n\u{feff}", "\n").into() } else { text };
        let file: Arc<str> = file.into();
        let mut cuts = vec![(0, 0)];
        let mut offset = 0;
        let mut after_directive = false;
        for (number, line) in text.split_inclusive('\n').enumerate() {
            let marks = |marker| {
                line.strip_prefix(marker).is_some_and(|rest: &str| rest.chars().next().is_none_or(char::is_whitespace))
            };
            let is_directive = line.starts_with("%YAML ") || line.starts_with("%TAG ");
            if is_directive || marks("---") {
                if !after_directive && offset > 0 {
                    cuts.push((offset, number));
                }
                after_directive = is_directive;
            } else if marks("...") {
                cuts.push((offset + line.len(), number + 1));
            }
            offset += line.len();
        }
        let ends = cuts.iter().skip(1).map(|cut| cut.0).chain([text.len()]);
        let document = |(&(start, lines_before), end)| Self {
            file: Arc::clone(&file),
            text: Arc::clone(&text),
            range: start..end,
            lines_before,
            outline: OnceLock::new(),
        };
        cuts.iter().zip(ends).map(document).collect()
    }

    /// See [`parse`] for `spelling`. An empty document is a null.
    pub fn parse(&self, spelling: bool) -> Result<Option<Node<'_>>, (Location, SyntaxError)> {
        let located = |mut error: SyntaxError| {
            // Text that is pasted from a web page has these, and they cannot be seen.
            if self.text().contains('\u{a0}') {
                error.help = "the document has no-break spaces (U+00A0); replace them with plain ones";
            }
            (self.location(error.line, error.column), error)
        };
        parse(self.text(), spelling).map(|nodes| nodes.into_iter().next()).map_err(located)
    }

    pub fn locate_offset(&self, offset: usize) -> Location {
        let Lines(starts) = &self.outline().1;
        let line = starts.partition_point(|&start| start <= offset).max(1);
        let before = starts.get(line - 1).and_then(|&start| self.text().get(start..offset));
        self.location(line, before.map_or(0, |before| before.chars().count()) + 1)
    }

    fn outline(&self) -> &(Outline, Lines) {
        self.outline.get_or_init(|| {
            let outline = self.parse(false).ok().flatten().map(|node| Outline::of(&node, node.offset));
            let starts = memchr::memchr_iter(b'\n', self.text().as_bytes()).map(|end| end + 1);
            Box::new((outline.unwrap_or_default(), Lines([0].into_iter().chain(starts).collect())))
        })
    }

    fn text(&self) -> &str {
        self.text.get(self.range.clone()).unwrap_or_default()
    }

    fn location(&self, line: usize, column: usize) -> Location {
        Location { file: Arc::clone(&self.file), line: self.lines_before + line, column }
    }
}

impl Outline {
    fn of(node: &Node, offset: Option<usize>) -> Self {
        Self {
            offset,
            fields: node
                .fields()
                .iter()
                .map(|field| (field.key.to_string(), Self::of(&field.value, field.offset)))
                .collect(),
            items: node.items().iter().map(|item| Self::of(item, item.offset)).collect(),
        }
    }

    fn step<'p>(&self, path: &'p str) -> Option<(&Self, &'p str)> {
        if let Some((index, rest)) = path.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            return Some((self.items.get(index.parse::<usize>().ok()?)?, rest));
        }
        // A key may hold dots, as labels do.
        let after = |key: &str| {
            path.strip_prefix(key).filter(|rest| !key.is_empty() && (rest.is_empty() || rest.starts_with(['.', '['])))
        };
        self.fields.iter().filter_map(|(key, inner)| Some((inner, after(key)?))).min_by_key(|(_, rest)| rest.len())
    }
}

/// The text may hold secrets.
impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.location(1, 1))
    }
}

impl Locate for Document {
    /// Where `path` is, or else the nearest field above it.
    fn locate(&self, path: &str) -> Location {
        let mut outline = &self.outline().0;
        let mut rest = path;
        let mut offset = outline.offset;
        while let Some((inner, after)) = outline.step(rest.trim_start_matches('.')) {
            outline = inner;
            rest = after;
            offset = inner.offset.or(offset);
        }
        self.locate_offset(offset.unwrap_or(0))
    }
}
