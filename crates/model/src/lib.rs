//! Devices, entities, commands and events of bus2mqtt, and the hub that holds their state.
//!
//! Drivers write to the [`Hub`] through a [`DeviceHandle`]. MQTT, HTTP and the rules read it, follow
//! it with a [`Watcher`], and send every command through [`Hub::submit`].

mod action;
mod burst_limiter;
mod command;
mod device;
mod dispatch;
mod duration;
mod entity;
mod event;
#[doc(hidden)]
pub mod home_assistant;
mod hub;
mod job;
mod name;
mod payload;
mod secret;
mod status;
mod storage;
mod ticket;
mod value;
mod warning_limiter;
mod watcher;

pub use action::{Action, Argument, ArgumentKind, Arguments, MAX_IMAGE_BYTES};
#[doc(hidden)]
pub use burst_limiter::BurstLimiter;
pub use command::{Command, ErrorCode, Failure, Origin, Outcome, Request, RequestedValue};
#[doc(hidden)]
pub use device::Identity;
pub use device::{Availability, Description, Device, DeviceHandle, Reading};
pub use dispatch::{Guard, Handler, MAX_PENDING_PER_DEVICE, Pending, Write};
pub use duration::{DurationError, format_duration, parse_duration};
pub use entity::{Category, Entity, Kind, Override, Overrides, Range, Trend};
pub use event::{Event, EventLog, MAX_KEPT_EVENTS};
pub use hub::{GATEWAY, Hub};
pub use job::{Job, Progress};
pub use name::Name;
pub use payload::{MAX_PAYLOAD_BYTES, parse_bool};
pub use secret::Secret;
pub use status::{BrokerStatus, BusMonitor, BusStatus, FrameKind, REPLY_TIME_BOUNDS, Traffic};
#[doc(hidden)]
pub use storage::{DISK_TIMEOUT, wait_for_disk};
pub use storage::{MemoryStorage, Storage, Stored};
pub use ticket::{COMMAND_DEADLINE, Ticket};
pub use value::{Number, Value};
#[doc(hidden)]
pub use warning_limiter::WarningLimiter;
pub use watcher::{Change, Watcher};

/// Arguments, results and event details are JSON.
pub type Json = serde_json::Value;

/// The old name of [`RequestedValue`].
#[deprecated(note = "renamed to `RequestedValue`")]
pub type Setting = RequestedValue;
