//! Reads TOML as people type it, with errors that name file, line and cause.
//!
//! Several readers each [take](ConfigTable::take) their own keys from a [`ConfigTable`] as a serde type, and
//! what is left at the [end](ConfigTable::finish) is an unknown key. `"9600"` is a number, `9600` is
//! text, and a choice may be written in any case.

mod error;
mod node;
mod period;
mod scalar;
mod table;
mod text;

pub use error::{ConfigError, Location, suggest};
pub use period::Period;
pub use table::ConfigTable;
pub use text::read_text;

/// The old name of [`ConfigTable`].
#[deprecated(note = "renamed to `ConfigTable`")]
pub type Table = ConfigTable;
