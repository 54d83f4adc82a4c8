//! A Modbus RTU slave.

mod examples;
mod point;
mod respond;
mod slave;

pub use bus2mqtt_codec_modbus::{Exception, Table};
pub(crate) use examples::{COILS_EXAMPLE, METER_EXAMPLE, SENSOR_EXAMPLE, THERMOSTAT_EXAMPLE};
pub use point::{Form, Point};
pub(crate) use respond::{Memory, respond};
pub use slave::{Quirks, Slave};
