//! What the bus2mqtt codecs share: finding frames in a byte stream, and explaining them.
//!
//! A codec supplies a [`Parser`], which says what the bytes at the start of a slice are.
//! [`FrameDecoder`] makes a tokio-util `Decoder` of it that survives noise.

mod debug_explainer;
mod decoder;
mod explain;
mod hex;
mod parse;
#[cfg(feature = "testing")]
pub mod testing;

#[doc(hidden)]
pub use debug_explainer::DebugExplainer;
pub use decoder::{FrameDecoder, Item, Noise};
pub use explain::{Direction, Explain, Explanation, Field, FieldValue};
pub use hex::{Hex, HexError, parse_hex};
pub use parse::{Fault, Parsed, Parser};

/// The old name of [`Parsed`].
#[deprecated(note = "renamed to `Parsed`")]
pub type Scan<M> = Parsed<M>;
