//! `decode`: explains frames that are given as hex text.
//!
//! [`lines`] reads the text, this file turns each line into bytes, [`framer`] finds the frames in
//! them, and [`format`](mod@format) makes the output.

mod format;
mod framer;
mod lines;

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use bus2mqtt_codec::{Direction, Parsed, parse_hex};
use bus2mqtt_drivers::Protocol;

use self::framer::{Framer, Segment, other_protocol_hint};
use self::lines::{LineReader, TextLine};

/// An error about invalid hex quotes the offending word, which may be as long as the whole file.
const MAX_ERROR_CHARS: usize = 100;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The protocol of the frames; if the bus has several, join them with +, as in bhm+rly8
    #[arg(long, short, required = true, value_delimiter = '+', value_parser = Protocol::find)]
    protocol: Vec<&'static Protocol>,
    /// A text file with the frames in hex, in which # starts a comment [default: stdin]
    file: Option<PathBuf>,
    /// Print each frame as a line of JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let path = options.file.as_ref().filter(|path| path.as_os_str() != "-");
    let cannot_read = |error: io::Error| match path {
        Some(path) => {
            anyhow!("cannot read {path:?}: {error}; name a text file, or pipe the hex in")
        }
        None => anyhow!("cannot read the input: {error}"),
    };
    let input: Box<dyn BufRead> = match path {
        Some(path) => Box::new(BufReader::new(File::open(path).map_err(cannot_read)?)),
        None => Box::new(io::stdin().lock()),
    };
    if path.is_none() && io::stdin().is_terminal() {
        let _ = writeln!(io::stderr(), "Paste the frames as hex, then press Ctrl-D.");
    }

    let mut lines = LineReader::new(input).map_err(cannot_read)?;
    let mut decoder = LineDecoder::new(&options.protocol);
    let mut printer = Printer { as_json: options.json, valid: 0, invalid: 0 };
    while let Some(line) = lines.next_line().map_err(cannot_read)? {
        printer.print(&decoder.decode(&line))?;
    }
    printer.print(&decoder.framer.flush())?;

    let Printer { valid, invalid, .. } = printer;
    if invalid > 0 {
        bail!(
            "some input could not be decoded ({valid} valid, {invalid} bad); the output says why"
        );
    }
    if valid == 0 {
        let _ = writeln!(io::stderr(), "The input had no bytes, only blank lines and comments.");
    }
    Ok(())
}

/// Turns lines of text into bytes, and passes them to the framer.
struct LineDecoder<'a> {
    protocols: &'a [&'static Protocol],
    /// Whether one of the protocols has JSON for its frames, which may then be given as plain text.
    accepts_json: bool,
    framer: Framer,
}

impl<'a> LineDecoder<'a> {
    fn new(protocols: &'a [&'static Protocol]) -> Self {
        let start_of_json = Protocol::explainer_of(protocols).explain(b"{\"", None);
        let accepts_json = start_of_json == Parsed::Incomplete;
        Self { protocols, accepts_json, framer: Framer::new(protocols.to_vec()) }
    }

    /// Returns the segments that this line completes.
    fn decode(&mut self, line: &TextLine) -> Vec<Segment> {
        let json = json_in(&line.text);
        if self.accepts_json
            && let Some(json) = json
        {
            return self.framer.push_line(line.number, json.as_bytes(), None);
        }
        let (hex, comment) = line.text.split_once('#').unwrap_or((&line.text, ""));
        let error = match parse_hex(hex) {
            Ok(bytes) if bytes.is_empty() => return Vec::new(),
            Ok(bytes) => return self.framer.push_line(line.number, &bytes, direction_in(comment)),
            Err(error) => shorten(&error.to_string()),
        };
        let hint = json.and_then(|json| other_protocol_hint(self.protocols, json.as_bytes()));
        let cause = hint.unwrap_or_else(|| format!("{error}; remove it, or put a # before it"));
        let mut segments = self.framer.flush();
        segments.push(Segment { line: line.number, bytes: Vec::new(), meaning: Err(cause) });
        segments
    }
}

/// Prints segments to stdout, and counts them.
struct Printer {
    as_json: bool,
    valid: u64,
    invalid: u64,
}

impl Printer {
    fn print(&mut self, segments: &[Segment]) -> io::Result<()> {
        let mut out = io::stdout().lock();
        for segment in segments {
            match segment.meaning {
                Ok(_) => self.valid += 1,
                Err(_) => self.invalid += 1,
            }
            if self.as_json {
                writeln!(out, "{}", format::as_json(segment))?;
            } else {
                writeln!(out, "{}", format::as_text(segment))?;
            }
        }
        Ok(())
    }
}

/// The line without its comment, if it looks like JSON or like one line of a longer JSON text.
/// Hex in braces or quotes, such as `{0x01, 0x03}`, does not count.
fn json_in(line: &str) -> Option<&str> {
    let text = strip_comment_outside_quotes(line).trim();
    let has_json_punctuation = text.contains(['{', '}', '"']);
    let is_hex = parse_hex(text).is_ok_and(|bytes| !bytes.is_empty()) && !text.contains("\":");
    if has_json_punctuation && !is_hex { Some(text) } else { None }
}

/// Cuts a line at the first `#` that is not inside a JSON string.
fn strip_comment_outside_quotes(line: &str) -> &str {
    let mut is_in_string = false;
    let mut is_escaped = false;
    for (index, character) in line.char_indices() {
        match character {
            _ if is_escaped => is_escaped = false,
            '\\' if is_in_string => is_escaped = true,
            '"' => is_in_string = !is_in_string,
            '#' if !is_in_string => return &line[..index],
            _ => {}
        }
    }
    line
}

/// The direction in a comment that `monitor` wrote, such as `03:04:05.678 shed TX …`.
///
/// A Modbus write and its reply are the same bytes, so only this tells a retry from a reply.
fn direction_in(comment: &str) -> Option<Direction> {
    match comment.split_whitespace().nth(2)? {
        "TX" => Some(Direction::Sent),
        "RX" => Some(Direction::Received),
        _ => None,
    }
}

/// Cuts the middle out of a long error. The end is kept because it says what is wrong.
fn shorten(error: &str) -> String {
    let chars: Vec<char> = error.chars().collect();
    if chars.len() <= MAX_ERROR_CHARS {
        return error.to_owned();
    }
    let half = MAX_ERROR_CHARS / 2;
    let start: String = chars[..half].iter().collect();
    let end: String = chars[chars.len() - half..].iter().collect();
    format!("{start}…{end}")
}
