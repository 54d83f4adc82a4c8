//! Reads UTF-8 or UTF-16 text line by line, without waiting for the end of the input.

use std::io::{self, BufRead, Chain, Cursor, Read};

/// In code units: bytes for UTF-8, and pairs of bytes for UTF-16.
const MAX_LINE_LENGTH: usize = 4 * 1024 * 1024;
const CR: u16 = b'\r' as u16;
const LF: u16 = b'\n' as u16;
const BYTE_ORDER_MARK: char = '\u{feff}';
/// Ctrl-Z, with which some Windows programs end a file.
const END_OF_FILE_MARK: char = '\u{1a}';

/// One line, without its ending.
pub(super) struct TextLine {
    /// The first line is 1.
    pub(super) number: u64,
    pub(super) text: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Utf8,
    Utf16LittleEndian,
    Utf16BigEndian,
}

/// A line may end with LF, with CR, or with any number of CRs and then an LF.
pub(super) struct LineReader<R> {
    /// The two bytes that were read to detect the encoding, and then the rest.
    input: Chain<Cursor<Vec<u8>>, R>,
    encoding: Encoding,
    lines_read: u64,
    /// How many CRs in a row were just read. If an LF follows, they all end one line together.
    /// If text follows, each has ended a line.
    pending_crs: u64,
}

impl<R: BufRead> LineReader<R> {
    pub(super) fn new(mut input: R) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(2).read_to_end(&mut start)?;
        // UTF-16 starts with a byte-order mark, or with an ASCII character, of which one byte is 0.
        let encoding = match start[..] {
            [0xFF, 0xFE] | [1..0x80, 0] => Encoding::Utf16LittleEndian,
            [0xFE, 0xFF] | [0, 1..0x80] => Encoding::Utf16BigEndian,
            _ => Encoding::Utf8,
        };
        Ok(Self { input: Cursor::new(start).chain(input), encoding, lines_read: 0, pending_crs: 0 })
    }

    /// Returns the next line, or `None` at the end of the input.
    pub(super) fn next_line(&mut self) -> io::Result<Option<TextLine>> {
        let mut units = Vec::new();
        loop {
            match self.read_code_unit()? {
                None if units.is_empty() => return Ok(None),
                // These two continue the ending of the previous line.
                Some(CR) if self.pending_crs > 0 => self.pending_crs += 1,
                Some(LF) if self.pending_crs > 0 => self.pending_crs = 0,
                Some(CR) => {
                    self.pending_crs = 1;
                    break;
                }
                None | Some(LF) => break,
                Some(_) if units.len() == MAX_LINE_LENGTH => {
                    let number = self.lines_read + 1;
                    let cause = format!("line {number} is over 4 MiB; is this a text file?");
                    return Err(io::Error::other(cause));
                }
                Some(unit) => {
                    // No LF came, so each CR after the first was an empty line.
                    self.lines_read += self.pending_crs.saturating_sub(1);
                    self.pending_crs = 0;
                    units.push(unit);
                }
            }
        }
        self.lines_read += 1;
        let text = self.decode(&units).trim_matches([BYTE_ORDER_MARK, END_OF_FILE_MARK]).to_owned();
        Ok(Some(TextLine { number: self.lines_read, text }))
    }

    /// Invalid text becomes U+FFFD, so that a comment in another encoding does no harm.
    fn decode(&self, units: &[u16]) -> String {
        if self.encoding != Encoding::Utf8 {
            return String::from_utf16_lossy(units);
        }
        let bytes: Vec<u8> = units.iter().map(|unit| *unit as u8).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    fn read_code_unit(&mut self) -> io::Result<Option<u16>> {
        let Some(first) = self.read_byte()? else { return Ok(None) };
        let from_bytes = match self.encoding {
            Encoding::Utf8 => return Ok(Some(first.into())),
            Encoding::Utf16LittleEndian => u16::from_le_bytes,
            Encoding::Utf16BigEndian => u16::from_be_bytes,
        };
        match self.read_byte()? {
            Some(second) => Ok(Some(from_bytes([first, second]))),
            None => Ok(Some(char::REPLACEMENT_CHARACTER as u16)),
        }
    }

    fn read_byte(&mut self) -> io::Result<Option<u8>> {
        self.input.by_ref().bytes().next().transpose()
    }
}
