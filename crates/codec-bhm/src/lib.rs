//! Frames of BHM greenhouse devices, both directions.
//!
//! A device registers with [`Frame`]s, which start with 0xFA. Everything else on the line is
//! Modbus RTU, and [`registers`] says what the registers mean.

mod device;
mod explainer;
mod frame;
pub mod registers;
mod scene;
mod wire;

use bus2mqtt_codec::FrameDecoder;

pub use device::{DeviceId, DeviceIdError, DeviceType, Identity, Model};
pub use explainer::Explainer;
pub use frame::{Cause, Frame, MASTER_ADDRESS};
pub use scene::{SceneContent, SceneSetup, SceneSetupReply, SceneState};
pub use wire::{BhmEncoder, BhmParser, MAX_FRAME_LEN};

/// Reads the 0xFA frames in a stream, whoever sent them.
pub type BhmDecoder = FrameDecoder<BhmParser>;
