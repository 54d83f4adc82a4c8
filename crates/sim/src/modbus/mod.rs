//! A Modbus RTU slave, and a Modbus TCP server for such slaves.

mod examples;
mod point;
mod respond;
mod slave;
mod tcp;

pub use bus2mqtt_codec_modbus::{Exception, Table};
pub(crate) use examples::{
    COILS_EXAMPLE, METER_EXAMPLE, SENSOR_EXAMPLE, TCP_COILS_EXAMPLE, TCP_METER_EXAMPLE,
    TCP_SENSOR_EXAMPLE, TCP_THERMOSTAT_EXAMPLE, THERMOSTAT_EXAMPLE,
};
pub use point::{Form, Point};
pub(crate) use respond::{Memory, respond};
pub use slave::{Quirks, Slave};
pub use tcp::TcpServer;
