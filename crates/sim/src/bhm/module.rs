//! A device that registers with its master, and then answers Modbus.

use std::time::Duration;

use bus2mqtt_codec::Parser;
use bus2mqtt_codec_bhm::registers::{self, Climate, Output};
use bus2mqtt_codec_bhm::{
    BhmEncoder, BhmParser, Cause, DeviceId, DeviceType, Frame, Identity, MASTER_ADDRESS, Model,
};
use bus2mqtt_codec_modbus::{Answer, BROADCAST, ModbusEncoder, Reply, Request, RequestParser, crc};
use tokio::time::Instant;

use super::memory::{Registers, RequestAccess};
use crate::modbus::respond;
use crate::{Device, Fact, Inbox, Outbox};

const MINUTE: Duration = Duration::from_secs(60);
/// About a minute. A device's clock is not the gateway's: after exactly 60 s, a registration that has
/// collided with a poll would meet the same poll again.
const REGISTER_AGAIN_AFTER: Duration = Duration::from_millis(59_863);

/// A BHM sensor, station or light.
#[derive(Debug)]
pub struct Module {
    /// Its faults, and how it differs from the document.
    pub quirks: Quirks,
    id: DeviceId,
    device_type: DeviceType,
    registers: Registers,
    registration: Registration,
    button_is_held: bool,
    inbox: Inbox,
}

/// The faults of a [`Module`], and how it differs from the document.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Quirks {
    /// It has newer firmware: it ignores the roll call and the blink frame, ignores Modbus until its
    /// registration is answered, forgets its master after 30 s, and blinks when 0x0000 is read.
    pub newer_firmware: bool,
    /// It has a fixed address, and never registers.
    pub never_registers: bool,
    /// It puts the number of registers where the number of bytes belongs.
    pub counts_registers: bool,
    /// It answers a scene's setup with the master's address and the register 0x005F.
    pub odd_scene_reply: bool,
    /// It stays silent where it should refuse.
    pub never_refuses: bool,
    /// Its output changes this long after the write.
    pub write_delay: Duration,
    /// It acknowledges writes to its output and does not apply them.
    pub ignores_writes: bool,
    /// It registers only after it has heard this much silence. The document asks only that no
    /// frame is being received.
    #[doc(hidden)]
    pub listens_for: Duration,
}

/// How far the device is in registering with a master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Registration {
    /// Its power has just come on.
    Starting,
    /// It repeats its registration until a master answers.
    Unanswered {
        next_try: Instant,
    },
    Registered {
        last_contact: Instant,
    },
    /// The master was full, so it is silent until its power is cut.
    Rejected,
}

/// A frame of the registration protocol, or a Modbus request.
enum Received {
    Frame(Frame),
    Request(Request),
}

impl Module {
    /// A device with this id and type code, which starts at `address`. Its registers are those of its
    /// type, and hold 0.
    pub fn new(id: u32, device_type: u8, address: u8) -> Self {
        let device_type = DeviceType(device_type);
        Self {
            quirks: Quirks::default(),
            id: DeviceId(id),
            device_type,
            registers: Registers::new(device_type.model(), address),
            registration: Registration::Starting,
            button_is_held: false,
            inbox: Inbox::default(),
        }
    }

    /// Gives it the registers of another model than its type's.
    #[must_use]
    pub fn with_model(self, model: Model) -> Self {
        Self { registers: Registers::new(model, self.address()), ..self }
    }

    /// Changes its quirks.
    #[must_use]
    pub fn with_quirks(mut self, change: impl FnOnce(&mut Quirks)) -> Self {
        change(&mut self.quirks);
        self
    }

    /// Its Modbus address now.
    pub fn address(&self) -> u8 {
        self.register(registers::ADDRESS).unwrap_or_default() as u8
    }

    /// Whether a master has answered it, and has not been forgotten.
    pub fn is_registered(&self) -> bool {
        matches!(self.registration, Registration::Registered { .. })
    }

    /// How often it was made to blink.
    pub fn blinks(&self) -> u32 {
        self.registers.blinks
    }

    /// What a register holds, if it has that one.
    pub fn register(&self, address: u16) -> Option<u16> {
        self.registers.cells.get(&address).copied()
    }

    /// Changes or adds registers, as the device itself might.
    pub fn set_registers(&mut self, address: u16, values: &[u16]) {
        self.registers.set(address, values);
    }

    /// Takes a register away, so that a request for it is refused.
    pub fn remove_register(&mut self, address: u16) {
        self.registers.cells.remove(&address);
    }

    /// Changes what a sensor measures.
    pub fn set_climate(&mut self, climate: Climate) {
        self.registers.set_climate(climate);
    }

    /// Switches a station or a light, as a person at the device would.
    pub fn set_output(&mut self, output: Output) {
        self.registers.set_output(output);
    }

    /// Holds its button down, which makes it register.
    pub fn hold_button(&mut self) {
        self.button_is_held = true;
    }

    /// The random part of a delay, up to `span` milliseconds. It follows from the device's id.
    fn jitter(&self, span: u64) -> Duration {
        Duration::from_millis(fastrand::Rng::with_seed(self.id.0.into()).u64(..span))
    }

    /// Sends its registration when the line is free (3.2). That takes 16 ms at 9600 baud.
    fn send_registration(&self, delay: Duration, cause: Cause, master: DeviceId, out: &mut Outbox) {
        let device =
            Identity { address: self.address(), device_type: self.device_type, id: self.id };
        let frame = Frame::Registration { cause, master, device };
        out.send_when_free(delay, self.quirks.listens_for, BhmEncoder, frame);
    }

    fn handle_frame(&mut self, frame: Frame, now: Instant, out: &mut Outbox) {
        let is_older = !self.quirks.newer_firmware;
        match frame {
            _ if self.quirks.never_registers => {}
            Frame::RollCall { master }
                if is_older && self.registration != Registration::Rejected =>
            {
                let delay = Duration::from_millis(5) + self.jitter(10);
                self.send_registration(delay, Cause::Asked, master.id, out);
            }
            Frame::Accepted { device, address, .. } if device == self.id => {
                self.registers.set(registers::ADDRESS, &[address.into()]);
                self.registration = Registration::Registered { last_contact: now };
            }
            Frame::Full { device } if device == self.id => {
                self.registration = Registration::Rejected
            }
            Frame::Blink { device, .. } if device == self.id && is_older => {
                self.registers.blinks += 1;
            }
            _ => {}
        }
    }

    fn handle_request(&mut self, request: &Request, now: Instant, out: &mut Outbox) {
        let address = self.address();
        let quirks = &self.quirks;
        match &mut self.registration {
            Registration::Registered { last_contact } if request.unit == address => {
                *last_contact = now
            }
            Registration::Registered { .. } => {}
            // Newer firmware ignores Modbus until it is registered.
            _ if quirks.newer_firmware && !quirks.never_registers => return,
            _ => {}
        }
        let mut access = RequestAccess {
            registers: &mut self.registers,
            is_broadcast: request.unit == BROADCAST,
            blinks_when_tested: quirks.newer_firmware,
            applies_at: (!quirks.ignores_writes).then(|| now + quirks.write_delay),
        };
        let Some(reply) = respond(address, request, &mut access) else { return };
        match &reply.answer {
            Answer::Refused { .. } if quirks.never_refuses => {}
            Answer::Registers { values, .. } if quirks.counts_registers => {
                let mut bytes = vec![address, reply.answer.function(), values.len() as u8];
                bytes.extend(values.iter().flat_map(|value| value.to_be_bytes()));
                bytes.extend(crc(&bytes).to_le_bytes());
                out.send_bytes(Duration::ZERO, bytes);
            }
            &Answer::RegistersWritten { address: registers::SCENE_SETUP, count }
                if quirks.odd_scene_reply =>
            {
                let answer = Answer::RegistersWritten { address: 0x005F, count };
                out.send(ModbusEncoder, Reply { unit: MASTER_ADDRESS, answer });
            }
            _ => out.send(ModbusEncoder, reply),
        }
    }

    /// When it registers next, unless it hears from a master first.
    fn next_registration(&self) -> Option<Instant> {
        let master_timeout = if self.quirks.newer_firmware { MINUTE / 2 } else { MINUTE };
        match self.registration {
            _ if self.quirks.never_registers => None,
            Registration::Unanswered { next_try } => Some(next_try),
            Registration::Registered { last_contact } => Some(last_contact + master_timeout),
            Registration::Starting | Registration::Rejected => None,
        }
    }
}

impl Device for Module {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        let parser = |bytes: &[u8]| {
            let request = || RequestParser.parse(bytes).map(Received::Request);
            BhmParser.parse(bytes).map(Received::Frame).or_else(request)
        };
        for received in self.inbox.frames(&parser, bytes, now) {
            self.registers.tick(now);
            match received {
                Received::Frame(frame) => self.handle_frame(frame, now, out),
                Received::Request(request) => self.handle_request(&request, now, out),
            }
        }
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        if self.registration == Registration::Starting {
            let next_try = now + Duration::from_secs(1) + self.jitter(1000);
            self.registration = Registration::Unanswered { next_try };
        }
        if self.button_is_held {
            self.button_is_held = false;
            self.send_registration(Duration::ZERO, Cause::Button, DeviceId::ANY_MASTER, out);
        }
        if self.next_registration().is_some_and(|due| due <= now) {
            self.send_registration(Duration::ZERO, Cause::Unasked, DeviceId::ANY_MASTER, out);
            self.registration = Registration::Unanswered { next_try: now + REGISTER_AGAIN_AFTER };
        }
        let next_write = self.registers.tick(now);
        [self.next_registration(), next_write].into_iter().flatten().min()
    }

    fn reboot(&mut self, _: Instant) {
        self.registration = Registration::Starting;
        self.registers.reboot();
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        self.registers.drift(random);
    }

    fn facts(&self) -> Vec<Fact> {
        self.registers.facts()
    }
}
