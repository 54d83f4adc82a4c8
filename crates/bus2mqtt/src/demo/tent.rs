//! A simulated grow tent for the demo's controls. Its air warms up until its fan runs.

use std::io;
use std::time::Duration;

use bus2mqtt_sim::Attached;
use bus2mqtt_sim::modbus::{Slave, Table};

const ADDRESS: u8 = 0x91;
const TEMPERATURE_REGISTER: u16 = 0;
const FAN_COIL: u16 = 0;

// Temperatures are in tenths of a degree.
const FIRST_TEMPERATURE: u16 = 274;
const COOLEST: u16 = 220;
const WARMEST: u16 = 350;
const CHANGE_PER_SECOND: u16 = 2;

/// The tent's Modbus device: a thermometer, and coils for the fan, the lights and the pump.
pub(super) fn device() -> Slave {
    let thermometer =
        Slave::new(ADDRESS).with(Table::Input, TEMPERATURE_REGISTER, &[FIRST_TEMPERATURE]);
    thermometer.with(Table::Coil, FAN_COIL, &[0, 0, 0])
}

/// Lets the temperature follow the fan. It never returns.
pub(super) async fn simulate_air(tent: Attached<Slave>) -> io::Result<()> {
    let mut temperature = FIRST_TEMPERATURE;
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let is_fan_on = tent.with(|tent| tent.get(Table::Coil, FAN_COIL, 1)) == Some(vec![1]);
        if is_fan_on {
            temperature -= CHANGE_PER_SECOND;
        } else {
            temperature += CHANGE_PER_SECOND;
        }
        temperature = temperature.clamp(COOLEST, WARMEST);
        tent.with(|tent| tent.set(Table::Input, TEMPERATURE_REGISTER, &[temperature]));
    }
}
