//! Answering the appliance as a class C module would.

use std::time::Duration;

use bus2mqtt_bus::Listener;
use bus2mqtt_codec_bps::{
    Class, Codec, Frame, HOST, InfoItem, KEY_PARAMETER, LAST_ADDRESS, Message, Reply, Request,
    SignalError, SignalType, TableEntry,
};
use bus2mqtt_model::Json;
use tokio::time::timeout;

use super::appliance::{Appliance, Errand};
use super::memory::{BAUD_RATES, Changed, ModuleSettings};
use crate::bps::content;
use crate::bps::remote::Unasked;
use crate::bps::signal::Declared;

const OK: u8 = 0;
const NOT_SUPPORTED: u8 = 1;
const TOO_SHORT: u8 = 2;
const FAILED: u8 = 0xFF;
const WIFI: u8 = 0;
const SERIAL_PARAMETER: u8 = 1;
const DEFAULT_HEARTBEAT: u16 = 60;
/// A setting is stored before it is acknowledged, unless the disk takes longer than this.
const DISK_TIMEOUT: Duration = Duration::from_secs(1);

impl Appliance {
    pub(super) async fn serve(&self, mut unasked: Listener<Codec>) {
        loop {
            let frame = unasked.next().await;
            let address = self.address();
            match (frame.route.from, frame.route.to) {
                (HOST, to) if to == address => self.hear(&frame).await,
                (HOST, to) => self.complaints.raise(format!(
                    "the appliance calls the address {to}, and we answer to {address}; check address"
                )),
                _ => {}
            }
        }
    }

    async fn hear(&self, frame: &Frame) {
        // The reply goes out with the address and the baud rate that the request came with.
        let (remote, baud) = (self.remote(Errand::Read), self.baud());
        let reply = match remote.read(frame) {
            Unasked::Message(Message::Request(request)) => self.reply_to(request).await,
            Unasked::Message(Message::DataToModule(data)) => {
                self.device.transient_event("data", content::shown(&data));
                None
            }
            Unasked::Rebuff(reply) => Some(reply),
            Unasked::Message(_) | Unasked::Nothing => None,
        };
        self.note_heard();
        if let Some(reply) = reply {
            // A lost port is reported by the bus.
            let _ = remote.answer(reply).await;
        }
        if self.baud() != baud {
            tracing::info!("{}: the appliance has set {} baud", self.device.name(), self.baud());
            self.bus.set_baud(self.baud());
        }
    }

    async fn reply_to(&self, request: Request) -> Option<Reply> {
        Some(match request {
            Request::Ping => Reply::Ping(Class::C.letter()),
            Request::Info => Reply::Info(vec![
                InfoItem { kind: InfoItem::SERIAL, value: self.serial() },
                InfoItem { kind: InfoItem::HARDWARE, value: "bus2mqtt".into() },
                InfoItem { kind: InfoItem::FIRMWARE, value: env!("CARGO_PKG_VERSION").into() },
            ]),
            Request::Baud(new) => {
                let status = self.set_baud(new.unwrap_or(self.baud())).await;
                Reply::Baud { status, rate: Some(self.baud()) }
            }
            Request::Launch => Reply::Launch(NOT_SUPPORTED),
            Request::Erase { .. } => Reply::Erase(NOT_SUPPORTED),
            Request::Write { .. } => Reply::Write(NOT_SUPPORTED),
            Request::Verify { .. } => Reply::Verify(NOT_SUPPORTED),
            Request::Reboot => Reply::Reboot(OK),
            Request::FactoryReset => {
                if self.change(|settings| *settings = ModuleSettings::default()).await {
                    self.device.event("factory_reset", Json::Null);
                }
                Reply::FactoryReset(OK)
            }
            Request::SetAddress(new @ 1..=LAST_ADDRESS) => {
                let address = Changed::new(self.plan.settings.address, new);
                self.change(|settings| settings.address = address).await;
                Reply::SetAddress(OK)
            }
            Request::SetAddress(_) => Reply::SetAddress(FAILED),
            Request::SignalTable => Reply::SignalTable(self.table()),
            Request::Report(signals) => Reply::Report(self.take_values(&signals)),
            Request::Set(_) => Reply::Set(Err(SignalError::INVALID_OPERATION)),
            Request::Get(_) => Reply::Get(Err(SignalError::INVALID_OPERATION)),
            Request::Pairing(_) => Reply::Pairing(OK),
            Request::PairingMode(new) => {
                if let Some(mode @ 0..=1) = new {
                    self.change(|settings| settings.pairing_mode = mode).await;
                }
                let mode = self.settings().pairing_mode;
                let status = new.is_some_and(|new| new != mode).into();
                Reply::PairingMode { status, current: Some((WIFI, mode)) }
            }
            Request::NetworkState => {
                Reply::NetworkState(if self.device.hub().broker().borrow().connected {
                    0
                } else {
                    2
                })
            }
            // The gateway's own addresses are of no use to the appliance.
            Request::NetworkAddress(kind) => Reply::NetworkAddress(match kind {
                0 => vec![0x02, 0, 0, 0, 0, self.address()],
                1 => vec![0; 4],
                2 => vec![0; 16],
                _ => Vec::new(),
            }),
            Request::Heartbeat(new) => {
                self.change(|settings| settings.heartbeat = new.or(settings.heartbeat)).await;
                Reply::Heartbeat(self.settings().heartbeat.unwrap_or(DEFAULT_HEARTBEAT))
            }
            Request::Parameter { id, value } => self.parameter(id, value).await,
            _ => return None,
        })
    }

    async fn set_baud(&self, new: u32) -> u8 {
        let is_possible = !self.plan.is_networked && BAUD_RATES.contains(&new);
        if is_possible {
            self.change(|settings| settings.baud = Changed::new(self.plan.baud, new)).await;
        }
        if new == self.baud() { OK } else { NOT_SUPPORTED }
    }

    async fn parameter(&self, id: u8, new: Option<Vec<u8>>) -> Reply {
        let is_write = new.is_some();
        let (status, value) = match (id, new) {
            (SERIAL_PARAMETER, None) => (OK, Some(self.serial())),
            (KEY_PARAMETER, None) => (OK, Some(self.settings().key.unwrap_or_default())),
            (SERIAL_PARAMETER | KEY_PARAMETER, Some(new)) if new.is_empty() => (TOO_SHORT, None),
            (SERIAL_PARAMETER | KEY_PARAMETER, new) => {
                self.change(|it| {
                    *if id == KEY_PARAMETER { &mut it.key } else { &mut it.serial } = new
                })
                .await;
                (OK, None)
            }
            _ => (NOT_SUPPORTED, None),
        };
        Reply::Parameter { is_write, id, status, value }
    }

    fn table(&self) -> Vec<TableEntry> {
        let entry = |signal: &Declared| {
            let decimals = signal.precision.filter(|_| signal.kind == Some(SignalType::Float));
            let type_code = self.plan.settings.codes.code_of(signal.kind?);
            Some(TableEntry { id: signal.id, type_code, precision: decimals.unwrap_or(0) })
        };
        self.plan.settings.signals.iter().filter_map(entry).collect()
    }

    fn serial(&self) -> Vec<u8> {
        self.settings().serial.unwrap_or_else(|| self.device.name().as_bytes().to_vec())
    }

    fn settings(&self) -> ModuleSettings {
        self.state.lock().memory.settings.clone()
    }

    /// Says whether anything has changed.
    async fn change(&self, change: impl FnOnce(&mut ModuleSettings)) -> bool {
        let Some(saved) = self.remember(|memory| change(&mut memory.settings)) else {
            return false;
        };
        let _ = timeout(DISK_TIMEOUT, saved).await;
        true
    }
}
