//! Answers the appliance's requests as a class C module would.

use bus2mqtt_bus::Listener;
use bus2mqtt_codec_bps::{
    Class, Codec, Command, Frame, HOST, InfoItem, KEY_PARAMETER, LAST_ADDRESS, Message, Reply,
    Request, SERIAL_PARAMETER, SignalError, SignalType, TableEntry,
};
use bus2mqtt_model::{Json, wait_for_disk};

use super::device::Appliance;
use super::state::{BAUD_RATES, ModuleSettings, Override};
use crate::bps::exchange::Incoming;
use crate::bps::payload;

// The statuses in our replies.
const OK: u8 = 0;
const NOT_SUPPORTED: u8 = 1;
const TOO_SHORT: u8 = 2;
const FAILED: u8 = 0xFF;

// The network states that we report.
const CONNECTED: u8 = 0;
const DISCONNECTED: u8 = 2;

/// The kind of network that we claim to be on.
const WIFI: u8 = 0;
const DEFAULT_HEARTBEAT_SECONDS: u16 = 60;

/// Handles the frames that the appliance sends by itself. Never returns.
pub(super) async fn run(appliance: &Appliance, mut listener: Listener<Codec>) {
    loop {
        let frame = listener.next().await;
        if frame.route.from != HOST {
            continue;
        }
        let address = appliance.address();
        if frame.route.to == address {
            handle(appliance, &frame).await;
        } else {
            appliance.remote().warn(&format!(
                "the appliance sends to the address {}, but the gateway has {address}; check the \
                 setting address",
                frame.route.to
            ));
        }
    }
}

async fn handle(appliance: &Appliance, frame: &Frame) {
    // The request may change the address or the baud rate. Its reply still uses the old ones.
    let remote = appliance.background_remote();
    let old_baud = appliance.baud();
    let reply = match remote.receive(frame) {
        Incoming::Valid(Message::Request(request)) => reply_to(appliance, request).await,
        Incoming::Valid(Message::DataToModule(data)) => {
            appliance.handle.transient_event("data", payload::to_json(&data));
            None
        }
        Incoming::Valid(_) => None,
        Incoming::Malformed(reply) => reply_to_malformed(appliance, frame, reply),
    };
    appliance.mark_heard();
    if let Some(reply) = reply {
        // The bus itself reports a lost port.
        let _ = remote.answer(reply).await;
    }
    appliance.follow_baud_from(old_baud);
}

/// Adds the present setting to the codec's error reply, where the document's layout has it.
fn reply_to_malformed(appliance: &Appliance, frame: &Frame, error: Option<Reply>) -> Option<Reply> {
    match error {
        Some(Reply::Baud { status, .. }) => {
            Some(Reply::Baud { status, rate: Some(appliance.baud()) })
        }
        Some(Reply::PairingMode { status, .. }) => {
            let mode = settings(appliance).pairing_mode;
            Some(Reply::PairingMode { status, current: Some((WIFI, mode)) })
        }
        // This reply has no status. An unchanged interval says that the request was not taken.
        None if frame.command == Command::Heartbeat.request_word() => Some(heartbeat(appliance)),
        _ => error,
    }
}

async fn reply_to(appliance: &Appliance, request: Request) -> Option<Reply> {
    Some(match request {
        Request::Ping => Reply::Ping(Class::C.letter()),
        Request::Info => Reply::Info(vec![
            InfoItem { kind: InfoItem::SERIAL, value: serial(appliance) },
            InfoItem { kind: InfoItem::HARDWARE, value: "bus2mqtt".into() },
            InfoItem { kind: InfoItem::FIRMWARE, value: env!("CARGO_PKG_VERSION").into() },
        ]),
        Request::Baud(new) => baud(appliance, new.unwrap_or(appliance.baud())).await,
        Request::Launch => Reply::Launch(NOT_SUPPORTED),
        Request::Erase { .. } => Reply::Erase(NOT_SUPPORTED),
        Request::Write { .. } => Reply::Write(NOT_SUPPORTED),
        Request::Verify { .. } => Reply::Verify(NOT_SUPPORTED),
        Request::Reboot => Reply::Reboot(OK),
        Request::FactoryReset => {
            if settings(appliance) != ModuleSettings::default() {
                store(appliance, |settings| *settings = ModuleSettings::default()).await;
                appliance.handle.event("factory_reset", Json::Null);
            }
            Reply::FactoryReset(OK)
        }
        Request::SetAddress(new @ 1..=LAST_ADDRESS) => {
            let address = Override::new(appliance.settings.address, new);
            store(appliance, |settings| settings.address = address).await;
            Reply::SetAddress(OK)
        }
        Request::SetAddress(_) => Reply::SetAddress(FAILED),
        Request::SignalTable => Reply::SignalTable(signal_table(appliance)),
        Request::Report(signals) => Reply::Report(appliance.publish(&signals)),
        Request::Set(_) => Reply::Set(Err(SignalError::INVALID_OPERATION)),
        Request::Get(_) => Reply::Get(Err(SignalError::INVALID_OPERATION)),
        Request::Pairing(_) => Reply::Pairing(OK),
        Request::PairingMode(new) => {
            if let Some(mode @ 0..=1) = new {
                store(appliance, |settings| settings.pairing_mode = mode).await;
            }
            let mode = settings(appliance).pairing_mode;
            let status = if new.is_none_or(|new| new == mode) { OK } else { NOT_SUPPORTED };
            Reply::PairingMode { status, current: Some((WIFI, mode)) }
        }
        Request::NetworkState => {
            let has_broker = appliance.handle.hub().broker().borrow().connected;
            Reply::NetworkState(if has_broker { CONNECTED } else { DISCONNECTED })
        }
        // Placeholders for MAC, IPv4 and IPv6. The gateway's own are of no use to the appliance.
        Request::NetworkAddress(kind) => Reply::NetworkAddress(match kind {
            0 => vec![0x02, 0, 0, 0, 0, appliance.address()],
            1 => vec![0; 4],
            2 => vec![0; 16],
            _ => Vec::new(),
        }),
        Request::Heartbeat(new) => {
            if new.is_some() {
                store(appliance, |settings| settings.heartbeat = new).await;
            }
            heartbeat(appliance)
        }
        Request::Parameter { id, value: None } => read_parameter(appliance, id),
        Request::Parameter { id, value: Some(value) } => {
            let status = write_parameter(appliance, id, value).await;
            Reply::Parameter { is_write: true, id, status, value: None }
        }
        _ => return None,
    })
}

async fn baud(appliance: &Appliance, wanted: u32) -> Reply {
    let bus = appliance.bus_settings;
    if !bus.is_networked && BAUD_RATES.contains(&wanted) {
        store(appliance, |settings| settings.baud = Override::new(bus.baud, wanted)).await;
    }
    let rate = appliance.baud();
    Reply::Baud { status: if rate == wanted { OK } else { NOT_SUPPORTED }, rate: Some(rate) }
}

fn heartbeat(appliance: &Appliance) -> Reply {
    Reply::Heartbeat(settings(appliance).heartbeat.unwrap_or(DEFAULT_HEARTBEAT_SECONDS))
}

fn read_parameter(appliance: &Appliance, id: u8) -> Reply {
    let value = match id {
        SERIAL_PARAMETER => Some(serial(appliance)),
        KEY_PARAMETER => Some(settings(appliance).key.unwrap_or_default()),
        _ => None,
    };
    let status = if value.is_some() { OK } else { NOT_SUPPORTED };
    Reply::Parameter { is_write: false, id, status, value }
}

/// Returns the status.
async fn write_parameter(appliance: &Appliance, id: u8, value: Vec<u8>) -> u8 {
    match id {
        SERIAL_PARAMETER | KEY_PARAMETER if value.is_empty() => return TOO_SHORT,
        SERIAL_PARAMETER => store(appliance, |settings| settings.serial = Some(value)).await,
        KEY_PARAMETER => store(appliance, |settings| settings.key = Some(value)).await,
        _ => return NOT_SUPPORTED,
    }
    OK
}

/// The configured signals, as a module lists them.
fn signal_table(appliance: &Appliance) -> Vec<TableEntry> {
    let mut table = Vec::new();
    for signal in appliance.settings.typed_signals() {
        let precision = signal.settings.precision.filter(|_| signal.kind == SignalType::Float);
        let type_code = appliance.settings.codes.code_of(signal.kind);
        table.push(TableEntry { id: signal.id(), type_code, precision: precision.unwrap_or(0) });
    }
    table
}

/// Our serial number, which is the device's name until the appliance sets one.
fn serial(appliance: &Appliance) -> Vec<u8> {
    settings(appliance).serial.unwrap_or_else(|| appliance.handle.name().as_bytes().to_vec())
}

fn settings(appliance: &Appliance) -> ModuleSettings {
    appliance.state.lock().record.settings.clone()
}

/// Edits the module's settings and waits for the disk, so that our reply follows the save.
async fn store(appliance: &Appliance, edit: impl FnOnce(&mut ModuleSettings)) {
    if let Some(saving) = appliance.update_record(|record| edit(&mut record.settings)) {
        let _ = wait_for_disk(saving).await;
    }
}
