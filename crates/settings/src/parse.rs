//! Parses TOML text into [`Entry`]s, and adds advice to syntax errors.

use std::collections::{HashMap, HashSet};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{ConfigError, Location};
use crate::node::{Entry, Node};

/// The TOML parser needs about forty times as much memory as its text, so a large file is parsed in
/// pieces of about this size.
const PIECE_BYTES: usize = 16 * 1024;

/// Returns the entries of the file's top-level table.
pub(crate) fn parse(text: &str, file: &Location) -> Result<Vec<Entry>, ConfigError> {
    if let Some(entries) = parse_in_pieces(text) {
        return Ok(entries);
    }
    // Either the file has a mistake, or it was cut inside a value. Parsing it whole tells which.
    let source = Source::new(text, 1);
    let error = match DeTable::parse(text) {
        Ok(table) => return Ok(source.entries(table.into_inner())),
        Err(error) => error,
    };
    let line = source.line_at(error.span().map_or(0, |span| span.start));
    let line_text = text.lines().nth(line as usize - 1).unwrap_or_default();
    if error.message().starts_with("duplicate key") {
        let key = error.span().and_then(|span| text.get(span)).unwrap_or_default();
        return Err(file.with_line(line).error(describe_duplicate(text, line_text, key)));
    }
    // The message does not quote the line, because that may hold a password.
    let message = format!("{}{}", error.message().trim_end(), syntax_hint(line_text));
    Err(file.with_line(line).error(message))
}

/// `None` if a piece does not parse, or if the pieces cannot safely be merged.
fn parse_in_pieces(mut text: &str) -> Option<Vec<Entry>> {
    let mut entries = Vec::new();
    let mut first_line = 1;
    while !text.is_empty() {
        let (piece, rest) = split_off_piece(text);
        let source = Source::new(piece, first_line);
        let table = DeTable::parse(piece).ok()?;
        merge(&mut entries, source.entries(table.into_inner())).ok()?;
        first_line = source.line_at(piece.len());
        text = rest;
    }
    Some(entries)
}

/// Splits before the first line after [`PIECE_BYTES`] that looks like a table header.
fn split_off_piece(text: &str) -> (&str, &str) {
    let earliest = text.ceil_char_boundary(PIECE_BYTES);
    match text[earliest..].find("\n[") {
        Some(newline) => text.split_at(earliest + newline + 1),
        None => (text, ""),
    }
}

/// Two pieces may define the same key or table, which TOML forbids.
struct PossibleDuplicate;

/// Adds the entries of a later piece to those of the earlier pieces.
fn merge(earlier: &mut Vec<Entry>, later: Vec<Entry>) -> Result<(), PossibleDuplicate> {
    // `earlier` may have thousands of entries, so only the keys that both have are indexed.
    let later_keys: HashSet<&str> = later.iter().map(|entry| &*entry.key).collect();
    let mut index_in_earlier = HashMap::new();
    for (index, entry) in earlier.iter().enumerate() {
        if later_keys.contains(&*entry.key) {
            index_in_earlier.insert(entry.key.clone(), index);
        }
    }
    for entry in later {
        let Some(&index) = index_in_earlier.get(&entry.key) else {
            earlier.push(entry);
            continue;
        };
        match (&mut earlier[index].node, entry.node) {
            (Node::Table(old), Node::Table(new)) => {
                // A table's own values all follow its header, so they are in one piece.
                if has_values(old) && has_values(&new) {
                    return Err(PossibleDuplicate);
                }
                merge(old, new)?;
            }
            (Node::Array(old), Node::Array(new)) => old.extend(new),
            _ => return Err(PossibleDuplicate),
        }
    }
    Ok(())
}

fn has_values(table: &[Entry]) -> bool {
    table.iter().any(|entry| matches!(entry.node, Node::Scalar(_)))
}

/// `line` is the line of `text` on which `key` is given for the second time.
fn describe_duplicate(text: &str, line: &str, key: &str) -> String {
    fn without_comment(line: &str) -> &str {
        line.split('#').next().unwrap_or_default().trim()
    }
    let header = without_comment(line);
    if !header.starts_with('[') {
        return format!("duplicate key `{key}`: this table has it already; remove one of the two");
    }
    let first = text.lines().position(|other| without_comment(other) == header);
    let is_repeated = text.lines().filter(|other| without_comment(other) == header).count() > 1;
    let earlier = match first {
        Some(index) if is_repeated => format!("on line {}", index + 1),
        _ => "further up".to_owned(),
    };
    format!(
        "duplicate key `{key}`: the table {header} is {earlier} too. If both mean the same thing, \
         as after pasting two scans of one port, keep one; otherwise give one another name"
    )
}

/// Advice to append to a syntax error, if the line has one of the common mistakes.
fn syntax_hint(line: &str) -> &'static str {
    let (_, after_key) = line.split_once('=').unwrap_or_default();
    let value = after_key.split('#').next().unwrap_or_default().trim();
    if value.starts_with(['“', '”', '„', '‘', '’']) || value.ends_with(['“', '”']) {
        "; this line has typographic quotes, where it needs plain ones (\")"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}', '\u{3000}']) {
        "; this line has an invisible character or a no-break space, so type it again"
    } else if is_number_with_comma(value) {
        "; this number has a comma: write decimals with a point, and thousands with no separator"
    } else if has_leading_zero(value) {
        "; a number cannot start with 0: leave out the leading zeros, or write hex as 0x0001. An \
         id such as a `serial` goes in quotes"
    } else if is_unquoted_text(value) {
        "; text and durations go in quotes, as in \"500ms\""
    } else {
        ""
    }
}

fn is_number_with_comma(value: &str) -> bool {
    let is_integer = |part: &str| part.trim_start_matches('-').parse::<u64>().is_ok();
    value.split_once(',').is_some_and(|(before, after)| is_integer(before) && is_integer(after))
}

/// Whether a number, or one in a list, is written as `0001` or `000A`, as manuals print addresses.
fn has_leading_zero(value: &str) -> bool {
    let is_padded = |item: &str| {
        let digits = item.trim_end_matches(['h', 'H']);
        digits.len() > 1 && digits.starts_with('0') && digits.chars().all(|c| c.is_ascii_hexdigit())
    };
    !value.starts_with(['"', '\''])
        && value.split([',', '[', ']', '{', '}', '=', ' ']).any(is_padded)
}

fn is_unquoted_text(value: &str) -> bool {
    let starts_like_text = value.starts_with(|first: char| first.is_alphanumeric() || first == '/');
    starts_like_text && value.parse::<f64>().is_err() && value.parse::<bool>().is_err()
}

/// The text that was parsed, for turning the parser's byte offsets into line numbers.
struct Source<'a> {
    text: &'a str,
    /// The number that the text's first line has in the file.
    first_line: u32,
    /// The offset of each `\n`.
    line_ends: Vec<usize>,
}

impl<'a> Source<'a> {
    fn new(text: &'a str, first_line: u32) -> Self {
        let line_ends = text.match_indices('\n').map(|(offset, _)| offset).collect();
        Self { text, first_line, line_ends }
    }

    fn line_at(&self, offset: usize) -> u32 {
        self.first_line + self.line_ends.partition_point(|end| *end < offset) as u32
    }

    /// Converts a table of the parser to entries, in the order of the file.
    fn entries(&self, table: DeTable<'_>) -> Vec<Entry> {
        let mut entries = Vec::with_capacity(table.len());
        for (key, value) in table {
            entries.push(self.entry(key.get_ref(), key.span().start, value));
        }
        entries.sort_by_key(|entry| entry.line);
        entries
    }

    fn entry(&self, key: &str, offset: usize, value: Spanned<DeValue<'_>>) -> Entry {
        let span = value.span();
        let node = match value.into_inner() {
            DeValue::String(text) => Node::Scalar(text.into()),
            DeValue::Table(table) => Node::Table(self.entries(table)),
            DeValue::Array(items) => Node::Array(
                items.into_iter().map(|item| self.entry("", item.span().start, item)).collect(),
            ),
            // Numbers, booleans and times are kept as they were typed.
            _ => Node::Scalar(self.text.get(span).unwrap_or_default().into()),
        };
        Entry { key: key.into(), node, line: self.line_at(offset), is_taken: false }
    }
}
