//! The JSON form, for TCP: flat objects whose values are strings.
//!
//! A request has no terminator and a reply ends in a NUL, so a frame is one object together with
//! the NULs and white space around it.

mod explainer;
mod frame;
mod object;

pub use explainer::JsonExplainer as Explainer;
pub use frame::{MAX_FRAME_LEN, Padding, Replies, Requests, parse_reply_to};
