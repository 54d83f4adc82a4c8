//! Slaves for the demo, `simulate` and the tests.

use bus2mqtt_codec_modbus::Table;

use super::point::{Form, Point};
use super::slave::Slave;
use super::tcp::TcpServer;
use crate::example::{Example, ExampleDevice};

pub(crate) const METER_EXAMPLE: Example =
    example("meter", |at| addressed(Slave::example_meter, at).with_keys(METER_TEMPLATE));
pub(crate) const SENSOR_EXAMPLE: Example =
    example("sensor", |at| addressed(Slave::example_sensor, at).with_keys(SENSOR_TEMPLATE));
pub(crate) const COILS_EXAMPLE: Example =
    example("coils", |at| addressed(Slave::example_waveshare, at).with_keys(COILS_TEMPLATE));
pub(crate) const THERMOSTAT_EXAMPLE: Example = example("thermostat", |at| {
    addressed(Slave::example_thermostat, at).with_keys(THERMOSTAT_REGISTERS)
})
.with_output("setpoint", ["18.5", "7"]);

pub(crate) const TCP_METER_EXAMPLE: Example =
    tcp_example("lan_meter", |at| served(Slave::example_meter, at).with_keys(METER_TEMPLATE));
pub(crate) const TCP_SENSOR_EXAMPLE: Example =
    tcp_example("lan_sensor", |at| served(Slave::example_sensor, at).with_keys(SENSOR_TEMPLATE));
pub(crate) const TCP_COILS_EXAMPLE: Example =
    tcp_example("lan_coils", |at| served(Slave::example_relays, at).with_keys(COILS_TEMPLATE));
pub(crate) const TCP_THERMOSTAT_EXAMPLE: Example = tcp_example("lan_thermostat", |at| {
    served(Slave::example_thermostat, at).with_keys(THERMOSTAT_REGISTERS).with_keys(OTHER_REGISTERS)
})
.with_output("setpoint", ["18.5", "7"]);

const METER_TEMPLATE: &str = "template = \"sdm120\"\n";
const SENSOR_TEMPLATE: &str = "template = \"xy-md02\"\n";
const COILS_TEMPLATE: &str = "template = \"waveshare-relay-8\"\n";
const THERMOSTAT_REGISTERS: &str = "\
    register.temperature = { address = 0, table = \"input\", type = \"i16\", scale = 0.1 }\n\
    register.setpoint = { address = 0x40, type = \"i16\", scale = 0.1, writable = true }\n";
const OTHER_REGISTERS: &str = "\
    register.mode = { address = 0x41, options = { 0 = \"off\", 1 = \"eco\", 2 = \"comfort\" } }\n\
    register.fan = { address = 0, table = \"coil\", writable = true }\n\
    register.window = { address = 0, table = \"discrete\" }\n";

const fn example(model: &'static str, build: fn(Option<u8>) -> ExampleDevice) -> Example {
    Example::new("modbus", model, build).with_addresses(0..=255)
}

fn addressed(make: fn(u8) -> Slave, address: Option<u8>) -> ExampleDevice {
    let device = ExampleDevice::addressed(make, address);
    // It is alone on its simulated line, so a broadcast reaches no other.
    if address == Some(0) { device.with_keys("allow_broadcast = true\n") } else { device }
}

const fn tcp_example(model: &'static str, build: fn(Option<u8>) -> ExampleDevice) -> Example {
    Example::new("modbus-tcp", model, build).with_addresses(0..=255)
}

/// The slave behind a Modbus TCP server.
fn served(make: fn(u8) -> Slave, address: Option<u8>) -> ExampleDevice {
    ExampleDevice::addressed(|unit| TcpServer::new([make(unit)]), address)
}

impl Slave {
    /// An energy meter, as the template `sdm120` reads it.
    pub fn example_meter(unit: u8) -> Self {
        let float = |entity, address| Point::reading(entity, Table::Input, address, Form::Float);
        let counter = |entity, address| float(entity, address).drifting(0.0..=0.002, 0.0..=9999.0);
        Self::new(unit)
            .with_point(float("voltage", 0x00).drifting(-0.3..=0.3, 226.0..=234.0), 230.1)
            .with_point(float("current", 0x06).drifting(-0.02..=0.02, 4.3..=4.7), 4.5)
            .with_point(float("power", 0x0C).drifting(-5.0..=5.0, 970.0..=1060.0), 1014.7)
            .with_point(float("apparent_power", 0x12).drifting(-5.0..=5.0, 990.0..=1080.0), 1035.5)
            .with_point(float("reactive_power", 0x18).drifting(-2.0..=2.0, 190.0..=220.0), 206.1)
            .with_point(float("power_factor", 0x1E), 0.98)
            .with_point(float("frequency", 0x46).drifting(-0.01..=0.01, 49.9..=50.1), 50.0)
            .with_point(counter("import_energy", 0x48), 1234.5)
            .with_point(float("export_energy", 0x4A), 0.0)
            .with_point(float("import_reactive_energy", 0x4C), 87.25)
            .with_point(float("export_reactive_energy", 0x4E), 0.0)
            .with_point(counter("total_energy", 0x156), 1234.5)
    }

    /// A temperature and humidity sensor, as the template `xy-md02` reads it.
    pub fn example_sensor(unit: u8) -> Self {
        let tenths = |entity, address| Point::reading(entity, Table::Input, address, Form::Tenths);
        Self::new(unit)
            .with_point(tenths("temperature", 1).drifting(-0.15..=0.15, 15.0..=28.0), 21.5)
            .with_point(tenths("humidity", 2).drifting(-0.4..=0.4, 35.0..=75.0), 54.6)
    }

    /// Eight relays, all off, as the template `waveshare-relay-8` reads them.
    pub fn example_relays(unit: u8) -> Self {
        let mut slave = Self::new(unit);
        for coil in 0..8 {
            let relay = Point::output(format!("relay_{}", coil + 1), Table::Coil, coil, Form::Bit);
            slave = slave.with_point(relay, 0.0);
        }
        slave
    }

    /// [`Slave::example_relays`], with the address and the firmware version by which a scan knows a
    /// Waveshare board.
    #[doc(hidden)]
    pub fn example_waveshare(unit: u8) -> Self {
        let board = Self::example_relays(unit).with(Table::Holding, 0x4000, &[unit.into()]);
        board.with(Table::Holding, 0x8000, &[200])
    }

    /// An invented thermostat: the input register `temperature` (0, signed tenths), the holding
    /// registers `setpoint` (0x40, signed tenths) and `mode` (0x41: `off`, `eco`, `comfort`), the
    /// coil `fan` (0) and the discrete input `window` (0).
    pub fn example_thermostat(unit: u8) -> Self {
        let temperature = Point::reading("temperature", Table::Input, 0, Form::Tenths);
        let modes = Form::Options(&["off", "eco", "comfort"]);
        Self::new(unit)
            .with_point(temperature.drifting(-0.15..=0.15, 17.0..=25.0), 20.5)
            .with_point(Point::output("setpoint", Table::Holding, 0x40, Form::Tenths), 21.0)
            .with_point(Point::output("mode", Table::Holding, 0x41, modes), 1.0)
            .with_point(Point::output("fan", Table::Coil, 0, Form::Bit), 0.0)
            .with_point(Point::reading("window", Table::Discrete, 0, Form::Bit), 0.0)
    }
}
