//! Reads a text file in any of the encodings that editors commonly save.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use crate::error::{ConfigError, Location};

const MAX_FILE_BYTES: u64 = 16 * 1024 * 1024;
const BYTE_ORDER_MARK: char = '\u{feff}';
/// Ctrl-Z, with which some Windows programs end a file.
const END_OF_FILE_MARK: char = '\u{1a}';

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line ending becomes `\n`.
pub fn read_text(path: &Path) -> Result<String, ConfigError> {
    let file = Location::of(path);
    let bytes = read_bytes(path).map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::PermissionDenied => "let this user read it, or use sudo",
            ErrorKind::IsADirectory => "name a file, not a folder",
            _ => "check the path",
        };
        file.error(format!("cannot be read: {error}; {fix}"))
    })?;
    decode_text(bytes, &file)
}

/// What [`read_text`] makes of the bytes of `file`.
pub fn decode_text(bytes: Vec<u8>, file: &Location) -> Result<String, ConfigError> {
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(file.error("is over 16 MiB; check that it is the right file"));
    }
    let text = decode(bytes).map_err(|InvalidText { line }| {
        file.with_line(line).error("this line is neither UTF-8 nor UTF-16; save the file as UTF-8")
    })?;
    // Most files need no changes, and a large one is then not copied.
    if !text.contains(['\r', BYTE_ORDER_MARK, END_OF_FILE_MARK]) {
        return Ok(text);
    }
    let text = text.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(END_OF_FILE_MARK);
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// Stops one byte over the limit, which is enough to tell that a file is too large.
fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Where the first bytes are that cannot be decoded.
struct InvalidText {
    line: u32,
}

impl InvalidText {
    fn after(valid_text: &[u8]) -> Self {
        let newlines = valid_text.iter().filter(|byte| **byte == b'\n').count();
        Self { line: newlines as u32 + 1 }
    }
}

fn decode(bytes: Vec<u8>) -> Result<String, InvalidText> {
    // UTF-16 starts with a byte-order mark, or with an ASCII character, of which one byte is 0.
    match bytes[..] {
        [0xFF, 0xFE, ..] | [1..0x80, 0, ..] => decode_utf16(&bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..0x80, ..] => decode_utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).map_err(|error| {
            let valid_len = error.utf8_error().valid_up_to();
            InvalidText::after(&error.as_bytes()[..valid_len])
        }),
    }
}

fn decode_utf16(bytes: &[u8], from_bytes: fn([u8; 2]) -> u16) -> Result<String, InvalidText> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(from_bytes)) {
        match character {
            Ok('\0') | Err(_) => return Err(InvalidText::after(text.as_bytes())),
            Ok(character) => text.push(character),
        }
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(InvalidText::after(text.as_bytes())) }
}
