//! A device's registers and scenes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bus2mqtt_codec_bhm::registers::{self, Climate, Output, scene_number};
use bus2mqtt_codec_bhm::{Model, SceneContent, SceneSetup, SceneState};
use bus2mqtt_codec_modbus::{Exception, Table};
use tokio::time::Instant;

use crate::Fact;
use crate::device::on_off;
use crate::modbus::Memory;

#[derive(Debug)]
pub(super) struct Registers {
    pub(super) model: Model,
    pub(super) cells: BTreeMap<u16, u16>,
    /// How often it was made to blink.
    pub(super) blinks: u32,
    /// A sensor's settings. They share the address of its second state register, and are meant
    /// when that is read or written alone.
    settings: u16,
    scenes: BTreeMap<u8, SceneState>,
    active_scenes: BTreeSet<u8>,
    /// Changes of the output that are not yet applied.
    delayed: VecDeque<(Instant, Output)>,
}

impl Registers {
    pub(super) fn new(model: Model, address: u8) -> Self {
        let [name_1, name_2] = [*b"SI", *b"M\0"].map(u16::from_be_bytes);
        let common =
            (registers::TEST..).zip([0, 0x0100, 0x0200, name_1, name_2, 0, address.into()]);
        let state = model.state_registers().into_iter().flatten().map(|at| (at, 0));
        Self {
            model,
            cells: common.chain(state).collect(),
            blinks: 0,
            settings: 0,
            scenes: BTreeMap::new(),
            active_scenes: BTreeSet::new(),
            delayed: VecDeque::new(),
        }
    }

    pub(super) fn get(&self, address: u16, count: u16) -> Option<Vec<u16>> {
        (0..count).map(|offset| self.cells.get(&address.checked_add(offset)?).copied()).collect()
    }

    pub(super) fn set(&mut self, address: u16, values: &[u16]) {
        self.cells.extend((address..=u16::MAX).zip(values.iter().copied()));
    }

    pub(super) fn climate(&self) -> Option<Climate> {
        let range = self.model.state_registers()?;
        Climate::from_registers(&self.get(range.start, range.end - range.start)?)
    }

    pub(super) fn set_climate(&mut self, climate: Climate) {
        let start = if climate.co2.is_some() { registers::CO2 } else { registers::SHT30 };
        self.set(start, &climate.to_registers());
    }

    pub(super) fn output(&self) -> Option<Output> {
        Output::from_register(*self.cells.get(&self.model.output_register()?)?)
    }

    pub(super) fn set_output(&mut self, output: Output) {
        if let Some(address) = self.model.output_register() {
            self.cells.insert(address, output.to_register());
        }
    }

    /// Applies the delayed changes that are due, and returns when the next is.
    pub(super) fn tick(&mut self, now: Instant) -> Option<Instant> {
        while let Some((_, output)) = self.delayed.pop_front_if(|(due, _)| *due <= now) {
            self.set_output(output);
        }
        self.delayed.front().map(|(due, _)| *due)
    }

    /// The output goes off; what is configured stays.
    pub(super) fn reboot(&mut self) {
        self.delayed.clear();
        self.active_scenes.clear();
        if let Some(output) = self.output() {
            self.set_output(Output { on: false, ..output });
        }
    }

    pub(super) fn drift(&mut self, random: &mut fastrand::Rng) {
        let Some(old) = self.climate() else { return };
        let mut moved = |value: i32, step: i32, low: i32, high: i32| {
            (value + random.i32(-step..=step)).clamp(low, high)
        };
        self.set_climate(Climate {
            co2: old.co2.map(|co2| moved(co2.into(), 8, 400, 1600) as u16),
            humidity: moved(old.humidity.into(), 3, 350, 900) as u16,
            temperature: moved(old.temperature.into(), 1, 120, 340) as i16,
            ..old
        });
    }

    pub(super) fn facts(&self) -> Vec<Fact> {
        let mut facts = Vec::new();
        if let Some(Climate { co2, humidity, temperature, light }) = self.climate() {
            if let Some(co2) = co2 {
                facts.push(Fact::reading("co2", co2));
            }
            facts.push(Fact::reading("humidity", f64::from(humidity) / 10.0));
            facts.push(Fact::reading("temperature", f64::from(temperature) / 10.0));
            facts.push(Fact::reading("light_level", light));
            facts.push(Fact::reading("daylight", on_off(light > 0)));
        } else if let Some(Output { on, level }) = self.output() {
            if self.model == Model::Light {
                facts.push(Fact::output("light", on_off(on)));
                facts.push(Fact::output("brightness", level));
            } else {
                facts.push(Fact::output("power", on_off(on)));
            }
        }
        facts
    }

    /// Whether a request for these registers means a sensor's settings.
    fn is_settings(&self, address: u16, count: usize) -> bool {
        let is_sensor = self.climate().is_some();
        let state_registers = self.model.state_registers();
        is_sensor && count == 1 && state_registers.is_some_and(|range| address == range.start + 1)
    }

    /// Starts or ends a scene, and returns the output that follows. The document does not say what
    /// ending a scene does; here it switches off.
    fn recall_scene(&mut self, number: u8, start: bool) -> Option<Output> {
        let state = *self.scenes.get(&number)?;
        let old = self.output()?;
        if start {
            self.active_scenes.insert(number);
        } else {
            self.active_scenes.remove(&number);
        }
        Some(match state {
            SceneState::Dimmed(level) if start && self.model == Model::Light => {
                Output { on: true, level }
            }
            _ => Output { on: start && state != SceneState::Off, ..old },
        })
    }

    /// Stores or deletes a scene, as the value that was written to its register says.
    fn write_scene(&mut self, number: u8, value: u16) -> Result<(), Exception> {
        let content = SceneContent::from_register(value).ok_or(Exception::ILLEGAL_VALUE)?;
        match content {
            SceneContent { enabled: false, .. } => self.scenes.remove(&number),
            SceneContent { level: 0, .. } => self.scenes.insert(number, SceneState::Off),
            SceneContent { level, .. } => self.scenes.insert(number, SceneState::Dimmed(level)),
        };
        Ok(())
    }

    /// Writes registers that have no special meaning.
    fn write_plain(&mut self, address: u16, values: &[u16]) -> Result<(), Exception> {
        let is_reading = self.model.state_registers().is_some_and(|range| range.contains(&address));
        let exists = self.get(address, values.len() as u16).is_some();
        if address < registers::COMMUNICATION || is_reading || !exists {
            return Err(Exception::ILLEGAL_ADDRESS);
        }
        self.set(address, values);
        Ok(())
    }
}

/// The registers, as one request sees them.
pub(super) struct RequestAccess<'a> {
    pub(super) registers: &'a mut Registers,
    pub(super) is_broadcast: bool,
    /// Whether reading the test register makes the device blink.
    pub(super) blinks_when_tested: bool,
    /// When a change of the output takes effect, if ever.
    pub(super) applies_at: Option<Instant>,
}

impl RequestAccess<'_> {
    fn change_output(&mut self, output: Output) {
        if let Some(due) = self.applies_at {
            self.registers.delayed.push_back((due, output));
        }
    }
}

impl Memory for RequestAccess<'_> {
    fn read(&mut self, table: Table, address: u16, count: u16) -> Result<Vec<u16>, Exception> {
        let memory = &mut *self.registers;
        if table != Table::Holding {
            return Err(Exception::ILLEGAL_FUNCTION);
        }
        if address == registers::TEST && self.blinks_when_tested {
            memory.blinks += 1;
        }
        match scene_number(address) {
            Some(number) if count == 1 && memory.output().is_some() => {
                Ok(vec![memory.active_scenes.contains(&number).into()])
            }
            _ if memory.is_settings(address, count.into()) => Ok(vec![memory.settings]),
            _ => memory.get(address, count).ok_or(Exception::ILLEGAL_ADDRESS),
        }
    }

    fn write(&mut self, table: Table, address: u16, values: &[u16]) -> Result<(), Exception> {
        if table != Table::Holding {
            return Err(Exception::ILLEGAL_FUNCTION);
        }
        let output_register = self.registers.model.output_register();
        // Only a device with an output has scenes.
        let scene = output_register.and(scene_number(address));
        match (values, scene) {
            (&[start], Some(number)) if self.is_broadcast => {
                if let Some(output) = self.registers.recall_scene(number, start != 0) {
                    self.change_output(output);
                }
            }
            (&[value], Some(number)) => self.registers.write_scene(number, value)?,
            _ if address == registers::SCENE_SETUP && output_register.is_some() => {
                let setup = SceneSetup::from_registers(values).ok_or(Exception::ILLEGAL_VALUE)?;
                self.registers.scenes.insert(setup.number, setup.state);
            }
            (&[value], _) if Some(address) == output_register => {
                self.change_output(Output::from_register(value).ok_or(Exception::ILLEGAL_VALUE)?);
            }
            (&[value], _) if self.registers.is_settings(address, 1) => {
                self.registers.settings = value;
            }
            _ => self.registers.write_plain(address, values)?,
        }
        Ok(())
    }
}
