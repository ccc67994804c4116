//! Turns chunks of bytes, which may end in the middle of a line, into entries. Memory use is constant.

use jiff::tz::TimeZone;

use super::header::{Header, TimeResolver};
use super::mask::{PART_OF_HASH, WHOLE_HASH, masked};
use super::{Entry, Kind, message};

/// The server cuts an entry here, line breaks included.
const MAX_ENTRY: usize = 1024;
/// The rest of a longer line, which the server did not write, is dropped.
const MAX_LINE: usize = 8 * MAX_ENTRY;

pub struct Parser {
    times: TimeResolver,
    /// The line whose end has not come yet.
    partial: Vec<u8>,
    /// An entry that is not understood so far. A name with a line break may complete it.
    open: String,
    /// How many more bytes may belong to a cluster join's backup of the auth data.
    withheld: usize,
}

impl Parser {
    pub fn new(zone: TimeZone) -> Self {
        Self { times: TimeResolver::new(zone), partial: Vec::new(), open: String::new(), withheld: 0 }
    }

    pub fn feed(&mut self, bytes: &[u8], sink: &mut impl FnMut(&Entry)) {
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', bytes) {
            if self.partial.is_empty() {
                self.line(&bytes[start..end.min(start + MAX_LINE)], sink);
            } else {
                self.keep(&bytes[start..end]);
                let line = std::mem::take(&mut self.partial);
                self.line(&line, sink);
            }
            start = end + 1;
        }
        self.keep(&bytes[start..]);
    }

    /// The writer has paused. It writes each entry at once, so an open one will not grow.
    pub fn pause(&mut self, sink: &mut impl FnMut(&Entry)) {
        let open = std::mem::take(&mut self.open);
        if let Some(header) = Header::parse(&open) {
            self.emit(Some(&header), Entry { message: Some(header.message), ..Entry::default() }, sink);
        }
    }

    /// The input has ended, perhaps without a line end.
    pub fn finish(&mut self, sink: &mut impl FnMut(&Entry)) {
        if !self.partial.is_empty() {
            self.feed(b"\n", sink);
        }
        self.pause(sink);
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.partial.extend_from_slice(&bytes[..bytes.len().min(MAX_LINE - self.partial.len())]);
    }

    fn line(&mut self, bytes: &[u8], sink: &mut impl FnMut(&Entry)) {
        let bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
        let text = str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Into::into);
        let line = masked(text.strip_prefix('\u{feff}').unwrap_or(&text), WHOLE_HASH);
        if let Some(header) = Header::parse(&line) {
            self.pause(sink);
            self.withheld = 0;
            if !self.emit_if_known(&header, sink) {
                self.open = line.into_owned();
            }
        } else if bytes.len() < self.withheld {
            self.withheld -= bytes.len() + 1;
        } else if !self.open.is_empty() && self.open.len() + line.len() < MAX_ENTRY {
            let joined = format!("{}\n{line}", std::mem::take(&mut self.open));
            if !Header::parse(&joined).is_some_and(|header| self.emit_if_known(&header, sink)) {
                self.open = joined;
            }
        } else if !line.is_empty() {
            self.pause(sink);
            self.emit(None, Entry { message: Some(&line), ..Entry::default() }, sink);
        }
    }

    fn emit_if_known(&mut self, header: &Header, sink: &mut impl FnMut(&Entry)) -> bool {
        let Some(entry) = message::parse(header.message) else { return false };
        self.withheld = if entry.kind == Kind::ClusterBackup { MAX_ENTRY } else { 0 };
        self.emit(Some(header), entry, sink);
        true
    }

    fn emit(&mut self, header: Option<&Header>, entry: Entry, sink: &mut impl FnMut(&Entry)) {
        let message = entry.message.map(|text| masked(text, PART_OF_HASH));
        let time = header.and_then(|header| self.times.timestamp(header.time));
        sink(&Entry { time, level: header.map(|header| header.level), message: message.as_deref(), ..entry });
    }
}
