//! The simulated lines and devices of the site.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bps::SignalValue;
use bus2mqtt_codec_rly8::{Relay, Relays};
use bus2mqtt_drivers::Protocol;
use bus2mqtt_sim::modbus::{Form, Point, Slave, Table};
use bus2mqtt_sim::{Attached, Device, Line, aquarium, bh4p, bhm, bps, main_example, rly8};
use fastrand::Rng;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::history::{History, RecordedDevice};
use super::lines::Lines;
use super::site::{BUSES, BusSpec, EntityId};

/// Some devices apply a write this long after they acknowledge it.
pub(super) const WRITE_DELAY: Duration = Duration::from_millis(300);

/// The aquarium's socket that is switched on at the panel while no gateway runs.
pub(super) const PRESSED_WHILE_STOPPED: EntityId = ("tank", "switch_4");

const ON_OFF: &[&str] = &["ON", "OFF"];
const OFF_ON: &[&str] = &["OFF", "ON"];

/// An entity that the user sends commands to.
#[derive(Clone, Copy)]
pub(super) struct Output {
    pub(super) entity: &'static str,
    /// The values that the commands carry. No rule forbids the first.
    pub(super) values: &'static [&'static str],
}

pub(super) struct SimulatedBus {
    pub(super) spec: &'static BusSpec,
    pub(super) line: Line,
    pub(super) devices: Vec<SiteDevice>,
}

pub(super) struct SiteDevice {
    pub(super) name: &'static str,
    pub(super) protocol: &'static str,
    pub(super) simulator: Attached<dyn Device>,
    pub(super) history: Arc<Mutex<History>>,
    pub(super) outputs: Vec<Output>,
    /// Changes something at the device itself, as a person or a new measurement would.
    change_locally: Box<dyn Fn(&mut Rng)>,
    /// The same, for a time when no gateway runs.
    pub(super) change_while_stopped: Box<dyn Fn(&mut Rng)>,
    /// Sets whether it acknowledges writes and then ignores them, if it can.
    pub(super) set_ignores_writes: Box<dyn Fn(bool)>,
}

/// Collects what the run may do to a device, which by default is nothing.
struct DeviceBuilder<D> {
    name: &'static str,
    protocol: &'static str,
    simulator: D,
    outputs: Vec<Output>,
    change_locally: fn(&mut D, &mut Rng),
    set_ignores_writes: fn(&mut D, bool),
}

fn device<D>(name: &'static str, protocol: &'static str, simulator: D) -> DeviceBuilder<D> {
    DeviceBuilder {
        name,
        protocol,
        simulator,
        outputs: Vec::new(),
        change_locally: |_, _| (),
        set_ignores_writes: |_, _| (),
    }
}

impl<D> DeviceBuilder<D> {
    fn output(mut self, entity: &'static str, values: &'static [&'static str]) -> Self {
        self.outputs.push(Output { entity, values });
        self
    }

    fn changed_by(self, change_locally: fn(&mut D, &mut Rng)) -> Self {
        Self { change_locally, ..self }
    }

    fn ignoring_writes_by(self, set_ignores_writes: fn(&mut D, bool)) -> Self {
        Self { set_ignores_writes, ..self }
    }
}

impl SimulatedBus {
    fn with<D: Device>(mut self, builder: DeviceBuilder<D>) -> Self {
        let DeviceBuilder { name, protocol, simulator, outputs, .. } = builder;
        let DeviceBuilder { change_locally, set_ignores_writes, .. } = builder;
        let history = Arc::<Mutex<History>>::default();
        let attached = Arc::new(self.line.attach(RecordedDevice::new(simulator, history.clone())));
        let simulator = attached.any();
        let change_locally = {
            let attached = attached.clone();
            move |random: &mut Rng| {
                attached.with(|recorded| recorded.change(|device| change_locally(device, random)));
            }
        };
        let set_ignores_writes = move |on| {
            attached.with(|recorded| recorded.change(|device| set_ignores_writes(device, on)));
        };
        self.devices.push(SiteDevice {
            name,
            protocol,
            simulator,
            history,
            outputs,
            change_locally: Box::new(change_locally.clone()),
            change_while_stopped: Box::new(change_locally),
            set_ignores_writes: Box::new(set_ignores_writes),
        });
        self
    }

    /// One step of what goes on at the devices themselves. `is_powered` takes a device's index.
    pub(super) fn change_devices_at_random(
        &self,
        is_powered: impl Fn(usize) -> bool,
        random: &mut Rng,
    ) {
        if random.u8(..20) == 0 {
            self.line.drift();
        }
        for (index, device) in self.devices.iter().enumerate() {
            if random.u8(..150) == 0 && is_powered(index) {
                (device.change_locally)(random);
            }
        }
    }
}

/// Every bus of the site.
pub(super) fn simulated_buses(lines: Lines, random: &mut Rng) -> Vec<SimulatedBus> {
    let mut bus = |name, baud| {
        let spec = BusSpec::named(name);
        SimulatedBus { spec, line: lines.build(spec, baud, random), devices: Vec::new() }
    };
    let mut slow_board = rly8::Board::example(1);
    slow_board.quirks.switch_delay = WRITE_DELAY;
    let first_module = device("first", "bps", bps::Module::example(1))
        .output("signal_0001", &["7", "70000", "123456789"])
        .output("signal_0008", ON_OFF);
    let second_module =
        device("second", "bps", bps::Module::example(2)).output("heartbeat", &["30", "90"]);
    let mut buses = vec![
        bus("greenhouse", Some(9600))
            .with(device("bed", "bhm", bhm::Module::example_co2(1)))
            .with(station())
            .with(light())
            .with(board_with_heater())
            .with(device("meter", "modbus", Slave::example_meter(0x90))),
        bus("cellar", Some(19_200)).with(thermostat()).with(cistern()),
        bus("yard", Some(19_200))
            .with(sump())
            .with(pump_and_valve("north", 2))
            .with(pump_and_valve("south", 3)),
        bus("barn", Some(115_200))
            .with(relay_board("doors", "rly8", slow_board))
            .with(relay_board("gates", "rly8", rly8::Board::example(2))),
        bus("shed", None).with(board_with_flush()),
        bus("hall", Some(115_200)).with(detector()),
        with_aquarium(bus("office", Some(9600))),
        bus("modules", Some(9600)).with(first_module).with(second_module),
        bus("attic", Some(9600)).with(boiler()),
    ];
    for spec in BUSES.iter().filter(|spec| spec.is_for_example) {
        let baud = Protocol::find(spec.protocol).unwrap().line().baud;
        buses.push(bus(spec.name, baud).with(example(spec)));
    }
    buses
}

/// The simulated example of a bus's protocol, named as the bus.
fn example(bus: &BusSpec) -> DeviceBuilder<Box<dyn Device>> {
    let example = main_example(bus.protocol).unwrap();
    let builder = device(bus.name, bus.protocol, example.build(None).device);
    match &example.output {
        Some(output) => builder.output(output.entity, &output.payloads),
        None => builder,
    }
}

fn station() -> DeviceBuilder<bhm::Module> {
    let station =
        bhm::Module::example_station(2).with_quirks(|quirks| quirks.newer_firmware = true);
    device("mist", "bhm", station)
        .output("power", ON_OFF)
        .changed_by(|station, random| {
            station.set_output(bhm::Output { on: random.bool(), level: 0 });
        })
        .ignoring_writes_by(|station, on| station.quirks.ignores_writes = on)
}

/// Nobody turns its dimmer: state and level share a register, so that would race with a command.
fn light() -> DeviceBuilder<bhm::Module> {
    let light =
        bhm::Module::example_light(3).with_quirks(|quirks| quirks.write_delay = WRITE_DELAY);
    device("lamp", "bhm", light)
        .output("light", ON_OFF)
        .output("brightness", &["10", "55", "100"])
        .changed_by(|light, _| light.hold_button())
        .ignoring_writes_by(|light, on| light.quirks.ignores_writes = on)
}

fn relay_board(
    name: &'static str,
    protocol: &'static str,
    board: rly8::Board,
) -> DeviceBuilder<rly8::Board> {
    device(name, protocol, board)
        .output("relay_1", ON_OFF)
        .output("relay_2", ON_OFF)
        .output("relay_3", ON_OFF)
        .output("relay_8", ON_OFF)
        .changed_by(|board, random| {
            let relay = Relay::new(random.u8(1..=7)).unwrap();
            board.relays = board.relays.with(Relays::only(relay, random.bool()));
        })
        .ignoring_writes_by(|board, on| board.quirks.refuses_changes = on)
}

/// The heater is on relay 7, which two rules may hold off.
fn board_with_heater() -> DeviceBuilder<rly8::Board> {
    let mut board = relay_board("valves", "rly8", rly8::Board::example(1));
    board.outputs.insert(3, Output { entity: "relay_7", values: OFF_ON });
    board
}

/// Relay 2 has a control, and a rule may hold it off.
fn board_with_flush() -> DeviceBuilder<rly8::Board> {
    let mut board = relay_board("pumps", "rly8-json", rly8::Board::example_json());
    board.outputs[1] = Output { entity: "relay_2", values: OFF_ON };
    board
}

fn thermostat() -> DeviceBuilder<Slave> {
    let damper =
        Point::output("damper", Table::Holding, 0x42, Form::Options(&["None", "ON", "OFF"]));
    let inverted_heater = Point::output("heater", Table::Holding, 0x43, Form::Options(ON_OFF));
    let mut thermostat =
        Slave::example_thermostat(1).with_point(damper, 2.0).with_point(inverted_heater, 1.0);
    thermostat.quirks.write_delay = WRITE_DELAY;
    device("thermostat", "modbus", thermostat)
        .output("setpoint", &["18", "21.5", "-0.1"])
        .output("mode", &["off", "eco", "comfort"])
        .output("fan", ON_OFF)
        .output("damper", ON_OFF)
        .output("heater", ON_OFF)
        .changed_by(|slave, random| {
            let table = if random.bool() { Table::Coil } else { Table::Discrete };
            slave.set(table, 0, &[random.u16(..2)]);
        })
        .ignoring_writes_by(|slave, on| slave.quirks.ignores_writes = on)
}

fn cistern() -> DeviceBuilder<Slave> {
    let mut cistern = Slave::new(2);
    for (entity, address, value) in
        [("level", 0, 100.0), ("flow", 1000, 200.0), ("pressure", 2000, 300.0)]
    {
        let point = Point::reading(entity, Table::Holding, address, Form::Tenths);
        cistern =
            cistern.with_point(point.drifting(-1.0..=1.0, value - 40.0..=value + 40.0), value);
    }
    // Levels that are too low, right and too high for the rules on it. A wrong level is always put
    // right next, so that a rule often clears while no gateway runs.
    device("cistern", "modbus", cistern).changed_by(|slave, random| {
        let is_right = (800..=1200).contains(&slave.get(Table::Holding, 0, 1).unwrap()[0]);
        let level = if is_right { random.choice([700, 1300, 1300]).unwrap() } else { 1000 };
        slave.set(Table::Holding, 0, &[level]);
    })
}

/// A Modbus relay board with two coils.
fn two_coils(
    name: &'static str,
    address: u8,
    [first, second]: [&'static str; 2],
    values: &'static [&'static str],
) -> DeviceBuilder<Slave> {
    let board = Slave::new(address)
        .with_point(Point::output(first, Table::Coil, 0, Form::Bit), 0.0)
        .with_point(Point::output(second, Table::Coil, 1, Form::Bit), 0.0);
    device(name, "modbus", board)
        .output(first, values)
        .output(second, values)
        .ignoring_writes_by(|slave, on| slave.quirks.ignores_writes = on)
}

fn sump() -> DeviceBuilder<Slave> {
    let mut sump = two_coils("sump", 1, ["fill", "drain"], OFF_ON);
    sump.simulator.quirks.write_delay = WRITE_DELAY / 3;
    sump
}

fn pump_and_valve(name: &'static str, address: u8) -> DeviceBuilder<Slave> {
    two_coils(name, address, ["pump", "valve"], ON_OFF)
        .changed_by(|slave, random| slave.set(Table::Coil, random.u16(..2), &[random.u16(..2)]))
}

fn detector() -> DeviceBuilder<bh4p::Detector> {
    device("gas", "bh4p", bh4p::Detector::example())
        .output("mute", ON_OFF)
        .changed_by(|detector, random| {
            let concentration = if random.bool() { 1.0 } else { random.u16(60..900).into() };
            detector.channels[0].value = concentration;
        })
        .ignoring_writes_by(|detector, on| detector.quirks.ignores_mute = on)
}

/// Its panel is pressed only while no gateway runs. If every frame of a press were lost on the
/// line, a running gateway could not find out, and the checks could not tell that from a bug.
fn with_aquarium(bus: SimulatedBus) -> SimulatedBus {
    let tank = device("tank", "aquarium", aquarium::Controller::example())
        .output("switch_1", ON_OFF)
        .output("switch_2", OFF_ON)
        .output("switch_3", ON_OFF)
        .output("switch_4", OFF_ON)
        .output("cabinet_light", ON_OFF)
        .output("target_temperature", &["22", "24.5", "27"])
        .changed_by(|controller, _| controller.press_switch(4, true));
    let mut bus = bus.with(tank);
    let tank = &mut bus.devices[0];
    let press = std::mem::replace(&mut tank.change_locally, Box::new(|_| ()));
    let history = tank.history.clone();
    tank.change_while_stopped = Box::new(move |random| {
        history.lock().presses_while_stopped.push(Instant::now());
        press(random);
    });
    bus
}

fn boiler() -> DeviceBuilder<bps::Appliance> {
    let mut boiler = bps::Appliance::example();
    boiler.apply_after = WRITE_DELAY;
    device("boiler", "bps-module", boiler)
        .output("target_temperature", &["45", "55.5", "60"])
        .output("mode", &["off", "eco", "comfort"])
        .output("hot_water", ON_OFF)
        .changed_by(|boiler, random| {
            if random.bool() {
                boiler.report(3, SignalValue::Enum(random.u16(..3)));
            } else {
                boiler.report(5, SignalValue::U32(random.u32(1000..2000)));
            }
        })
}
