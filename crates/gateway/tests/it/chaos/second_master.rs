//! Another master on each line with Modbus slaves, which comes and goes as a fault.

use std::time::Duration;

use bus2mqtt_codec_modbus::{Operation, Request};
use bus2mqtt_sim::modbus::Table;
use bus2mqtt_sim::{Attached, Fact, Master};
use fastrand::Rng;
use tokio::time::Instant;

use super::commands::APPLY_TIME;
use super::devices::SimulatedBus;
use super::simulation::STEP;

/// A write, and what it means.
struct Write {
    device: &'static str,
    fact: Fact,
    request: Request,
}

pub(super) struct SecondMaster {
    master: Attached<Master>,
    is_active: bool,
    /// The write that it was given last, until that has gone out.
    waiting: Option<Write>,
    writes_sent: u64,
}

impl SecondMaster {
    /// Puts one on the line, switched off, if the line has Modbus slaves.
    pub(super) fn attach(bus: &SimulatedBus, random: &mut Rng) -> Option<Self> {
        let period = Duration::from_millis(random.u64(200..2000));
        let timeout = Duration::from_millis(random.u64(100..1000));
        let mut master = Master::new(period).with_timeout(timeout);
        if random.bool() {
            master = master.listening_first();
        }
        // Each reply looks like the reply to one of the gateway's reads of another address.
        master = match bus.spec.name {
            "greenhouse" => master.reading(0x90, Table::Input, 6, 2),
            "cellar" => master.reading(2, Table::Holding, 1000, 1).reading(2, Table::Holding, 0, 1),
            "yard" => master.reading(1, Table::Coil, 1, 1).reading(2, Table::Coil, 1, 1),
            _ => return None,
        };
        let master = bus.line.attach_master(master);
        master.set_powered(false);
        Some(Self { master, is_active: false, waiting: None, writes_sent: 0 })
    }

    pub(super) fn set_active(&mut self, is_active: bool) {
        // It starts with an empty queue.
        if is_active && !self.is_active {
            self.waiting = None;
        }
        self.is_active = is_active;
        self.master.set_powered(is_active);
    }

    /// Notes a write that has gone out since the last step.
    pub(super) fn note_sent_write(&mut self, bus: &SimulatedBus) {
        let writes_sent = self.master.with(|master| master.writes_sent());
        if writes_sent > self.writes_sent {
            self.writes_sent = writes_sent;
            let Write { device, fact, .. } = self.waiting.take().unwrap();
            let device = bus.devices.iter().find(|other| other.name == device).unwrap();
            let now = Instant::now();
            device.history.lock().foreign_writes.push((now - STEP..=now + APPLY_TIME, fact));
        }
    }

    /// One step, in which it now and then starts another write.
    pub(super) fn advance(&mut self, bus: &SimulatedBus, random: &mut Rng) {
        self.note_sent_write(bus);
        if self.is_active && self.waiting.is_none() && random.u8(..20) == 0 {
            self.waiting = random_write(bus.spec.name, random);
            if let Some(write) = &self.waiting {
                self.master.with(|master| master.send(write.request.clone()));
            }
        }
    }

    /// How many of its requests were answered.
    pub(super) fn exchanges(&self) -> u64 {
        self.master.with(|master| master.answered())
    }
}

/// It leaves the sump alone, whose two outputs must never be on together.
fn random_write(bus: &str, random: &mut Rng) -> Option<Write> {
    let coil = |device, unit, entity, address, on| Write {
        device,
        fact: Fact::output(entity, if on { "ON" } else { "OFF" }),
        request: Request { unit, operation: Operation::WriteCoil { address, on } },
    };
    let mode = |value: u16| Write {
        device: "thermostat",
        fact: Fact::output("mode", ["off", "eco", "comfort"][usize::from(value)]),
        request: Request { unit: 1, operation: Operation::WriteRegister { address: 0x41, value } },
    };
    match (bus, random.bool()) {
        ("cellar", true) => Some(coil("thermostat", 1, "fan", 0, random.bool())),
        ("cellar", false) => Some(mode(random.u16(..3))),
        ("yard", true) => Some(coil("north", 2, "pump", 0, random.bool())),
        ("yard", false) => Some(coil("south", 3, "valve", 1, random.bool())),
        _ => None,
    }
}
