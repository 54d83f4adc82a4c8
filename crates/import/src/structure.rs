//! `structure`, which is a format of Python's `struct` module.

use crate::keys::Keys;
use crate::note::Note;
use crate::number::{Kind, Layout, Swap};

/// The most that one read gives.
const MAX_BYTES: usize = 250;

/// One value of a structure.
pub(crate) struct Field {
    /// In registers, from the entity's address.
    pub(crate) offset: u16,
    pub(crate) layout: Layout,
}

/// A value's place in the bytes, after `swap`.
struct Item {
    kind: Kind,
    start: usize,
    size: usize,
}

/// Each value in turn, or why the gateway cannot read it.
pub(crate) fn fields(keys: &Keys) -> Result<Vec<Result<Field, &'static str>>, Note> {
    let format = keys.text("structure")?.ok_or_else(|| keys.missing("structure"))?;
    let Some((items, size)) = parse(format.trim()) else {
        let cause = "`structure` must be a struct format of numbers and text, up to 250 bytes; \
                     mend it, and import again";
        return Err(keys.error("structure", cause));
    };
    let count = keys.word(keys.spelling(["count", "data_count"]))?;
    if size % 2 == 1 || count.is_some_and(|count| usize::from(count) * 2 != size) {
        let cause = format!(
            "`structure` takes {size} bytes, which is not twice `count`; mend one, and import again"
        );
        return Err(keys.error("structure", cause));
    }
    let swap = Swap::from(keys)?;
    // With no mark the order is the machine's, and Home Assistant runs on little-endian ones.
    let is_little_endian = !format.trim().starts_with(['>', '!']);
    Ok(items.iter().map(|item| field_from(item, size / 2, swap, is_little_endian)).collect())
}

fn parse(format: &str) -> Option<(Vec<Item>, usize)> {
    let is_native = !format.starts_with(['>', '!', '<', '=']);
    let mut items = Vec::new();
    let mut end: usize = 0;
    let mut rest = format.strip_prefix(['>', '!', '<', '=', '@']).unwrap_or(format).trim_start();
    while !rest.is_empty() {
        let (digits, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
        let count: u8 = if digits.is_empty() { 1 } else { digits.parse().ok()? };
        let code = after.chars().next()?;
        let (size, repeats) = match code {
            'x' | 's' => (count.into(), 1),
            'b' | 'B' | '?' => (1, count),
            'h' | 'H' | 'e' => (2, count),
            'l' | 'L' if is_native => (8, count),
            'i' | 'I' | 'l' | 'L' | 'f' => (4, count),
            'q' | 'Q' | 'd' => (8, count),
            _ => return None,
        };
        let kind = match code {
            's' => Kind::Text,
            'e' | 'f' | 'd' => Kind::Float,
            'b' | 'h' | 'i' | 'l' | 'q' => Kind::Signed,
            _ => Kind::Unsigned,
        };
        if is_native && !matches!(code, 'x' | 's') {
            end = end.next_multiple_of(size);
        }
        for _ in 0..repeats {
            if code != 'x' && size > 0 {
                items.push(Item { kind, start: end, size });
            }
            end += size;
        }
        if end > MAX_BYTES {
            return None;
        }
        rest = after[1..].trim_start();
    }
    (!items.is_empty()).then_some((items, end))
}

fn field_from(
    item: &Item,
    count: usize,
    swap: Swap,
    is_little_endian: bool,
) -> Result<Field, &'static str> {
    let is_byte = item.size == 1 && item.kind != Kind::Text;
    let starts_high = item.start.is_multiple_of(2);
    let fills_registers = starts_high && item.size.is_multiple_of(2);
    if !is_byte && !fills_registers {
        return Err(
            "it begins or ends in the middle of a register; describe it yourself with `bits`",
        );
    }
    let width = item.size.div_ceil(2);
    let offset = if swap.words { count - item.start / 2 - width } else { item.start / 2 };
    let byte_at = is_byte.then_some(if starts_high == swap.bytes { 0 } else { 8 });
    let is_reversed = is_little_endian && item.kind != Kind::Text;
    let swap = Swap { bytes: swap.bytes != is_reversed, words: swap.words != is_reversed };
    let layout = Layout { kind: item.kind, width: width as u16, swap, byte_at };
    layout.check()?;
    Ok(Field { offset: offset as u16, layout })
}
