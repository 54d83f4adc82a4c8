//! A register of the gateway's configuration, before it has a key.

use std::fmt::Display;

use crate::note::{Place, label};

/// Keys with their values, which are already written as TOML.
pub(crate) type Pairs = Vec<(&'static str, String)>;

#[derive(Clone)]
pub(crate) struct Register {
    pub(crate) name: String,
    pub(crate) place: Place,
    /// In milliseconds. 0 reads it once.
    pub(crate) poll: u64,
    pub(crate) table: &'static str,
    pub(crate) address: u16,
    pub(crate) is_readable: bool,
    /// How the value is held.
    pub(crate) format: Pairs,
    pub(crate) write: Option<Write>,
    /// How the value is shown.
    pub(crate) display: Pairs,
    /// The `as` of a switch, which goes into its `[entity]` table.
    pub(crate) shown_as: Option<&'static str>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Write {
    pub(crate) is_coil: bool,
    pub(crate) address: u16,
    pub(crate) count: u16,
    /// Whether even a single value goes out with function 15 or 16.
    pub(crate) as_multiple: bool,
    /// What a button writes.
    pub(crate) press: Option<u16>,
    /// Further keys that only a writable register may have.
    pub(crate) keys: Pairs,
}

/// What all registers of one entity have in common.
pub(crate) struct Common {
    pub(crate) name: String,
    pub(crate) place: Place,
    pub(crate) poll: u64,
}

impl Common {
    /// A read-only register, named as the entity with `suffix` after it.
    pub(crate) fn register(&self, suffix: &str, table: &'static str, address: u16) -> Register {
        Register {
            name: label(&format!("{} {suffix}", self.name)),
            place: self.place.clone(),
            poll: self.poll,
            table,
            address,
            is_readable: true,
            format: Vec::new(),
            write: None,
            display: Vec::new(),
            shown_as: None,
        }
    }
}

impl Write {
    pub(crate) fn one(is_coil: bool, address: u16, as_multiple: bool) -> Self {
        Self { is_coil, address, count: 1, as_multiple, press: None, keys: Vec::new() }
    }

    pub(crate) fn table(&self) -> &'static str {
        if self.is_coil { "coil" } else { "holding" }
    }

    /// Whether the gateway would refuse the two together. Only buttons may share a register.
    pub(crate) fn conflicts_with(&self, other: &Self) -> bool {
        let ends_after =
            |one: &Self, start: u16| u32::from(one.address) + u32::from(one.count) > start.into();
        let overlaps = ends_after(self, other.address) && ends_after(other, self.address);
        let are_buttons = self.press.is_some() && other.press.is_some();
        self.is_coil == other.is_coil && overlaps && !are_buttons
    }
}

pub(crate) fn holds_bits(table: &str) -> bool {
    matches!(table, "coil" | "discrete")
}

/// The gateway's name for an `input_type` or a `write_type`.
pub(crate) fn table_named(name: &str) -> &'static str {
    match name {
        "coil" | "coils" => "coil",
        "discrete_input" => "discrete",
        "input" => "input",
        _ => "holding",
    }
}

/// A TOML string. Its text must have passed `label`, which takes out control characters.
pub(crate) fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

pub(crate) fn list(items: &[impl Display]) -> String {
    let items: Vec<String> = items.iter().map(ToString::to_string).collect();
    format!("[{}]", items.join(", "))
}

pub(crate) fn decimal(number: f64) -> String {
    let text = format!("{number:?}");
    text.strip_suffix(".0").unwrap_or(&text).to_owned()
}

pub(crate) fn duration(milliseconds: u64) -> String {
    let units = [(3_600_000, "h"), (60_000, "min"), (1000, "s")];
    let fitting = units.into_iter().find(|(size, _)| milliseconds.is_multiple_of(*size));
    let (size, unit) = fitting.unwrap_or((1, "ms"));
    format!("\"{}{unit}\"", milliseconds / size)
}
