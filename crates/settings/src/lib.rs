//! Reads TOML as people type it, with errors that name file, line and cause.
//!
//! Several parts of the program can share one [`ConfigTable`]. Each [takes](ConfigTable::take) its
//! own keys as a serde struct, and [`ConfigTable::finish`] reports any key that is left as unknown.
//!
//! The struct's field decides how a value is read: `"9600"` is accepted as a number, `9600` as text,
//! and a choice in any mix of upper and lower case.

mod deserialize;
mod error;
mod node;
mod notes;
mod number;
mod one_or_list;
mod parse;
mod period;
mod suggest;
mod table;
mod text;

pub use error::{ConfigError, Location};
#[doc(hidden)]
pub use notes::Notes;
#[doc(hidden)]
pub use number::{parse_float, parse_integer};
#[doc(hidden)]
pub use one_or_list::OneOrList;
pub use period::Period;
#[doc(hidden)]
pub use suggest::closest;
pub use suggest::suggest;
pub use table::ConfigTable;
#[doc(hidden)]
pub use text::decode_text;
pub use text::read_text;

/// The old name of [`ConfigTable`].
#[deprecated(note = "renamed to `ConfigTable`")]
pub type Table = ConfigTable;
