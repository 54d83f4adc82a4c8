//! The binary form, for RS-485 and USB: `55 AA address length command data sum`.
//!
//! The length counts only the data. The sum is that of all the bytes before it, modulo 256.

mod command;
mod data;
mod explainer;
mod frame;

pub use command::Command;
pub use explainer::BinaryExplainer as Explainer;
pub use frame::{MAX_FRAME_LEN, Replies, ReplyFrame, RequestFrame, Requests, parse_reply_to};
