//! Follows a log through rotation and truncation.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::tz::TimeZone;

use super::{Entry, Parser};

/// Enough to hold the first entry's time.
const HEAD: usize = 64;

pub struct Tail {
    path: PathBuf,
    zone: TimeZone,
    /// The oldest first. The server never reopens this log, so it writes to a renamed one until it restarts.
    files: Vec<FollowedFile>,
    buffer: Vec<u8>,
}

struct FollowedFile {
    file: File,
    identity: (u64, u64),
    position: u64,
    /// The first bytes. They differ if the file was truncated, even if it has grown past `position` again.
    head: Vec<u8>,
    parser: Parser,
}

impl Tail {
    /// How long to wait once [`Self::read`] has found nothing. Polling works on every file system.
    pub const PAUSE: Duration = Duration::from_millis(100);

    /// The file need not exist yet.
    pub fn new(path: &Path, zone: TimeZone) -> Self {
        Self { path: path.to_owned(), zone, files: Vec::new(), buffer: vec![0; 64 << 10] }
    }

    pub fn skip_to_end(&mut self) -> io::Result<()> {
        self.open_new()?;
        for followed in &mut self.files {
            followed.position = followed.file.metadata()?.len();
            followed.check_head()?;
        }
        Ok(())
    }

    /// Reads one buffer's worth, and says whether there was any.
    pub fn read(&mut self, sink: &mut impl FnMut(&Entry)) -> io::Result<bool> {
        let opened = self.open_new();
        for index in 0..self.files.len() {
            if self.files[index].read(&mut self.buffer, sink)? {
                // A newer file that is written to shows that the server has left the older ones.
                for mut older in self.files.drain(..index) {
                    older.parser.finish(sink);
                }
                return Ok(true);
            }
        }
        opened.map(|()| false)
    }

    fn open_new(&mut self) -> io::Result<()> {
        let named = match fs::metadata(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            named => named?,
        };
        if self.files.iter().all(|followed| followed.identity != (named.dev(), named.ino())) {
            let file = File::open(&self.path)?;
            let identity = file.metadata().map(|opened| (opened.dev(), opened.ino()))?;
            // Each rotation makes an empty file that the server never opens.
            if self.files.len() > 1 {
                self.files.pop_if(|unused| unused.file.metadata().is_ok_and(|metadata| metadata.len() == 0));
            }
            let parser = Parser::new(self.zone.clone());
            self.files.push(FollowedFile { file, identity, position: 0, head: Vec::new(), parser });
        }
        Ok(())
    }
}

impl FollowedFile {
    fn read(&mut self, buffer: &mut [u8], sink: &mut impl FnMut(&Entry)) -> io::Result<bool> {
        self.check_head()?;
        if self.position == 0 {
            self.parser.finish(sink);
        }
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        match count {
            0 => self.parser.pause(sink),
            _ => self.parser.feed(&buffer[..count], sink),
        }
        Ok(count > 0)
    }

    /// Starts again if the file was truncated.
    fn check_head(&mut self) -> io::Result<()> {
        let mut head = [0; HEAD];
        let count = self.file.read_at(&mut head, 0)?;
        if !head[..count].starts_with(&self.head) || self.file.metadata()?.len() < self.position {
            self.position = 0;
        }
        head[..count].clone_into(&mut self.head);
        Ok(())
    }
}
