//! The kit for devices that answer when they are asked.
//!
//! A driver supplies three things:
//!
//! - a [`DeviceKind`], which describes a configured device and starts it;
//! - a [`Poll`], which reads it;
//! - a [`Handler`](bus2mqtt_model::Handler), which carries out its commands.
//!
//! The kit adds the device to the hub, polls it on time, shows it as online or offline, and confirms
//! writes. `src/example.rs` is a whole protocol that is built this way.

mod device;
mod misses;
mod plan;
mod poll;
mod schedule;
mod timeouts;

pub(crate) use device::PolledDevice;
pub(crate) use misses::{Misses, blank};
pub(crate) use plan::{DeviceKind, PolledPlan, one_device_per_line};
pub(crate) use poll::{OFFLINE_POLL_PERIOD, Outcome, Poll, keep_polling};
pub(crate) use schedule::Schedule;
pub(crate) use timeouts::{NO_REPLY, NO_VALID_REPLY, is_unanswered, timed_out, unless_cancelled};
