//! `decode`: pasted hex to frames in words.

mod framer;
mod lines;
mod show;

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use bus2mqtt_codec::{Direction, Parsed, parse_hex};
use bus2mqtt_drivers::Protocol;

use framer::{Framer, Piece, foreign};
use lines::Lines;

/// How much of a complaint about a word is kept, since the word may be a whole file.
const LONGEST_COMPLAINT: usize = 100;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The protocol; for a line that mixes them, several, as in bhm+rly8
    #[arg(long, short, required = true, value_delimiter = '+', value_parser = Protocol::find)]
    protocol: Vec<&'static Protocol>,
    /// Hex text, in which # starts a comment [default: stdin]
    file: Option<PathBuf>,
    /// Print each frame as a line of JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let path = options.file.as_ref().filter(|path| path.as_os_str() != "-");
    let unreadable = |error: io::Error| match path {
        Some(path) => {
            anyhow!("cannot read {path:?}: {error}; name a text file, or pipe the hex in")
        }
        None => anyhow!("cannot read the input: {error}"),
    };
    let input: Box<dyn BufRead> = match path {
        Some(path) => Box::new(BufReader::new(File::open(path).map_err(unreadable)?)),
        None => Box::new(io::stdin().lock()),
    };
    if path.is_none() && io::stdin().is_terminal() {
        let _ = writeln!(io::stderr(), "Paste hex; Ctrl-D ends it.");
    }
    let mut lines = Lines::new(input).map_err(unreadable)?;
    let mut framer = Framer::new(options.protocol.clone());
    let takes_json = Protocol::explainer_of(&options.protocol).explain(b"{\"", None);
    let takes_json = takes_json == Parsed::Incomplete;
    let (mut out, mut good, mut bad) = (io::stdout().lock(), 0_u64, 0_u64);
    let mut print = |pieces: Vec<Piece>| {
        pieces.iter().try_for_each(|piece| {
            *(if piece.meaning.is_ok() { &mut good } else { &mut bad }) += 1;
            writeln!(out, "{}", if options.json { show::json(piece) } else { show::text(piece) })
        })
    };
    while let Some((line, text)) = lines.next().map_err(unreadable)? {
        let (hex, comment) = text.split_once('#').unwrap_or((&text, ""));
        match (parse_hex(hex), json_in(&text)) {
            (_, Some(json)) if takes_json => print(framer.push(line, json.as_bytes(), None))?,
            (Ok(bytes), _) if bytes.is_empty() => {}
            (Ok(bytes), _) => print(framer.push(line, &bytes, direction_in(comment)))?,
            (Err(error), json) => {
                let hint = json.and_then(|json| foreign(&options.protocol, json.as_bytes()));
                let cause = hint.unwrap_or_else(|| {
                    let error = shortened(&error.to_string());
                    format!("{error}; remove it, or put a # before it")
                });
                print(framer.finish())?;
                print(vec![Piece { line, bytes: Vec::new(), meaning: Err(cause) }])?;
            }
        }
    }
    print(framer.finish())?;
    if bad > 0 {
        bail!("not all of it is valid frames ({good} valid, {bad} bad); the output says why");
    } else if good == 0 {
        let _ = writeln!(io::stderr(), "There were no bytes, only blank lines and comments.");
    }
    Ok(())
}

/// The line without its comment, if it is JSON or a part of some, and not hex in braces or quotes.
fn json_in(line: &str) -> Option<&str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let comment = line.find(|c| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = is_quoted && c == '\\' && !is_escaped;
        c == '#' && !is_quoted
    });
    let text = line[..comment.unwrap_or(line.len())].trim();
    let is_hex = parse_hex(text).is_ok_and(|bytes| !bytes.is_empty()) && !text.contains("\":");
    (text.contains(['{', '}', '"']) && !is_hex).then_some(text)
}

/// `monitor` writes the time, the bus and the direction. Without that, the repeat of a Modbus write
/// would pass for its reply.
fn direction_in(comment: &str) -> Option<Direction> {
    match comment.split_whitespace().nth(2)? {
        "TX" => Some(Direction::Sent),
        "RX" => Some(Direction::Received),
        _ => None,
    }
}

/// Keeps the start and the end, which says what is wrong.
fn shortened(text: &str) -> String {
    let (chars, half) = (Vec::from_iter(text.chars()), LONGEST_COMPLAINT / 2);
    if chars.len() <= LONGEST_COMPLAINT {
        return text.to_owned();
    }
    chars[..half].iter().chain(&['…']).chain(&chars[chars.len() - half..]).collect()
}
