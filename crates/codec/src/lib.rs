//! What the bus2mqtt codecs share: finding frames in a byte stream, and explaining them.
//!
//! A codec supplies a [`Parser`], which reads one frame from the start of a slice.
//! [`FrameDecoder`] turns it into a tokio-util `Decoder` that skips noise, and an [`Explain`]
//! describes its frames for people who debug a line.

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
