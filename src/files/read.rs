//! The one place where bytes become text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Ten thousand users take about 6 MB as manifests and 16 MB as an auth file.
const MAX_BYTES: u64 = 64 << 20;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("it is larger than the limit of {} MiB; split it", MAX_BYTES >> 20)]
    TooLarge,
    #[error("line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8")]
    Encoding { line: usize },
}

impl ReadError {
    pub fn is_not_found(&self) -> bool {
        matches!(self, Self::Io(error) if error.kind() == io::ErrorKind::NotFound)
    }
}

pub fn read_text(path: &Path) -> Result<String, ReadError> {
    decode(read_bytes(File::open(path)?)?)
}

pub fn read_bytes(source: impl Read) -> Result<Vec<u8>, ReadError> {
    // Most files fit, which saves the small reads that a growing buffer starts with.
    let mut bytes = Vec::with_capacity(2048);
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(ReadError::TooLarge);
    }
    bytes.shrink_to_fit();
    Ok(bytes)
}

/// Reads UTF-8 and UTF-16, with or without a byte-order mark. A legacy code page is not guessed.
pub fn decode(bytes: Vec<u8>) -> Result<String, ReadError> {
    let mut text = match bytes.as_slice() {
        [0xff, 0xfe, ..] | [1..=0xff, 0, _, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, 0, _, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes)
            .map_err(|error| encoding_error_after(&error.as_bytes()[..error.utf8_error().valid_up_to()]))?,
    };
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    match memchr::memchr(0, text.as_bytes()) {
        Some(nul) => Err(encoding_error_after(&text.as_bytes()[..nul])),
        None => Ok(text),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, ReadError> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| encoding_error_after(text.as_bytes()))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(encoding_error_after(text.as_bytes())) }
}

fn encoding_error_after(good: &[u8]) -> ReadError {
    ReadError::Encoding { line: memchr::memchr_iter(b'\n', good).count() + 1 }
}

#[cfg(test)]
mod tests {
    use super::{ReadError, decode, read_bytes};

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        let text = "name: žofia 🔑\r\n";
        for mark in ["", "\u{feff}"] {
            let marked = format!("{mark}{text}");
            let little = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [marked.into_bytes(), little, big] {
                assert_eq!(decode(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert!(matches!(decode(b"a\nb\ncaf\xe9\n".to_vec()), Err(ReadError::Encoding { line: 3 })));
    }

    #[test]
    fn endless_input_is_refused() {
        assert!(matches!(read_bytes(std::io::repeat(b'a')), Err(ReadError::TooLarge)));
    }
}
