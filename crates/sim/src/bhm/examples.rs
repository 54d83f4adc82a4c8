//! One device of each kind, for the demo, `simulate` and the tests.

use bus2mqtt_codec_bhm::DeviceId;
use bus2mqtt_codec_bhm::registers::{self, Climate, Output};

use super::module::Module;
use crate::example::{Example, ExampleDevice};

pub(crate) const CO2_EXAMPLE: Example = example("co2", |at| build(Module::example_co2, 1, at));
pub(crate) const SHT30_EXAMPLE: Example =
    example("sht30", |at| build(Module::example_sht30, 2, at));
pub(crate) const STATION_EXAMPLE: Example =
    example("station", |at| build(Module::example_station, 3, at));
pub(crate) const LIGHT_EXAMPLE: Example =
    example("light", |at| build(Module::example_light, 4, at)).with_output("light", ["ON", "OFF"]);
pub(crate) const UNKNOWN_EXAMPLE: Example =
    example("unknown", |at| build(Module::example_unknown, 5, at));

const fn example(model: &'static str, build: fn(Option<u8>) -> ExampleDevice) -> Example {
    Example::new("bhm", model, build).with_addresses(1..=246)
}

/// The device's id includes `model_number` and the address, so that several simulated devices can
/// serve one gateway. With no address, the gateway assigns one.
fn build(make: fn(u32) -> Module, model_number: u8, address: Option<u8>) -> ExampleDevice {
    let id = u32::from_be_bytes([0x12, 0x34, model_number, address.unwrap_or(0)]);
    let mut module = make(id);
    let mut newer = make(id).with_quirks(|quirks| quirks.newer_firmware = true);
    let mut keys = format!("serial = \"{}\"\n", DeviceId(id));
    if let Some(address) = address {
        module.set_registers(registers::ADDRESS, &[address.into()]);
        newer.set_registers(registers::ADDRESS, &[address.into()]);
        keys += &format!("address = {address}\n");
    }
    ExampleDevice::new(module).or_newer(newer).with_keys(&keys)
}

impl Module {
    /// A humidity and temperature sensor, with the readings of the protocol's document.
    pub fn example_sht30(id: u32) -> Self {
        let climate = Climate { co2: None, humidity: 565, temperature: 235, light: 1 };
        Self::new(id, 0x01, 2).with_climate(climate)
    }

    /// A CO2 sensor, with the readings of the protocol's document.
    pub fn example_co2(id: u32) -> Self {
        let climate = Climate { co2: Some(1200), humidity: 565, temperature: 234, light: 1 };
        Self::new(id, 0x02, 1).with_climate(climate)
    }

    /// A station that is off.
    pub fn example_station(id: u32) -> Self {
        Self::new(id, 0x41, 5)
    }

    /// A light that is off, and set to 80 %.
    pub fn example_light(id: u32) -> Self {
        let mut light = Self::new(id, 0x21, 8);
        light.set_output(Output { on: false, level: 80 });
        light
    }

    /// An infrared sender, whose registers are not documented.
    pub fn example_unknown(id: u32) -> Self {
        Self::new(id, 0xB1, 3)
    }

    fn with_climate(mut self, climate: Climate) -> Self {
        self.set_climate(climate);
        self
    }
}
