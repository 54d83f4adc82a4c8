//! The site's configuration file, and the edits that the operator makes to it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use bus2mqtt_sim::main_example;
use fastrand::Rng;

use super::site::{
    BUSES, BusSpec, Condition, DEVICES, DeviceKeys, DeviceSpec, EntityId, ID, LIMITED, MAX_ON,
    REMOVABLE_RULES, RULES, Rule,
};
use super::site_controls::{CONTROLS, Control, SENSOR};

/// What a rename adds to a name, or takes off it.
const SUFFIX: &str = "-b";
/// Pairs of devices of one kind, so that an edit can give one's name the other's address.
const TWINS: [[&str; 2]; 2] = [["north", "south"], ["doors", "gates"]];
const REMOVABLE: [&str; 7] = ["north", "south", "doors", "gates", "pumps", "cistern", "thermostat"];
const WITH_REGISTERS: [&str; 5] = ["thermostat", "cistern", "sump", "north", "south"];

/// One version of the configuration file.
#[derive(Clone)]
pub(super) struct SiteConfig {
    /// The name in the file of each device that is in it.
    names: BTreeMap<&'static str, String>,
    renamed_buses: BTreeSet<&'static str>,
    /// The devices whose registers are renamed.
    renamed_registers: BTreeSet<&'static str>,
    /// Indexes into [`RULES`], in the order of the file.
    rules: Vec<usize>,
    /// The rules that have an `id`.
    with_id: BTreeSet<usize>,
    /// By the index into [`CONTROLS`].
    controls: BTreeMap<usize, ControlInFile>,
}

/// The edits that were made to a control.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct ControlInFile {
    is_renamed: bool,
    is_changed: bool,
    has_renamed_sensor: bool,
}

impl ControlInFile {
    /// Whether a threshold that a person has set outlasts the edit from `self` to `after`.
    pub(super) fn keeps_threshold(self, after: Self) -> bool {
        self.is_changed == after.is_changed && self.has_renamed_sensor == after.has_renamed_sensor
    }

    /// The conditions that the control with this index has after the edits.
    pub(super) fn control(self, index: usize) -> Control {
        if self.is_changed { CONTROLS[index].changed() } else { CONTROLS[index] }
    }
}

/// Removes the item if the set has it, and adds it if not.
fn toggle<T: Ord>(set: &mut BTreeSet<T>, item: T) {
    if set.contains(&item) {
        set.remove(&item);
    } else {
        set.insert(item);
    }
}

impl SiteConfig {
    /// Every device and rule, but no control.
    pub(super) fn new() -> Self {
        Self {
            names: DEVICES.iter().map(|device| (device.name, device.name.to_owned())).collect(),
            renamed_buses: BTreeSet::new(),
            renamed_registers: BTreeSet::new(),
            rules: (0..RULES.len()).collect(),
            with_id: BTreeSet::new(),
            controls: BTreeMap::new(),
        }
    }

    /// Makes one edit at random.
    pub(super) fn edit(&mut self, random: &mut Rng) {
        let device = random.choice(DEVICES.iter()).unwrap().name;
        match random.u8(..9) {
            0 => self.rename(device),
            1 => toggle(&mut self.renamed_buses, random.choice(BUSES.iter()).unwrap().name),
            2 | 3 => toggle(&mut self.renamed_registers, random.choice(WITH_REGISTERS).unwrap()),
            4 => random.shuffle(&mut self.rules),
            5 => self.readdress(random.choice(TWINS).unwrap(), random.bool()),
            6 => self.remove_or_add(random.choice(REMOVABLE).unwrap()),
            7 => self.remove_or_add_rule(random.usize(..REMOVABLE_RULES)),
            _ => toggle(&mut self.with_id, random.usize(..RULES.len())),
        }
        if random.bool() {
            self.edit_control(random.usize(..CONTROLS.len()), random);
        }
        if random.u8(..4) == 0 {
            self.add_everything();
        }
    }

    /// Renames, changes or removes a control, or brings it back.
    fn edit_control(&mut self, index: usize, random: &mut Rng) {
        let Some(control) = self.controls.get_mut(&index) else {
            self.controls.insert(index, ControlInFile::default());
            return;
        };
        match random.u8(..3) {
            0 => control.is_renamed = !control.is_renamed,
            1 => control.is_changed = !control.is_changed,
            _ => drop(self.controls.remove(&index)),
        }
    }

    fn rename(&mut self, device: &str) {
        let Some(name) = self.names.get_mut(device) else { return };
        *name = match name.strip_suffix(SUFFIX) {
            Some(original) => original.to_owned(),
            None => format!("{name}{SUFFIX}"),
        };
    }

    /// The first twin's name moves to the second twin. The second's name moves to the first if
    /// `keeps_both`, and is removed if not.
    fn readdress(&mut self, [first, second]: [&'static str; 2], keeps_both: bool) {
        let first_name = self.names.remove(first);
        let second_name = self.names.remove(second);
        if let Some(name) = second_name
            && (keeps_both || first_name.is_none())
        {
            self.names.insert(first, name);
        }
        if let Some(name) = first_name {
            self.names.insert(second, name);
        }
    }

    fn remove_or_add(&mut self, device: &'static str) {
        if self.names.contains_key(device) {
            self.names.remove(device);
        } else {
            self.add(device);
        }
    }

    /// Brings a device back. A twin takes whichever name of its pair is free.
    fn add(&mut self, device: &'static str) {
        let is_taken = |name: &str| self.names.values().any(|taken| taken.starts_with(name));
        let twins = TWINS.iter().find(|twins| twins.contains(&device));
        let free = twins.and_then(|twins| twins.iter().copied().find(|name| !is_taken(name)));
        self.names.entry(device).or_insert_with(|| free.unwrap_or(device).to_owned());
    }

    fn remove_or_add_rule(&mut self, rule: usize) {
        if self.rules.contains(&rule) {
            self.rules.retain(|other| *other != rule);
        } else {
            self.rules.push(rule);
        }
    }

    /// Brings back every device, rule and control.
    pub(super) fn add_everything(&mut self) {
        for index in 0..CONTROLS.len() {
            self.controls.entry(index).or_default();
        }
        for device in REMOVABLE {
            self.add(device);
        }
        for rule in 0..RULES.len() {
            if !self.rules.contains(&rule) {
                self.rules.push(rule);
            }
        }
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
    pub(super) fn path(&self, (device, entity): EntityId) -> Option<String> {
        Some(format!("{}/{}", self.device_name(device)?, self.entity_name(device, entity)))
    }

    /// The device that has this name in the file.
    pub(super) fn device_called(&self, name: &str) -> Option<&'static str> {
        self.names.iter().find(|(_, in_file)| *in_file == name).map(|(device, _)| *device)
    }

    /// An entity's original name, from the one in the file.
    pub(super) fn original_entity_name(name: &str) -> &str {
        name.strip_suffix(SUFFIX).unwrap_or(name)
    }

    pub(super) fn has_rule(&self, rule: usize) -> bool {
        let Rule { when, set, .. } = RULES[rule];
        self.rules.contains(&rule) && self.path(when).is_some() && self.path(set).is_some()
    }

    /// `None` if the control is removed, or a device that it needs.
    pub(super) fn control(&self, index: usize) -> Option<ControlInFile> {
        let Control { output, sensor, .. } = CONTROLS[index];
        let has_sensor = sensor.is_none() || self.path(SENSOR).is_some();
        let in_file = *self.controls.get(&index)?;
        let has_renamed_sensor = sensor.is_some() && self.renamed_registers.contains(SENSOR.0);
        let has_devices = has_sensor && self.path(output).is_some();
        has_devices.then_some(ControlInFile { has_renamed_sensor, ..in_file })
    }

    /// What the file calls a control.
    pub(super) fn control_name(&self, index: usize) -> Option<String> {
        let suffix = if self.control(index)?.is_renamed { SUFFIX } else { "" };
        Some(format!("{}{suffix}", CONTROLS[index].name))
    }

    fn control_to_toml(&self, index: usize) -> Option<String> {
        let control = self.control(index)?.control(index);
        let name = self.control_name(index)?;
        let mut text = format!("[control.{name}]\noutput = '{}'\n", self.path(control.output)?);
        if control.sensor.is_some() {
            writeln!(text, "sensor = '{}'", self.path(SENSOR)?).unwrap();
        }
        Some(text + &control.conditions_to_toml())
    }

    pub(super) fn to_toml(&self) -> String {
        let mut text = format!("id = '{ID}'\ntimezone = 'UTC'\n");
        for bus in BUSES.iter() {
            text += &self.bus_to_toml(bus);
        }
        for &rule in self.rules.iter().filter(|rule| self.has_rule(**rule)) {
            text += &self.rule_to_toml(rule);
        }
        text.extend((0..CONTROLS.len()).filter_map(|index| self.control_to_toml(index)));
        text
    }

    /// A bus with its devices; nothing if it has none.
    pub(super) fn bus_to_toml(&self, bus: &BusSpec) -> String {
        let BusSpec { port, protocol, keys, .. } = bus;
        let suffix = if self.renamed_buses.contains(bus.name) { SUFFIX } else { "" };
        let bus_name = format!("{}{suffix}", bus.name);
        let mut devices = String::new();
        for device in DEVICES.iter().filter(|device| device.bus == bus.name) {
            devices += &self.device_to_toml(device, &bus_name);
        }
        if devices.is_empty() {
            return devices;
        }
        format!("[bus.{bus_name}]\nport = '{port}'\nprotocol = '{protocol}'\n{keys}\n{devices}")
    }

    /// A device's table; nothing if the device is removed.
    fn device_to_toml(&self, device: &DeviceSpec, bus_name: &str) -> String {
        let Some(name) = self.device_name(device.name) else { return String::new() };
        let mut table = match device.keys {
            DeviceKeys::Written(keys) => {
                let keys = keys.replace('%', &self.entity_name(device.name, ""));
                format!("[device.{name}]\nbus = '{bus_name}'\n{keys}\n")
            }
            DeviceKeys::OfExample => {
                let example = main_example(BusSpec::named(device.bus).protocol).unwrap();
                example.build(None).device_table(name, bus_name)
            }
        };
        for (_, entity) in LIMITED.iter().filter(|(limited, _)| *limited == device.name) {
            let entity = self.entity_name(device.name, entity);
            writeln!(table, "entity.{entity}.max_on = '{}s'", MAX_ON.as_secs()).unwrap();
        }
        table
    }

    fn rule_to_toml(&self, index: usize) -> String {
        let Rule { when, condition, when_offline, set, to, release } = RULES[index];
        let when = self.path(when).unwrap();
        let set = self.path(set).unwrap();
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
