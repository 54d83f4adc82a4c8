//! The JSON form of the model's types. The field names are a released interface: do not rename them.

mod action;
mod device;
mod duration;
mod entity;
mod run;
mod thermostat;

pub(crate) use device::{AvailabilityView, DeviceView, LastErrorView};
pub(crate) use duration::seconds;
pub(crate) use entity::ReadingView;
pub(crate) use run::RunView;
