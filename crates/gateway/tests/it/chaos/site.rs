//! The lines and devices of the site.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bps::SignalValue;
use bus2mqtt_codec_rly8::{Relay, Relays};
use bus2mqtt_sim::modbus::{Form, Point, Slave, Table};
use bus2mqtt_sim::{Attached, Device, Line, aquarium, bh4p, bhm, bps, rly8};
use fastrand::Rng;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::history::{History, Witness};
use super::setup::{self, BUSES};

/// Some devices apply a write this long after they acknowledge it.
pub(super) const WRITE_DELAY: Duration = Duration::from_millis(300);

/// The aquarium's socket that is switched on at the panel while no gateway runs.
pub(super) const PRESSED_UNHEARD: setup::Point = ("tank", "switch_4");

/// An entity that commands go to, with the values that they carry. No rule forbids the first.
pub(super) type Output = (&'static str, &'static [&'static str]);
const BINARY: &[&str] = &["ON", "OFF"];
const OFF_FIRST: &[&str] = &["OFF", "ON"];
const RELAYS: &[Output] =
    &[("relay_1", BINARY), ("relay_2", BINARY), ("relay_3", BINARY), ("relay_8", BINARY)];
const RELAYS_WITH_HEATER: &[Output] = &[
    ("relay_1", BINARY),
    ("relay_2", BINARY),
    ("relay_3", BINARY),
    ("relay_7", OFF_FIRST),
    ("relay_8", BINARY),
];

/// A device's name, its protocol and its outputs.
type Role = (&'static str, &'static str, &'static [Output]);

pub(super) struct Wiring {
    pub(super) bus: &'static str,
    pub(super) line: Line,
    pub(super) members: Vec<Member>,
}

pub(super) struct Member {
    pub(super) name: &'static str,
    pub(super) protocol: &'static str,
    pub(super) device: Attached<dyn Device>,
    pub(super) history: Arc<Mutex<History>>,
    pub(super) outputs: &'static [Output],
    /// Changes something at the device itself.
    pub(super) touch: Box<dyn Fn(&mut Rng)>,
    /// Does the same while no gateway runs.
    pub(super) touch_unheard: Box<dyn Fn(&mut Rng)>,
    /// Sets whether it acknowledges writes and then ignores them, if it can.
    pub(super) ignore_writes: Box<dyn Fn(bool)>,
}

impl Wiring {
    fn new(bus: &'static str, baud: Option<u32>, random: &mut Rng) -> Self {
        let mut wiring =
            Self { bus, line: Line::new(baud).seeded(random.u64(..)), members: Vec::new() };
        if wiring.is_tcp() {
            wiring.line = wiring.line.over_tcp();
        }
        wiring
    }

    pub(super) fn port(&self) -> &'static str {
        BUSES.iter().find(|(name, ..)| *name == self.bus).unwrap().1
    }

    pub(super) fn is_tcp(&self) -> bool {
        self.port().starts_with("tcp:")
    }

    fn with<D: Device>(
        mut self,
        (name, protocol, outputs): Role,
        device: D,
        touch: fn(&mut D, &mut Rng),
        ignore_writes: fn(&mut D, bool),
    ) -> Self {
        let history = Arc::<Mutex<History>>::default();
        let attached = Arc::new(self.line.attach(Witness::new(device, history.clone())));
        let (touched, ignoring) = (attached.clone(), attached.clone());
        let touch = move |random: &mut Rng| touched.with(|it| it.by_hand(|it| touch(it, random)));
        self.members.push(Member {
            name,
            protocol,
            device: attached.any(),
            history,
            outputs,
            touch: Box::new(touch.clone()),
            touch_unheard: Box::new(touch),
            ignore_writes: Box::new(move |on| {
                ignoring.with(|it| it.by_hand(|it| ignore_writes(it, on)))
            }),
        });
        self
    }

    fn with_plain(self, role: Role, device: impl Device) -> Self {
        self.with(role, device, |_, _| (), |_, _| ())
    }

    fn with_board(self, role: Role, board: rly8::Board) -> Self {
        let touch = |board: &mut rly8::Board, random: &mut Rng| {
            let relay = Relay::new(random.u8(1..=7)).unwrap();
            board.relays = board.relays.with(Relays::only(relay, random.bool()));
        };
        self.with(role, board, touch, |board, on| board.quirks.refuses_changes = on)
    }
}

/// With `is_paced`, bytes take their time on the wire; without, each frame arrives in one piece.
pub(super) fn wirings(is_paced: bool, random: &mut Rng) -> Vec<Wiring> {
    let mut bus = |name, baud: Option<u32>| Wiring::new(name, baud.filter(|_| is_paced), random);
    let mut slow_board = rly8::Board::example(1);
    slow_board.quirks.switch_delay = WRITE_DELAY;
    let station = bhm::Module::example_station(2).with_quirks(|it| it.newer_firmware = true);
    let light = bhm::Module::example_light(3).with_quirks(|it| it.write_delay = WRITE_DELAY);
    let ignore_writes = |module: &mut bhm::Module, on| module.quirks.ignores_writes = on;
    let press_station = |station: &mut bhm::Module, random: &mut Rng| {
        station.set_output(bhm::Output { on: random.bool(), level: 0 });
    };
    let dimmer: &[Output] = &[("light", BINARY), ("brightness", &["10", "55", "100"])];
    let signals: &[Output] =
        &[("signal_0001", &["7", "70000", "123456789"]), ("signal_0008", BINARY)];
    vec![
        bus("greenhouse", Some(9600))
            .with_plain(("bed", "bhm", &[]), bhm::Module::example_co2(1))
            .with(("mist", "bhm", &[("power", BINARY)]), station, press_station, ignore_writes)
            // No hand on its dimmer: state and level share a register, so that would be a race.
            .with(("lamp", "bhm", dimmer), light, |it, _| it.hold_button(), ignore_writes)
            .with_board(("valves", "rly8", RELAYS_WITH_HEATER), rly8::Board::example(1))
            .with_plain(("meter", "modbus", &[]), Slave::example_meter(0x90)),
        with_slaves(bus("cellar", Some(19_200))),
        with_coils(bus("yard", Some(19_200))),
        bus("barn", Some(115_200))
            .with_board(("doors", "rly8", RELAYS), slow_board)
            .with_board(("gates", "rly8", RELAYS), rly8::Board::example(2)),
        bus("shed", None).with_board(("pumps", "rly8-json", RELAYS), rly8::Board::example_json()),
        with_detector(bus("hall", Some(115_200))),
        with_aquarium(bus("office", Some(9600))),
        bus("modules", Some(9600))
            .with_plain(("first", "bps", signals), bps::Module::example(1))
            .with_plain(
                ("second", "bps", &[("heartbeat", &["30", "90"])]),
                bps::Module::example(2),
            ),
        with_appliance(bus("attic", Some(9600))),
    ]
}

/// No hand on its panel while a gateway runs: a press whose frames are all lost cannot be found out.
fn with_aquarium(wiring: Wiring) -> Wiring {
    let outputs: &[Output] = &[
        ("switch_1", BINARY),
        ("switch_2", OFF_FIRST),
        ("switch_3", BINARY),
        ("switch_4", OFF_FIRST),
        ("cabinet_light", BINARY),
        ("target_temperature", &["22", "24.5", "27"]),
    ];
    let press =
        |controller: &mut aquarium::Controller, _: &mut Rng| controller.press_switch(4, true);
    let role = ("tank", "aquarium", outputs);
    let mut wiring = wiring.with(role, aquarium::Controller::example(), press, |_, _| ());
    let tank = &mut wiring.members[0];
    let press = std::mem::replace(&mut tank.touch, Box::new(|_| ()));
    let history = tank.history.clone();
    tank.touch_unheard = Box::new(move |random| {
        history.lock().unheard_presses.push(Instant::now());
        press(random);
    });
    wiring
}

/// Modbus relay boards behind a TCP serial server.
fn with_coils(wiring: Wiring) -> Wiring {
    let board = |address, [first, second]: [&str; 2]| {
        Slave::new(address)
            .with_point(Point::output(first, Table::Coil, 0, Form::Bit), 0.0)
            .with_point(Point::output(second, Table::Coil, 1, Form::Bit), 0.0)
    };
    let touch = |slave: &mut Slave, random: &mut Rng| {
        slave.set(Table::Coil, random.u16(..2), &[random.u16(..2)]);
    };
    let ignore_writes = |slave: &mut Slave, on| slave.quirks.ignores_writes = on;
    let pair: &[Output] = &[("fill", OFF_FIRST), ("drain", OFF_FIRST)];
    let twin: &[Output] = &[("pump", BINARY), ("valve", BINARY)];
    let mut sump = board(1, ["fill", "drain"]);
    sump.quirks.write_delay = WRITE_DELAY / 3;
    wiring
        .with(("sump", "modbus", pair), sump, |_, _| (), ignore_writes)
        .with(("north", "modbus", twin), board(2, ["pump", "valve"]), touch, ignore_writes)
        .with(("south", "modbus", twin), board(3, ["pump", "valve"]), touch, ignore_writes)
}

fn with_slaves(wiring: Wiring) -> Wiring {
    let outputs: &[Output] = &[
        ("setpoint", &["18", "21.5", "-0.1"]),
        ("mode", &["off", "eco", "comfort"]),
        ("fan", BINARY),
    ];
    let mut thermostat = Slave::example_thermostat(1);
    thermostat.quirks.write_delay = WRITE_DELAY;
    let touch = |slave: &mut Slave, random: &mut Rng| {
        let table = if random.bool() { Table::Coil } else { Table::Discrete };
        slave.set(table, 0, &[random.u16(..2)]);
    };
    let points = [("level", 0, 100.0), ("flow", 1000, 200.0), ("pressure", 2000, 300.0)];
    let cistern = points.into_iter().fold(Slave::new(2), |slave, (entity, address, value)| {
        let point = Point::reading(entity, Table::Holding, address, Form::Tenths);
        slave.with_point(point.drifting(-1.0..=1.0, value - 40.0..=value + 40.0), value)
    });
    // Too low, right and too high for the rules on it.
    let pour = |slave: &mut Slave, random: &mut Rng| {
        slave.set(Table::Holding, 0, &[random.choice([700, 1000, 1000, 1300]).unwrap()]);
    };
    wiring
        .with(("thermostat", "modbus", outputs), thermostat, touch, |it, on| {
            it.quirks.ignores_writes = on
        })
        .with(("cistern", "modbus", &[]), cistern, pour, |_, _| ())
}

fn with_detector(wiring: Wiring) -> Wiring {
    let touch = |detector: &mut bh4p::Detector, random: &mut Rng| {
        detector.channels[0].value = if random.bool() { 1.0 } else { random.u16(60..900).into() };
    };
    let ignore_writes = |detector: &mut bh4p::Detector, on| detector.quirks.ignores_mute = on;
    wiring.with(
        ("gas", "bh4p", &[("mute", BINARY)]),
        bh4p::Detector::example(),
        touch,
        ignore_writes,
    )
}

fn with_appliance(wiring: Wiring) -> Wiring {
    let outputs: &[Output] = &[
        ("target_temperature", &["45", "55.5", "60"]),
        ("mode", &["off", "eco", "comfort"]),
        ("hot_water", BINARY),
    ];
    let mut boiler = bps::Appliance::example();
    boiler.apply_after = WRITE_DELAY;
    let touch = |boiler: &mut bps::Appliance, random: &mut Rng| match random.bool() {
        true => boiler.report(3, SignalValue::Enum(random.u16(..3))),
        false => boiler.report(5, SignalValue::U32(random.u32(1000..2000))),
    };
    wiring.with(("boiler", "bps-module", outputs), boiler, touch, |_, _| ())
}
