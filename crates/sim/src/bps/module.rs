//! A simulated module, for the driver `bps`.

use std::collections::{BTreeMap, VecDeque};

use bus2mqtt_codec_bps::{
    Class, Command, HOST, InfoItem, KEY_PARAMETER, LAST_ADDRESS, Message, NETWORK_STATES, Reply,
    Request, Route, SERIAL_PARAMETER, Signal, SignalError, SignalType, SignalValue, TableEntry,
};
use tokio::time::Instant;

use super::endpoint::{Endpoint, Quirks};
use super::flash::{Boot, Flash};
use super::point::{self, Point};
use crate::device::on_off;
use crate::{Device, Fact, Outbox};

const OK: u8 = 0;
const NOT_SUPPORTED: u8 = 1;
const FAILED: u8 = 0xFF;
const FACTORY_HEARTBEAT: u16 = 60;
const FACTORY_PAIRING_MODE: u8 = 1;
const BAUD_RATES: [u32; 5] = [9600, 19_200, 38_400, 57_600, 115_200];
/// The network state while it is pairing.
const PAIRING: u8 = 1;

/// A BP-S module.
#[derive(Debug)]
#[non_exhaustive]
pub struct Module {
    /// Which commands it has. It ignores the others.
    pub class: Class,
    /// How it differs from the document.
    pub quirks: Quirks,
    /// Its signal table, with what the host has reported.
    pub points: Vec<Point>,
    /// The baud rate that the host has set. The simulation works at any rate.
    pub baud: u32,
    /// 0 connected, 1 pairing, 2 not connected.
    pub network_state: u8,
    /// 0 Smartconfig, 1 access point.
    pub pairing_mode: u8,
    /// Seconds between heartbeats; it takes 10 to 3600.
    pub heartbeat: u16,
    /// Its parameters: 1 is the serial number and 2 the key.
    pub parameters: BTreeMap<u8, Vec<u8>>,
    /// Its firmware version.
    pub firmware: String,
    /// The image that it last booted into.
    pub image: Vec<u8>,
    /// Whether it was ever booted into an image that it had not verified.
    pub booted_unverified: bool,
    /// The last data that it was given to pass on.
    pub passed_on: Vec<u8>,
    endpoint: Endpoint,
    flash: Flash,
    /// The values that it has sent to the host, and that the host has yet to acknowledge.
    unacknowledged: VecDeque<Signal>,
}

impl Module {
    /// A module with these signals.
    pub fn new(address: u8, class: Class, points: Vec<Point>) -> Self {
        // Unfinished firmware pads its serial number.
        let serial = format!("{:\0<16}", format!("SIM{address:05}"));
        Self {
            class,
            quirks: Quirks::default(),
            points,
            baud: 9600,
            network_state: 0,
            pairing_mode: FACTORY_PAIRING_MODE,
            heartbeat: FACTORY_HEARTBEAT,
            parameters: [
                (SERIAL_PARAMETER, serial.into()),
                (KEY_PARAMETER, b"simulated-key".into()),
            ]
            .into(),
            firmware: "2.0.0.0".to_owned(),
            image: Vec::new(),
            booted_unverified: false,
            passed_on: Vec::new(),
            endpoint: Endpoint::new(Route { from: address, to: HOST }),
            flash: Flash::default(),
            unacknowledged: VecDeque::new(),
        }
    }

    /// A WiFi module with one signal of each type, from `signal_0001` (u32) to `signal_000a` (date).
    pub fn example(address: u8) -> Self {
        let points = (1..).zip(SignalType::ALL).map(|(id, kind)| Point::unset(id, kind));
        Self::new(address, Class::C, points.collect())
    }

    /// A module that only passes data through.
    pub fn example_passthrough(address: u8) -> Self {
        Self::new(address, Class::T, Vec::new())
    }

    /// Its address.
    pub fn address(&self) -> u8 {
        self.endpoint.route.from
    }

    /// Sets a signal as its cloud would. The value is applied once the host acknowledges it.
    pub fn command(&mut self, id: u16, value: SignalValue) {
        self.unacknowledged.push_back(Signal { id, value: value.clone() });
        self.endpoint.queue_request(Request::Set(vec![Signal { id, value }]));
    }

    /// Sends data to the host, as if they had arrived from its network.
    pub fn pass_to_host(&mut self, data: &[u8]) {
        self.endpoint.unsent.push(Message::DataToHost(data.to_vec()));
    }

    fn supports(&self, command: Command) -> bool {
        let is_class_c = (0x80..=0x90).contains(&command.request_word());
        self.class == Class::C || !is_class_c
    }

    fn answer(&mut self, request: Request) -> Option<Reply> {
        Some(match request {
            Request::Ping => Reply::Ping(self.class.letter()),
            Request::Info => {
                let serial = self.parameters.get(&SERIAL_PARAMETER).cloned().unwrap_or_default();
                let values = [serial, b"1.0.0.0".into(), self.firmware.clone().into()];
                Reply::Info(
                    (0..).zip(values).map(|(kind, value)| InfoItem { kind, value }).collect(),
                )
            }
            Request::Baud(new) => {
                let status = change(&mut self.baud, new, |rate| BAUD_RATES.contains(&rate));
                let is_short = self.quirks.short_replies && new.is_some();
                Reply::Baud { status, rate: (!is_short).then_some(self.baud) }
            }
            Request::Launch => Reply::Launch(self.flash.launch()),
            Request::Erase { size, address } => Reply::Erase(self.flash.erase(size, address)),
            Request::Write { chunk, position, is_addressed } => {
                Reply::Write(self.flash.write(&chunk, position, is_addressed))
            }
            Request::Verify { size, checksum, address } => {
                Reply::Verify(self.flash.verify(size, checksum, address))
            }
            Request::Reboot => {
                self.boot();
                Reply::Reboot(OK)
            }
            Request::FactoryReset => {
                self.heartbeat = FACTORY_HEARTBEAT;
                self.pairing_mode = FACTORY_PAIRING_MODE;
                Reply::FactoryReset(OK)
            }
            Request::SetAddress(1..=LAST_ADDRESS) => Reply::SetAddress(OK),
            Request::SetAddress(_) => Reply::SetAddress(FAILED),
            Request::SignalTable => {
                let entry = |point: &Point| TableEntry {
                    id: point.id,
                    type_code: self.quirks.type_codes.code_of(point.kind),
                    precision: point.precision,
                };
                Reply::SignalTable(self.points.iter().map(entry).collect())
            }
            // Real firmware takes one signal a frame.
            Request::Report(signals) if signals.len() != 1 => {
                Reply::Report(Err(SignalError::INVALID_PARAMETER))
            }
            Request::Report(signals) => {
                let result = point::check(&self.points, &signals);
                if result.is_ok() {
                    point::apply(&mut self.points, &signals[0]);
                }
                Reply::Report(result)
            }
            Request::Pairing(on) => {
                self.network_state = if on { PAIRING } else { 0 };
                Reply::Pairing(OK)
            }
            Request::PairingMode(new) => {
                let status = change(&mut self.pairing_mode, new, |mode| mode <= 1);
                Reply::PairingMode { status, current: Some((0, self.pairing_mode)) }
            }
            Request::NetworkState => Reply::NetworkState(self.network_state),
            Request::NetworkAddress(kind) => Reply::NetworkAddress(match kind {
                0 => vec![0x02, 0x22, 0x33, 0x44, 0x55, self.address()],
                1 => vec![192, 0, 2, self.address()],
                _ => Vec::new(),
            }),
            Request::Heartbeat(new) => {
                change(&mut self.heartbeat, new, |seconds| (10..=3600).contains(&seconds));
                Reply::Heartbeat(self.heartbeat)
            }
            Request::Parameter { id, value } => {
                let is_write = value.is_some();
                let (status, value) = match (self.parameters.get_mut(&id), value) {
                    (None, _) => (NOT_SUPPORTED, None),
                    (Some(current), None) => (OK, Some(current.clone())),
                    (Some(current), Some(new)) => {
                        *current = new;
                        (OK, None)
                    }
                };
                Reply::Parameter { is_write, id, status, value }
            }
            _ => return None,
        })
    }

    fn boot(&mut self) {
        self.unacknowledged.clear();
        match self.flash.boot() {
            Boot::Unchanged => {}
            Boot::Unverified => self.booted_unverified = true,
            Boot::Upgraded(image) => {
                self.image = image;
                self.firmware = "2.1.0.0".to_owned();
            }
        }
    }
}

/// Takes a new value if there is one and it is supported, and returns the status.
fn change<T: Copy>(current: &mut T, new: Option<T>, is_supported: impl Fn(T) -> bool) -> u8 {
    match new {
        Some(new) if !is_supported(new) => return NOT_SUPPORTED,
        Some(new) => *current = new,
        None => {}
    }
    OK
}

impl Device for Module {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        for message in self.endpoint.receive(&self.quirks, bytes, now, out) {
            match message {
                Message::Request(request) if self.supports(request.command()) => {
                    let Some(reply) = self.answer(request.clone()) else { continue };
                    self.endpoint.reply(&self.quirks, reply, out);
                    if let Request::SetAddress(address @ 1..=LAST_ADDRESS) = request {
                        self.endpoint.route.from = address;
                    }
                }
                Message::Reply(Reply::Set(outcome)) => {
                    let signal = self.unacknowledged.pop_front();
                    if let (Some(signal), Ok(())) = (signal, outcome) {
                        point::apply(&mut self.points, &signal);
                    }
                }
                Message::DataToModule(data) if self.class >= Class::T => self.passed_on = data,
                _ => {}
            }
        }
    }

    fn tick(&mut self, _: Instant, out: &mut Outbox) -> Option<Instant> {
        self.endpoint.flush(&self.quirks, out);
        None
    }

    fn reboot(&mut self, _: Instant) {
        self.boot();
    }

    fn facts(&self) -> Vec<Fact> {
        if self.class != Class::C {
            return Vec::new();
        }
        let state = NETWORK_STATES.get(usize::from(self.network_state));
        let state = state.map_or(format!("state_{}", self.network_state), |word| (*word).into());
        let own = [
            Fact::reading("network_state", state),
            Fact::output("pairing", on_off(self.network_state == PAIRING)),
            Fact::output("heartbeat", self.heartbeat),
        ];
        self.points.iter().filter_map(Point::fact).chain(own).collect()
    }
}
