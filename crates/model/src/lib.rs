//! Devices, entities, commands and events of bus2mqtt, and the hub that holds their state.
//!
//! Drivers write to the [`Hub`] through a [`DeviceHandle`]. MQTT, HTTP and the rules read it,
//! follow it with a [`Watcher`], and send every command through [`Hub::submit`].
//!
//! | Subject | Files, each building on those before it |
//! |---|---|
//! | What a device exposes | `value`, `entity`, `accept`, `overrides`, `appearance`, `action`, `thermostat`, `description` |
//! | What a command is | `command`, `payload`, `ticket`, `guard`, `job`, `handler`, `queue` |
//! | The current state | `last_error`, `device`, `status`, `read_log`, `timed_run`, `event`, `watcher`, `hub`, `device_handle` |
//! | The path of a command | `validate`, `dispatch` |

mod accept;
mod action;
mod addresses;
mod appearance;
mod burst_limiter;
mod command;
#[doc(hidden)]
pub mod daily;
mod description;
mod device;
mod device_handle;
mod dispatch;
mod duration;
mod entity;
mod event;
mod guard;
mod handler;
#[doc(hidden)]
pub mod home_assistant;
mod hub;
mod job;
mod last_error;
mod name;
mod overrides;
mod payload;
mod queue;
mod read_log;
mod secret;
mod status;
mod storage;
mod text;
mod thermostat;
mod ticket;
mod timed_run;
mod timing;
mod validate;
mod value;
mod warning_limiter;
mod watcher;

pub use action::{Action, Argument, ArgumentKind, Arguments, MAX_IMAGE_BYTES};
#[doc(hidden)]
pub use addresses::connect_to_any;
#[doc(hidden)]
pub use appearance::{Appearance, Appearances, EntityAppearance};
#[doc(hidden)]
pub use burst_limiter::BurstLimiter;
pub use command::{Command, ErrorCode, Failure, Origin, Outcome, Request, RequestedValue};
pub use description::Description;
#[doc(hidden)]
pub use device::Identity;
pub use device::{Availability, Device, Reading};
pub use device_handle::DeviceHandle;
pub use dispatch::Pending;
pub use duration::{DurationError, format_duration, parse_duration};
#[doc(hidden)]
pub use entity::ShownAs;
pub use entity::{Category, Entity, Kind, Range, Trend};
pub use event::{Event, EventLog, MAX_KEPT_EVENTS};
pub use guard::{Guard, Write};
pub use handler::Handler;
pub use hub::{GATEWAY, Hub};
pub use job::{Job, Progress};
#[doc(hidden)]
pub use last_error::LastError;
pub use name::Name;
pub use overrides::{Override, Overrides};
pub use payload::MAX_PAYLOAD_BYTES;
pub use queue::MAX_PENDING_PER_DEVICE;
#[doc(hidden)]
pub use read_log::{LoggedRead, ReadLog, ReadRange};
pub use secret::Secret;
pub use status::{BrokerStatus, BusMonitor, BusStatus, FrameKind, REPLY_TIME_BOUNDS, Traffic};
#[doc(hidden)]
pub use storage::{DISK_TIMEOUT, wait_for_disk};
pub use storage::{MemoryStorage, Storage, Stored};
pub use text::parse_bool;
#[doc(hidden)]
pub use thermostat::{HvacMode, Thermostat, ThermostatControls, UnsuitableEntity};
#[doc(hidden)]
pub use ticket::LATE_WRITE_TIMEOUT;
pub use ticket::{COMMAND_DEADLINE, Ticket};
#[doc(hidden)]
pub use timed_run::TimedRun;
#[doc(hidden)]
pub use timing::Timing;
pub use value::{Number, Value};
#[doc(hidden)]
pub use warning_limiter::WarningLimiter;
pub use watcher::{Change, Watcher};

/// Arguments, results and event details are JSON.
pub type Json = serde_json::Value;

/// The old name of [`RequestedValue`].
#[deprecated(note = "renamed to `RequestedValue`")]
pub type Setting = RequestedValue;

/// The hash for the maps that every poll looks into. The standard one took a tenth of a poll's
/// instructions.
#[doc(hidden)]
pub type FastHash = foldhash::fast::RandomState;
