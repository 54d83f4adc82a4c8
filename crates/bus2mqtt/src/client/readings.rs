//! The `readings` of `read_registers`, as a table for a person.

use std::io::{self, Write};

use bus2mqtt_model::Json;

use super::text::table;

const COLUMNS: [&str; 7] = ["ADDRESS", "u16", "i16", "ORDER", "u32", "i32", "f32"];
const ORDER_COLUMN: usize = 3;
/// In the order of their rows. The first shares its row with the readings of one word.
const ORDERS: [&str; 4] = ["abcd", "cdab", "badc", "dcba"];

type Row = [String; COLUMNS.len()];

/// Writes a row for each address and order. `word_count` is how many registers were read.
pub(super) fn show(out: &mut impl Write, readings: &[Json], word_count: usize) -> io::Result<()> {
    let mut rows = vec![COLUMNS.map(String::from)];
    let mut address_count = 0;
    for of_address in readings.chunk_by(|one, other| one["address"] == other["address"]) {
        rows.extend(rows_of(of_address));
        address_count += 1;
    }
    table(out, &rows)?;
    if address_count < word_count {
        let next = readings[0]["address"].as_u64().unwrap_or_default() + address_count as u64;
        writeln!(out, "These are the first {address_count}. For more, read from address={next}.")?;
    }
    Ok(())
}

/// The rows for the readings of one address.
fn rows_of(readings: &[Json]) -> Vec<Row> {
    let mut rows = vec![Row::default(); ORDERS.len()];
    rows[0][0] = readings[0]["address"].to_string();
    for reading in readings {
        let Some(column) = COLUMNS.iter().position(|name| reading["type"] == *name) else {
            continue;
        };
        let order = ORDERS.iter().position(|name| reading["order"] == *name);
        let row = &mut rows[order.unwrap_or(0)];
        row[column] = number_text(&reading["value"]);
        if let Some(order) = order {
            ORDERS[order].clone_into(&mut row[ORDER_COLUMN]);
        }
    }
    rows.retain(|row| *row != Row::default());
    rows
}

/// A float in the wrong order is often huge or tiny, and would take a whole line in full.
fn number_text(value: &Json) -> String {
    let number = value.as_f64().unwrap_or_default();
    let is_short = number == 0.0 || (1e-3..1e10).contains(&number.abs());
    if is_short { number.to_string() } else { format!("{number:.2e}") }
}
