//! The site's configuration, and the edits that a user makes to it.
//!
//! It is described by the devices' own names, which the checks use. The names in the file differ
//! from those after an edit.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::time::Duration;

use bus2mqtt_sim::bps;
use fastrand::Rng;

/// The first level of every topic.
pub(super) const ID: &str = "site";
pub(super) const MAX_ON: Duration = Duration::from_secs(20);
/// What a rename adds to a name, or takes off it.
const SUFFIX: &str = "-b";

/// An entity of a simulated device.
pub(super) type Point = (&'static str, &'static str);

/// Name, port and the other keys.
pub(super) const BUSES: [(&str, &str, &str); 9] = [
    ("greenhouse", "/greenhouse", "protocol = 'bhm'\nbaud = 9600"),
    ("cellar", "/cellar", "protocol = 'modbus'\nbaud = 19200\npoll = '500ms'"),
    ("yard", "tcp://127.0.0.1:2", "protocol = 'modbus'\nbaud = 19200\npoll = '500ms'"),
    ("barn", "/barn", "protocol = 'rly8'\npoll = '250ms'"),
    ("shed", "tcp://127.0.0.1:1", "protocol = 'rly8-json'\npoll = '250ms'"),
    ("hall", "/hall", "protocol = 'bh4p'"),
    ("office", "/office", "protocol = 'aquarium'"),
    ("modules", "/modules", "protocol = 'bps'"),
    ("attic", "/attic", "protocol = 'bps-module'"),
];

/// Device, bus and keys. A `%` marks the end of a register's name.
const DEVICES: [(&str, &str, &str); 18] = [
    ("bed", "greenhouse", "serial = '00000001'"),
    ("mist", "greenhouse", "serial = '00000002'"),
    ("lamp", "greenhouse", "serial = '00000003'"),
    ("valves", "greenhouse", "protocol = 'rly8'"),
    ("meter", "greenhouse", "protocol = 'modbus'\naddress = 0x90\ntemplate = 'sdm120'\npoll = '2s'"),
    (
        "thermostat",
        "cellar",
        "address = 1
        register.temperature% = { address = 0, table = 'input', type = 'i16', scale = 0.1 }
        register.setpoint% = { address = 0x40, type = 'i16', scale = 0.1, writable = true }
        register.mode% = { address = 0x41, options = { 0 = 'off', 1 = 'eco', 2 = 'comfort' }, writable = true }
        register.fan% = { address = 0, table = 'coil', writable = true }
        register.window% = { address = 0, table = 'discrete' }",
    ),
    // Three reads whose replies look alike.
    (
        "cistern",
        "cellar",
        "address = 2
        register.level% = { address = 0, type = 'i16', scale = 0.1 }
        register.flow% = { address = 1000, type = 'i16', scale = 0.1 }
        register.pressure% = { address = 2000, type = 'i16', scale = 0.1 }",
    ),
    (
        "sump",
        "yard",
        "address = 1
        register.fill% = { address = 0, table = 'coil', writable = true }
        register.drain% = { address = 1, table = 'coil', writable = true }",
    ),
    (
        "north",
        "yard",
        "address = 2
        register.pump% = { address = 0, table = 'coil', writable = true }
        register.valve% = { address = 1, table = 'coil', writable = true }",
    ),
    (
        "south",
        "yard",
        "address = 3
        register.pump% = { address = 0, table = 'coil', writable = true }
        register.valve% = { address = 1, table = 'coil', writable = true }",
    ),
    ("doors", "barn", "address = 1"),
    ("gates", "barn", "address = 2"),
    ("pumps", "shed", ""),
    ("gas", "hall", ""),
    (
        "tank",
        "office",
        "entity.mode.initial = 0
        entity.backlight.initial = 0
        entity.alarm_enabled.initial = 'OFF'
        entity.alarm_low.initial = 20
        entity.alarm_high.initial = 30",
    ),
    ("first", "modules", "address = 1"),
    ("second", "modules", "address = 2"),
    // Its signals are added.
    ("boiler", "attic", ""),
];

/// Devices of one kind, so that an edit can give one's name the other's address.
const TWINS: [[&str; 2]; 2] = [["north", "south"], ["doors", "gates"]];
const REMOVABLE: [&str; 7] = ["north", "south", "doors", "gates", "pumps", "cistern", "thermostat"];

/// The outputs with `max_on`.
pub(super) const LIMITED: [Point; 9] = [
    ("mist", "power"),
    ("valves", "relay_1"),
    ("doors", "relay_1"),
    ("gates", "relay_1"),
    ("pumps", "relay_1"),
    ("tank", "switch_3"),
    ("thermostat", "fan"),
    ("north", "pump"),
    ("south", "pump"),
];

/// Two outputs that hold each other off.
pub(super) const PAIR: [Point; 2] = [("sump", "fill"), ("sump", "drain")];

#[derive(Clone, Copy)]
pub(super) enum Condition {
    On,
    Above(f64),
    Below(f64),
}

pub(super) struct Rule {
    pub(super) when: Point,
    pub(super) condition: Condition,
    pub(super) when_offline: bool,
    pub(super) set: Point,
    pub(super) to: &'static str,
    pub(super) release: Option<&'static str>,
}

const fn rule(when: Point, set: Point, to: &'static str, release: Option<&'static str>) -> Rule {
    Rule { when, condition: Condition::On, when_offline: false, set, to, release }
}

const LEVEL: Point = ("cistern", "level");
const HEATER: Point = ("valves", "relay_7");

pub(super) const RULES: [Rule; 7] = [
    rule(("gas", "alarm"), ("pumps", "relay_8"), "ON", Some("OFF")),
    // Alike but for their conditions and releases.
    Rule { condition: Condition::Above(120.0), ..rule(LEVEL, HEATER, "OFF", None) },
    Rule { condition: Condition::Below(80.0), ..rule(LEVEL, HEATER, "OFF", Some("ON")) },
    // Its source cannot be read.
    Rule {
        when_offline: true,
        ..rule(("tank", "switch_2"), ("pumps", "relay_6"), "ON", Some("OFF"))
    },
    // Its output cannot be read.
    rule(("thermostat", "window"), ("tank", "switch_4"), "OFF", None),
    rule(PAIR[0], PAIR[1], "OFF", None),
    rule(PAIR[1], PAIR[0], "OFF", None),
];
/// The pair's rules are never removed, so that its outputs may never be on together.
const REMOVABLE_RULES: usize = 5;

#[derive(Clone)]
pub(super) struct Setup {
    /// The name in the file of each device that is in it.
    names: BTreeMap<&'static str, String>,
    renamed_buses: BTreeSet<&'static str>,
    /// The devices whose registers are renamed.
    renamed_registers: BTreeSet<&'static str>,
    /// Indexes into [`RULES`], in the order of the file.
    rules: Vec<usize>,
    /// The rules that have an `id`.
    with_id: BTreeSet<usize>,
}

fn toggle<T: Ord>(set: &mut BTreeSet<T>, item: T) {
    if !set.remove(&item) {
        set.insert(item);
    }
}

fn keys_of(device: &str) -> &'static str {
    DEVICES.iter().find(|(name, ..)| *name == device).unwrap().2
}

impl Setup {
    pub(super) fn new() -> Self {
        Self {
            names: DEVICES.iter().map(|(device, ..)| (*device, (*device).to_owned())).collect(),
            renamed_buses: BTreeSet::new(),
            renamed_registers: BTreeSet::new(),
            rules: (0..RULES.len()).collect(),
            with_id: BTreeSet::new(),
        }
    }

    /// Makes one edit at random.
    pub(super) fn edit(&mut self, random: &mut Rng) {
        let device = random.choice(DEVICES).unwrap().0;
        match random.u8(..9) {
            0 => self.rename(device),
            1 => toggle(&mut self.renamed_buses, random.choice(BUSES).unwrap().0),
            2 | 3 => {
                let with_registers = ["thermostat", "cistern", "sump", "north", "south"];
                toggle(&mut self.renamed_registers, random.choice(with_registers).unwrap());
            }
            4 => random.shuffle(&mut self.rules),
            5 => self.readdress(random.choice(TWINS).unwrap(), random.bool()),
            6 => self.remove_or_add(random.choice(REMOVABLE).unwrap()),
            7 => self.remove_or_add_rule(random.usize(..REMOVABLE_RULES)),
            _ => toggle(&mut self.with_id, random.usize(..RULES.len())),
        }
        if random.u8(..4) == 0 {
            self.add_everything();
        }
    }

    fn rename(&mut self, device: &str) {
        if let Some(name) = self.names.get_mut(device) {
            *name =
                name.strip_suffix(SUFFIX).map_or_else(|| format!("{name}{SUFFIX}"), str::to_owned);
        }
    }

    /// The first twin's name gets the second's address. The second's name gets the first's, or goes.
    fn readdress(&mut self, [first, second]: [&'static str; 2], keeps_both: bool) {
        let (first_name, second_name) = (self.names.remove(first), self.names.remove(second));
        let keeps_second = keeps_both || first_name.is_none();
        self.names.extend(first_name.map(|name| (second, name)));
        self.names.extend(second_name.filter(|_| keeps_second).map(|name| (first, name)));
    }

    fn remove_or_add(&mut self, device: &'static str) {
        if self.names.remove(device).is_none() {
            self.add(device);
        }
    }

    fn add(&mut self, device: &'static str) {
        let is_taken = |name: &str| self.names.values().any(|taken| taken.starts_with(name));
        let twins = TWINS.iter().find(|twins| twins.contains(&device));
        let free = twins.and_then(|twins| twins.iter().copied().find(|name| !is_taken(name)));
        self.names.entry(device).or_insert_with(|| free.unwrap_or(device).to_owned());
    }

    fn remove_or_add_rule(&mut self, rule: usize) {
        match self.rules.iter().position(|it| *it == rule) {
            Some(position) => drop(self.rules.remove(position)),
            None => self.rules.push(rule),
        }
    }

    /// Brings back every device and rule.
    pub(super) fn add_everything(&mut self) {
        REMOVABLE.into_iter().for_each(|device| self.add(device));
        let missing: Vec<_> = (0..RULES.len()).filter(|rule| !self.rules.contains(rule)).collect();
        self.rules.extend(missing);
    }

    /// What the file calls a device.
    pub(super) fn device_name(&self, device: &str) -> Option<&str> {
        self.names.get(device).map(String::as_str)
    }

    /// What the file calls an entity, without its device.
    pub(super) fn entity_name(&self, device: &str, entity: &str) -> String {
        let is_renamed = self.renamed_registers.contains(device);
        if is_renamed { format!("{entity}{SUFFIX}") } else { entity.to_owned() }
    }

    /// What the file calls an entity, as `device/entity`.
    pub(super) fn path(&self, (device, entity): Point) -> Option<String> {
        Some(format!("{}/{}", self.device_name(device)?, self.entity_name(device, entity)))
    }

    /// The device that the file calls so.
    pub(super) fn device_called(&self, name: &str) -> Option<&'static str> {
        self.names.iter().find(|(_, it)| *it == name).map(|(device, _)| *device)
    }

    /// An entity's own name, from the one in the file.
    pub(super) fn own_entity_name(name: &str) -> &str {
        name.strip_suffix(SUFFIX).unwrap_or(name)
    }

    pub(super) fn has_rule(&self, rule: usize) -> bool {
        let Rule { when, set, .. } = RULES[rule];
        self.rules.contains(&rule) && self.path(when).is_some() && self.path(set).is_some()
    }

    pub(super) fn to_toml(&self) -> String {
        let mut text = format!("id = '{ID}'\ntimezone = 'UTC'\n");
        for (bus, ..) in BUSES {
            text += &self.bus_to_toml(bus);
        }
        for &rule in self.rules.iter().filter(|rule| self.has_rule(**rule)) {
            text += &self.rule_to_toml(rule);
        }
        text
    }

    /// A bus with its devices; nothing if it has none.
    pub(super) fn bus_to_toml(&self, bus: &str) -> String {
        let (_, port, keys) = BUSES.iter().find(|(name, ..)| *name == bus).unwrap();
        let suffix = if self.renamed_buses.contains(bus) { SUFFIX } else { "" };
        let mut devices = String::new();
        for (device, ..) in DEVICES.iter().filter(|(_, its_bus, _)| *its_bus == bus) {
            if let Some(name) = self.device_name(device) {
                writeln!(devices, "[device.{name}]\nbus = '{bus}{suffix}'").unwrap();
                devices += &self.device_keys(device, name);
            }
        }
        if devices.is_empty() {
            return devices;
        }
        format!("[bus.{bus}{suffix}]\nport = '{port}'\n{keys}\n{devices}")
    }

    fn device_keys(&self, device: &str, name: &str) -> String {
        let mut keys = keys_of(device).replace('%', &self.entity_name(device, "")) + "\n";
        for (_, entity) in LIMITED.iter().filter(|(limited, _)| *limited == device) {
            let entity = self.entity_name(device, entity);
            writeln!(keys, "entity.{entity}.max_on = '{}s'", MAX_ON.as_secs()).unwrap();
        }
        if device == "boiler" {
            keys += &bps::Appliance::example_signals(name);
        }
        keys
    }

    fn rule_to_toml(&self, index: usize) -> String {
        let Rule { when, condition, when_offline, set, to, release } = RULES[index];
        let (when, set) = (self.path(when).unwrap(), self.path(set).unwrap());
        let mut text = format!(
            "[[interlock]]\nwhen = '{when}'\nset = '{set}'\nto = '{to}'\nwhen_offline = {when_offline}\n"
        );
        match condition {
            Condition::On => {}
            Condition::Above(limit) => writeln!(text, "above = {limit}").unwrap(),
            Condition::Below(limit) => writeln!(text, "below = {limit}").unwrap(),
        }
        if let Some(release) = release {
            writeln!(text, "release = '{release}'").unwrap();
        }
        if self.with_id.contains(&index) {
            writeln!(text, "id = 'rule-{index}'").unwrap();
        }
        text
    }
}
