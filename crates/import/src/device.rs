//! Makes one unit's entities into a device that the gateway accepts.

use crate::climate::Climate;
use crate::names::Names;
use crate::note::Notes;
use crate::register::{Pairs, Register, Write, quoted};
use crate::switch::Switch;

const MAX_REGISTERS: usize = 2048;

/// What the file says about one unit.
#[derive(Default)]
pub(crate) struct Entities {
    pub(crate) sensors: Vec<Register>,
    pub(crate) switches: Vec<Switch>,
    pub(crate) climates: Vec<Climate>,
}

pub(crate) struct Device {
    pub(crate) name: String,
    /// Its name for people, if its hub has a name.
    pub(crate) display_name: Option<String>,
    pub(crate) unit: u8,
    /// The missing secret that `unit` stands in for.
    pub(crate) placeholder_for: Option<String>,
    /// Whether a write would reach every device on the line.
    pub(crate) is_broadcast: bool,
    /// In milliseconds, or 0 for the default.
    pub(crate) settle: u64,
    pub(crate) registers: Vec<(String, Register)>,
    pub(crate) thermostats: Vec<(String, Pairs)>,
}

impl Device {
    pub(crate) fn fill(&mut self, entities: Entities, names: &mut Names, notes: &Notes) {
        for register in entities.sensors {
            self.add(register, names, notes);
        }
        for switch in &entities.switches {
            let delay = switch.verify.as_ref().map_or(0, |verify| verify.delay);
            if delay > 0 {
                self.settle = self.settle.max(delay + 1000);
            }
            // At unit 0 buttons would be announced, and then left out.
            let registers = if self.is_broadcast {
                switch.as_switch()
            } else {
                registers_of(switch, &entities.switches, notes)
            };
            for register in registers.into_iter().chain(switch.levels.iter().cloned()) {
                self.add(register, names, notes);
            }
        }
        for climate in entities.climates {
            self.add_climate(climate, names, notes);
        }
    }

    /// Returns its key, unless it was left out or may not write as it should.
    fn add(&mut self, mut register: Register, names: &mut Names, notes: &Notes) -> Option<String> {
        if self.registers.len() == MAX_REGISTERS {
            let cause = format!(
                "this is left out, since a device has at most {MAX_REGISTERS} registers; remove \
                 some, and import again"
            );
            notes.add(&register.place, cause);
            return None;
        }
        let obstacle = register.write.as_ref().and_then(|write| self.obstacle_to(write));
        if let Some(cause) = &obstacle {
            let outcome = if register.is_readable { "read-only" } else { "left out" };
            let text = format!("\"{}\" is {outcome}, since {cause}", register.name);
            notes.add(&register.place, text);
            if !register.is_readable {
                return None;
            }
            register.write = None;
            register.shown_as = None;
            // A switch's classes are not those of a binary sensor.
            register.display.retain(|(key, class)| *key != "class" || class == "\"temperature\"");
        }
        let fallback = format!("{}_{}", register.table, register.address);
        let key = names.entity(&self.name, &register.name, &fallback);
        self.registers.push((key.clone(), register));
        obstacle.is_none().then_some(key)
    }

    fn obstacle_to(&self, write: &Write) -> Option<String> {
        if self.is_broadcast {
            let cause = "a write to unit 0 reaches every device on the line; give the device's \
                         own unit and import again, or add the write yourself with \
                         `allow_broadcast = true`";
            return Some(cause.to_owned());
        }
        let (key, _) = self.registers.iter().find(|(_, other)| {
            other.write.as_ref().is_some_and(|other| other.conflicts_with(write))
        })?;
        Some(format!("`{key}` writes the same address; set that one instead"))
    }

    /// The key of a register that is read and written just as this one is.
    fn twin_of(&self, register: &Register) -> Option<String> {
        let (key, _) = self.registers.iter().find(|(_, other)| {
            let has_same_place = other.table == register.table && other.address == register.address;
            let has_same_unit = other.display.first() == register.display.first();
            let is_read_alike = other.is_readable && other.format == register.format;
            let is_written_alike = other.write.is_some() && other.write == register.write;
            let is_number = !register.display.is_empty();
            has_same_place && is_read_alike && is_written_alike && (has_same_unit || !is_number)
        })?;
        Some(key.clone())
    }

    fn add_climate(&mut self, climate: Climate, names: &mut Names, notes: &Notes) {
        let Climate { common, parts, power_as_switch } = climate;
        let mut pairs = vec![("name", quoted(&common.name))];
        for (role, register) in parts {
            let mut key = self.twin_of(&register);
            if key.is_none() && role == Some("power") {
                key = power_as_switch.as_ref().and_then(|switch| self.twin_of(switch));
                if let Some(key) = &key {
                    let cause = format!(
                        "climate \"{}\" is switched by `{key}`, which has no value at other \
                         numbers than its `on` and `off`; to take those for on, rename `on` to \
                         `write_on` there",
                        common.name
                    );
                    notes.add(&common.place, cause);
                }
            }
            let key = key.or_else(|| self.add(register, names, notes));
            if let (Some(role), Some(key)) = (role, key) {
                pairs.push((role, quoted(&key)));
            }
        }
        let has = |wanted: &str| pairs.iter().any(|(role, _)| *role == wanted);
        if !has("target") {
            let cause = format!(
                "climate \"{}\" has no thermostat, since its target cannot be set; use its other \
                 entities",
                common.name
            );
            notes.add(&common.place, cause);
            return;
        }
        if !has("mode") {
            // This is what Home Assistant shows.
            pairs.push(("on_mode", quoted("auto")));
        }
        self.thermostats.push((names.entity(&self.name, &common.name, "thermostat"), pairs));
    }
}

/// A switch becomes buttons where its commands cannot be those of one switch.
fn registers_of(switch: &Switch, all: &[Switch], notes: &Notes) -> Vec<Register> {
    let commands = |switch: &Switch| (switch.command_on, switch.command_off);
    let is_rival = |other: &Switch| {
        other.write.conflicts_with(&switch.write) && commands(other) != commands(switch)
    };
    let cause = if switch.command_on == switch.command_off {
        Some("a button, since on and off write the same number; press it")
    } else if all.iter().any(is_rival) {
        Some("two buttons, since another switch writes other numbers to its address; press them")
    } else {
        None
    };
    match cause {
        Some(cause) => {
            let name = &switch.common.name;
            notes.add(
                &switch.common.place,
                format!("\"{name}\" comes over as {cause} in your automations"),
            );
            switch.as_buttons()
        }
        None => switch.as_switch(),
    }
}
