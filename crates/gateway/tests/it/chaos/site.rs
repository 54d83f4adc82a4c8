//! The site's buses, devices, time limits and rules.
//!
//! Those that are listed here cover each protocol's special cases. A protocol with no bus here gets
//! one, with its simulated example on it, and both are named as the protocol.
//!
//! The checks use the names in this file. The names in the configuration differ after an edit.

use std::sync::LazyLock;
use std::time::Duration;

use bus2mqtt_drivers::PROTOCOLS;

/// The first level of every topic.
pub(super) const ID: &str = "site";
pub(super) const MAX_ON: Duration = Duration::from_secs(20);

/// The name of a device, and of one of its entities.
pub(super) type EntityId = (&'static str, &'static str);

pub(super) struct BusSpec {
    pub(super) name: &'static str,
    pub(super) port: String,
    pub(super) protocol: &'static str,
    /// The other keys of its table.
    pub(super) keys: &'static str,
    /// Whether it was added for a protocol that the site does not list.
    pub(super) is_for_example: bool,
}

impl BusSpec {
    pub(super) fn named(name: &str) -> &'static Self {
        BUSES.iter().find(|bus| bus.name == name).unwrap()
    }

    /// Whether a server at its far end sends only whole frames, so that no fault of a wire shows.
    pub(super) fn is_modbus_tcp(&self) -> bool {
        self.protocol == "modbus-tcp"
    }

    pub(super) fn is_tcp(&self) -> bool {
        self.port.starts_with("tcp:")
    }
}

pub(super) static BUSES: LazyLock<Vec<BusSpec>> = LazyLock::new(|| {
    let bus = |name, port: &str, protocol, keys| BusSpec {
        name,
        port: port.to_owned(),
        protocol,
        keys,
        is_for_example: false,
    };
    let mut buses = vec![
        bus("greenhouse", "/greenhouse", "bhm", "baud = 9600"),
        bus("cellar", "/cellar", "modbus", "baud = 19200\npoll = '500ms'"),
        bus("yard", "tcp://127.0.0.1:2", "modbus", "baud = 19200\npoll = '500ms'"),
        bus("barn", "/barn", "rly8", "poll = '250ms'"),
        bus("shed", "tcp://127.0.0.1:1", "rly8-json", "poll = '250ms'"),
        bus("hall", "/hall", "bh4p", ""),
        bus("office", "/office", "aquarium", ""),
        bus("modules", "/modules", "bps", ""),
        bus("attic", "/attic", "bps-module", ""),
    ];
    for protocol in PROTOCOLS {
        let name = protocol.name();
        if buses.iter().all(|bus| bus.protocol != name) {
            let port = match protocol.line().baud {
                Some(_) => format!("/{name}"),
                None => format!("tcp://127.0.0.1:{}", buses.len()),
            };
            buses.push(BusSpec { is_for_example: true, ..bus(name, &port, name, "") });
        }
    }
    buses
});

pub(super) struct DeviceSpec {
    pub(super) name: &'static str,
    pub(super) bus: &'static str,
    pub(super) keys: DeviceKeys,
}

/// What a device's table has besides `bus`.
pub(super) enum DeviceKeys {
    /// A `%` marks the end of a register's name, where a rename adds to it.
    Written(&'static str),
    /// Those of the simulated example of its bus's protocol.
    OfExample,
}

pub(super) static DEVICES: LazyLock<Vec<DeviceSpec>> = LazyLock::new(|| {
    let device = |name, bus, keys| DeviceSpec { name, bus, keys: DeviceKeys::Written(keys) };
    let example = |name, bus| DeviceSpec { name, bus, keys: DeviceKeys::OfExample };
    let mut devices = vec![
        device("bed", "greenhouse", "serial = '00000001'"),
        device("mist", "greenhouse", "serial = '00000002'"),
        device("lamp", "greenhouse", "serial = '00000003'"),
        device("valves", "greenhouse", "protocol = 'rly8'"),
        device("meter", "greenhouse", METER_KEYS),
        device("thermostat", "cellar", THERMOSTAT_KEYS),
        device("cistern", "cellar", CISTERN_KEYS),
        device("sump", "yard", SUMP_KEYS),
        device("north", "yard", NORTH_KEYS),
        device("south", "yard", SOUTH_KEYS),
        device("doors", "barn", "address = 1"),
        device("gates", "barn", "address = 2"),
        example("pumps", "shed"),
        example("gas", "hall"),
        device("tank", "office", TANK_KEYS),
        device("first", "modules", "address = 1"),
        device("second", "modules", "address = 2"),
        example("boiler", "attic"),
    ];
    for bus in BUSES.iter().filter(|bus| bus.is_for_example) {
        devices.push(example(bus.name, bus.name));
    }
    devices
});

const METER_KEYS: &str = "protocol = 'modbus'\naddress = 0x90\ntemplate = 'sdm120'\npoll = '2s'";
const THERMOSTAT_KEYS: &str = "address = 1
    register.temperature% = { address = 0, table = 'input', type = 'i16', scale = 0.1 }
    register.setpoint% = { address = 0x40, type = 'i16', scale = 0.1, writable = true }
    register.mode% = { address = 0x41, options = { 0 = 'off', 1 = 'eco', 2 = 'comfort' }, writable = true }
    register.damper% = { address = 0x42, on = 1, off = 2, writable = true }
    register.heater% = { address = 0x43, type = 'bool', invert = true, writable = true }
    register.fan% = { address = 0, table = 'coil', writable = true }
    register.window% = { address = 0, table = 'discrete' }";
/// Three reads whose replies look alike.
const CISTERN_KEYS: &str = "address = 2
    register.level% = { address = 0, type = 'i16', scale = 0.1 }
    register.flow% = { address = 1000, type = 'i16', scale = 0.1 }
    register.pressure% = { address = 2000, type = 'i16', scale = 0.1 }";
const SUMP_KEYS: &str = "address = 1
    register.fill% = { address = 0, table = 'coil', writable = true }
    register.drain% = { address = 1, table = 'coil', writable = true }";
const NORTH_KEYS: &str = "address = 2
    register.pump% = { address = 0, table = 'coil', writable = true }
    register.valve% = { address = 1, table = 'coil', writable = true }";
const SOUTH_KEYS: &str = "address = 3
    register.pump% = { address = 0, table = 'coil', writable = true }
    register.valve% = { address = 1, table = 'coil', writable = true }";
const TANK_KEYS: &str = "entity.mode.initial = 0
    entity.backlight.initial = 0
    entity.alarm_enabled.initial = 'OFF'
    entity.alarm_low.initial = 20
    entity.alarm_high.initial = 30";

/// The outputs with `max_on`.
pub(super) const LIMITED: [EntityId; 10] = [
    ("mist", "power"),
    ("valves", "relay_1"),
    ("doors", "relay_1"),
    ("gates", "relay_1"),
    ("pumps", "relay_1"),
    ("tank", "switch_3"),
    ("thermostat", "fan"),
    ("thermostat", "heater"),
    ("north", "pump"),
    ("south", "pump"),
];

/// Two outputs, each of which is held off while the other is on.
pub(super) const PAIR: [EntityId; 2] = [("sump", "fill"), ("sump", "drain")];

/// What a rule's source must be for the rule to trip.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    On,
    Above(f64),
    Below(f64),
}

impl Condition {
    /// `None` for a payload that is not a valid reading.
    pub(super) fn is_met_by(self, payload: &str) -> Option<bool> {
        match self {
            Self::On if payload == "ON" => Some(true),
            Self::On if payload == "OFF" => Some(false),
            Self::On => None,
            Self::Above(limit) => Some(payload.parse::<f64>().ok()? > limit),
            Self::Below(limit) => Some(payload.parse::<f64>().ok()? < limit),
        }
    }
}

/// An `[[interlock]]` table.
pub(super) struct Rule {
    pub(super) when: EntityId,
    pub(super) condition: Condition,
    pub(super) when_offline: bool,
    pub(super) set: EntityId,
    pub(super) to: &'static str,
    pub(super) release: Option<&'static str>,
}

const fn rule(
    when: EntityId,
    set: EntityId,
    to: &'static str,
    release: Option<&'static str>,
) -> Rule {
    Rule { when, condition: Condition::On, when_offline: false, set, to, release }
}

const LEVEL: EntityId = ("cistern", "level");
const HEATER: EntityId = ("valves", "relay_7");

pub(super) const RULES: [Rule; 8] = [
    rule(("gas", "alarm"), ("pumps", "relay_8"), "ON", Some("OFF")),
    // These two differ only in their conditions and releases.
    Rule { condition: Condition::Above(120.0), ..rule(LEVEL, HEATER, "OFF", None) },
    Rule { condition: Condition::Below(80.0), ..rule(LEVEL, HEATER, "OFF", Some("ON")) },
    // Its source cannot be read.
    Rule {
        when_offline: true,
        ..rule(("tank", "switch_2"), ("pumps", "relay_6"), "ON", Some("OFF"))
    },
    // Its output cannot be read.
    rule(("thermostat", "window"), ("tank", "switch_4"), "OFF", None),
    // Its output has a control.
    rule(("thermostat", "window"), ("pumps", "relay_2"), "OFF", None),
    rule(PAIR[0], PAIR[1], "OFF", None),
    rule(PAIR[1], PAIR[0], "OFF", None),
];

/// An edit may remove only the first so many rules. Those of [`PAIR`] stay, so that its outputs
/// must never be on together.
pub(super) const REMOVABLE_RULES: usize = 6;
