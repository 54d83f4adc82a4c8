//! Adds what a Modbus frame means to a BHM device.
//!
//! The raw values are always shown too, because the slave may be some other Modbus device.

use bus2mqtt_codec::Explanation;
use bus2mqtt_codec_modbus::{Answer, BROADCAST, Message, Operation, Reply, Request, Table};

use crate::registers::{self, Climate, Output, firmware_text, name_text, scene_number};
use crate::scene::{ODD_REPLY_REGISTER, SceneContent, SceneSetup, SceneState};

pub(super) fn explain(message: &Message) -> Explanation {
    let line = message.explain();
    match message {
        Message::Request(request) => add_request(line, request),
        Message::Reply(reply, asked) => add_reply(line, reply, asked.as_ref()),
    }
}

fn add_request(line: Explanation, request: &Request) -> Explanation {
    match &request.operation {
        Operation::Read { table: Table::Holding, address, .. } => add_register_name(line, *address),
        Operation::WriteRegister { address, value } => {
            add_write(line, request.unit, *address, &[*value])
        }
        Operation::WriteRegisters { address, values } => {
            add_write(line, request.unit, *address, values)
        }
        _ => line,
    }
}

fn add_reply(line: Explanation, reply: &Reply, asked: Option<&Operation>) -> Explanation {
    match &reply.answer {
        Answer::Registers { table: Table::Holding, values } => match asked {
            Some(asked) => add_read(line, asked.address(), values),
            None => add_likely_readings(line, values),
        },
        Answer::RegisterWritten { address, value } => {
            add_write(line, reply.unit, *address, &[*value])
        }
        Answer::RegistersWritten { address: ODD_REPLY_REGISTER, count: 4 } => {
            add_register_name(line, registers::SCENE_SETUP)
        }
        Answer::RegistersWritten { address, .. } => add_register_name(line, *address),
        _ => line,
    }
}

/// Adds the register's name, or the number of its scene, if it has either.
fn add_register_name(line: Explanation, address: u16) -> Explanation {
    if let Some(number) = scene_number(address) {
        return line.number("scene", number);
    }
    let name = match address {
        registers::TEST => "connection_test",
        registers::FIRMWARE => "firmware",
        registers::NAME => "device_name",
        registers::COMMUNICATION => "communication",
        registers::ADDRESS => "device_address",
        registers::CO2 => "co2_readings",
        registers::CO2_SETTINGS => "co2_settings",
        registers::SHT30 => "sht30_readings",
        registers::SHT30_SETTINGS => "sht30_settings",
        registers::STATION => "station",
        registers::LIGHT => "light",
        registers::SCENE_SETUP => "scene_setup",
        _ => return line,
    };
    line.text("register", name)
}

/// Adds the meaning of the values that were read at `address`.
fn add_read(line: Explanation, address: u16, values: &[u16]) -> Explanation {
    let line = add_register_name(line, address);
    let is_scene = scene_number(address).is_some();
    match (address, values) {
        (registers::FIRMWARE, [_, _]) => line.text("firmware", firmware_text(values)),
        (registers::NAME, [_, _]) => line.text("device_name", name_text(values)),
        (registers::SHT30, [_, _, _]) | (registers::CO2, [_, _, _, _]) => {
            match Climate::from_registers(values) {
                Some(readings) => add_climate(line, readings),
                None => line,
            }
        }
        (_, &[value]) if is_scene && value <= 1 => line.text("active", on_off(value == 1)),
        (_, &[value]) => add_output(line, address, value),
        _ => line,
    }
}

/// Guesses at a reply whose request was not seen. On a BHM device, only a sensor's readings come as
/// three or four registers.
fn add_likely_readings(line: Explanation, values: &[u16]) -> Explanation {
    let Some(readings) = Climate::from_registers(values) else { return line };
    // Up to 100 %, and from -40 to 125 °C.
    let is_plausible = readings.humidity <= 1000 && (-400..=1250).contains(&readings.temperature);
    if !is_plausible {
        return line;
    }
    let likely = if readings.co2.is_some() { "co2_readings" } else { "sht30_readings" };
    add_climate(line.text("likely", likely), readings)
}

/// Adds the meaning of the values that are written at `address`.
fn add_write(line: Explanation, unit: u8, address: u16, values: &[u16]) -> Explanation {
    let line = add_register_name(line, address);
    match *values {
        [value] if scene_number(address).is_some() => add_scene_write(line, unit, value),
        [value] => add_output(line, address, value),
        _ if address == registers::SCENE_SETUP => add_scene_setup(line, values),
        _ => line,
    }
}

/// A broadcast of 1 or 0 starts or ends the scene. Any other write sets the scene's content.
fn add_scene_write(line: Explanation, unit: u8, value: u16) -> Explanation {
    if unit == BROADCAST && value <= 1 {
        return line.text("active", on_off(value == 1));
    }
    let Some(content) = SceneContent::from_register(value) else { return line };
    line.text("enabled", content.enabled).quantity("level", content.level, "%")
}

fn add_scene_setup(line: Explanation, values: &[u16]) -> Explanation {
    let Some(setup) = SceneSetup::from_registers(values) else { return line };
    let line = line
        .number("scene", setup.number)
        .number("area", setup.area)
        .number("type", setup.scene_type);
    match setup.state {
        SceneState::Off => line.text("state", "OFF"),
        SceneState::On => line.text("state", "ON"),
        SceneState::Dimmed(level) => line.text("state", "ON").quantity("level", level, "%"),
    }
}

fn add_climate(mut line: Explanation, readings: Climate) -> Explanation {
    if let Some(co2) = readings.co2 {
        line = line.quantity("co2", co2, "ppm");
    }
    line.quantity("humidity", f64::from(readings.humidity) / 10.0, "%")
        .quantity("temperature", f64::from(readings.temperature) / 10.0, "°C")
        .number("light_level", readings.light)
}

/// Adds the state of a station or a light, if `address` is the register of either.
fn add_output(line: Explanation, address: u16, value: u16) -> Explanation {
    match (address, Output::from_register(value)) {
        (registers::STATION, Some(output)) => line.text("power", on_off(output.on)),
        (registers::LIGHT, Some(output)) => {
            line.text("light", on_off(output.on)).quantity("brightness", output.level, "%")
        }
        _ => line,
    }
}

fn on_off(on: bool) -> &'static str {
    if on { "ON" } else { "OFF" }
}
