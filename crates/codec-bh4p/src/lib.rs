//! Frames of the Bosean BH-4P gas detector, both directions.
//!
//! [`Requests`] and [`Replies`] are each both a `Parser` and a tokio-util `Encoder`.
//! Channels count from 0 here, as on the wire.
//!
//! The vendor says that function 04 breaks the detector, so this crate cannot encode it.

mod codes;
mod explain;
mod frame;
mod reply;
mod request;

pub use codes::{Gas, Status, Unit};
pub use explain::Explainer;
pub use frame::{Function, MAX_FRAME_LEN};
pub use reply::{Info, Live, Parameters, Record, RecordTime, Replies, Reply};
pub use request::{Request, Requests};
