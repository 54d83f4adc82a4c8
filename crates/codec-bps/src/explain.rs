//! Explains frames in words, for `monitor` and `decode`.

use std::net::{Ipv4Addr, Ipv6Addr};

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed, Parser};

use crate::frame::DATA_OFFSET;
use crate::{
    ADDRESS_KINDS, Codec, Command, Frame, InfoItem, KEY_PARAMETER, Message, NETWORK_STATES,
    PAIRING_MEDIA, Reply, Request, Signal, SignalType, SignalValue, TableEntry, TypeCodes,
    Unreadable,
};

/// Explains frames of either side. It tries the library's type codes, and then the document's.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Explainer;

impl Explainer {
    /// Creates an explainer.
    pub fn new() -> Self {
        Self
    }
}

impl Explain for Explainer {
    /// A frame with the key has the bytes `EE` or `EF`, a mode of 0 or 1, and parameter 2. Any two
    /// of the three are enough, since the third may be the byte that was damaged.
    fn may_be_secret(&self, noise: &[u8]) -> bool {
        noise.windows(2).any(|pair| matches!(pair, [0xEE | 0xEF, 0 | 1] | [0 | 1, 2]))
            || noise.windows(3).any(|three| matches!(three, [0xEE | 0xEF, _, 2]))
    }

    fn explain(&mut self, bytes: &[u8], _: Option<Direction>) -> Parsed<Explanation> {
        match Codec.parse(bytes) {
            Parsed::Frame { len, message } => match explain(&message, len) {
                Ok(message) => Parsed::Frame { len, message },
                Err(cause) => Parsed::Invalid(Fault::Malformed(cause)),
            },
            Parsed::Incomplete => Parsed::Incomplete,
            Parsed::Invalid(fault) => Parsed::Invalid(fault),
        }
    }
}

fn explain(frame: &Frame, len: usize) -> Result<Explanation, &'static str> {
    let name = match Command::of(frame.command) {
        None => "unknown command".to_owned(),
        Some(Command::Passthrough) => "passthrough data".to_owned(),
        Some(command) if command.request_word() == frame.command => {
            format!("{} request", command.name())
        }
        Some(command) => format!("{} reply", command.name()),
    };
    let mut out =
        Explanation::new(name).number("from", frame.route.from).number("to", frame.route.to);
    if frame.version != 0 {
        out = out.number("version", frame.version);
    }
    let message = match frame.message(TypeCodes::Library) {
        Ok(message) => Ok(message),
        Err(error) => frame.message(TypeCodes::Document).map_err(|_| error),
    };
    if may_hold_key(frame, &message) {
        // From after the mode and the parameter's number. The checksum is hidden too, since it
        // tells something about the key.
        let secret = DATA_OFFSET + 2..len;
        return Ok(out.number("parameter", KEY_PARAMETER).secret("value", secret));
    }
    Ok(match message {
        Ok(Message::Request(request)) => explain_request(out, &request),
        Ok(Message::Reply(reply)) => explain_reply(out, &reply),
        Ok(Message::DataToModule(data) | Message::DataToHost(data)) => {
            with_content(out.number("length", data.len() as u32), "data", &data)
        }
        Err(Unreadable::UnknownCommand) => {
            out.number("command", frame.command).bytes("data", &frame.data)
        }
        Err(Unreadable::Malformed(cause)) => return Err(cause),
    })
}

/// Whether the frame is about the key, and has a value or is too malformed to tell.
fn may_hold_key(frame: &Frame, message: &Result<Message, Unreadable>) -> bool {
    let is_about_key = Command::of(frame.command) == Some(Command::Parameter)
        && frame.data.get(1) == Some(&KEY_PARAMETER);
    let may_have_value = match message {
        Ok(Message::Request(Request::Parameter { value, .. })) => value.is_some(),
        Ok(Message::Reply(Reply::Parameter { value, .. })) => value.is_some(),
        Ok(_) => false,
        Err(_) => true,
    };
    is_about_key && may_have_value
}

fn explain_request(out: Explanation, request: &Request) -> Explanation {
    let with_address = |out: Explanation, address: Option<u32>| match address {
        Some(address) => out.text("mode", "specified").number("address", address),
        None => out.text("mode", "automatic"),
    };
    match request {
        Request::Ping | Request::Info | Request::SignalTable | Request::NetworkState => out,
        Request::Launch | Request::Reboot | Request::FactoryReset => out,
        Request::Baud(None) | Request::PairingMode(None) | Request::Heartbeat(None) => {
            out.text("operation", "get")
        }
        Request::Baud(Some(rate)) => out.text("operation", "set").quantity("rate", *rate, "baud"),
        Request::PairingMode(Some(mode)) => out.text("operation", "set").number("mode", *mode),
        Request::Heartbeat(Some(seconds)) => {
            out.text("operation", "set").quantity("interval", *seconds, "s")
        }
        Request::Erase { size, address } => {
            with_address(out, *address).quantity("size", *size, "bytes")
        }
        Request::Write { chunk, position, is_addressed } => {
            let out = with_address(out, is_addressed.then_some(*position));
            let out = if *is_addressed { out } else { out.number("offset", *position) };
            out.quantity("size", chunk.len() as u32, "bytes").bytes("data", chunk)
        }
        Request::Verify { size, checksum, address } => with_address(out, *address)
            .quantity("size", *size, "bytes")
            .number("checksum", *checksum),
        Request::SetAddress(address) => out.number("address", *address),
        Request::Report(signals) | Request::Set(signals) => signals.iter().fold(out, with_signal),
        Request::Get(ids) => out.numbers("signals", ids.iter().copied()),
        Request::Pairing(on) => out.text("pairing", if *on { "on" } else { "off" }),
        Request::NetworkAddress(kind) => with_word(out, "kind", *kind, &ADDRESS_KINDS),
        Request::Parameter { id, value: None } => {
            out.text("operation", "get").number("parameter", *id)
        }
        Request::Parameter { id, value: Some(value) } => {
            with_content(out.text("operation", "set").number("parameter", *id), "value", value)
        }
    }
}

fn explain_reply(mut out: Explanation, reply: &Reply) -> Explanation {
    if let Some(status) = reply.status() {
        out = out.number("status", status).text("result", reply.command().status_text(status));
    }
    if let Some(id) = reply.failed_signal() {
        out = out.number("signal", id);
    }
    match reply {
        Reply::Ping(letter) => out.text("class", char::from(*letter)),
        Reply::Info(items) => items.iter().fold(out, with_info_item),
        Reply::Baud { rate: Some(rate), .. } => out.quantity("rate", *rate, "baud"),
        Reply::SignalTable(entries) => {
            entries.iter().fold(out.number("count", entries.len() as u32), with_table_entry)
        }
        Reply::Get(Ok(signals)) => signals.iter().fold(out, with_signal),
        Reply::PairingMode { current: Some((medium, mode)), .. } => {
            with_word(out, "medium", *medium, &PAIRING_MEDIA).number("mode", *mode)
        }
        Reply::NetworkState(state) => with_word(out, "state", *state, &NETWORK_STATES),
        Reply::NetworkAddress(bytes) => out.text("address", address_text(bytes)),
        Reply::Heartbeat(seconds) => out.quantity("interval", *seconds, "s"),
        Reply::Parameter { id, value: None, .. } => out.number("parameter", *id),
        Reply::Parameter { id, value: Some(value), .. } => {
            with_content(out.number("parameter", *id), "value", value)
        }
        _ => out,
    }
}

/// Formats a network address: 4 bytes as IPv4, 16 as IPv6, and any other length like a MAC address.
pub fn address_text(bytes: &[u8]) -> String {
    if let Ok(octets) = <[u8; 4]>::try_from(bytes) {
        Ipv4Addr::from(octets).to_string()
    } else if let Ok(octets) = <[u8; 16]>::try_from(bytes) {
        Ipv6Addr::from(octets).to_string()
    } else {
        bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":")
    }
}

fn with_info_item(out: Explanation, item: &InfoItem) -> Explanation {
    let name = unique_name(&out, item.name());
    out.text(name, item.text())
}

fn with_table_entry(out: Explanation, entry: &TableEntry) -> Explanation {
    let name = unique_name(&out, Signal::default_name(entry.id));
    match TypeCodes::Library.type_of(entry.type_code) {
        Some(SignalType::Float) => {
            out.text(&name, "float").number(name + "_precision", entry.precision)
        }
        Some(kind) => out.text(name, kind.name()),
        None => out.number(name, entry.type_code),
    }
}

fn with_signal(out: Explanation, Signal { id, value }: &Signal) -> Explanation {
    let name = unique_name(&out, Signal::default_name(*id));
    let out = match (value, value.number()) {
        (_, Some(number)) => out.number(&name, number),
        (SignalValue::Float(raw), None) => out.text(&name, format!("no reading ({raw:e})")),
        (_, None) => out.text(&name, value),
    };
    out.text(name + "_type", value.kind().name())
}

/// Adds a code as its word, or as a number if it has none.
fn with_word(out: Explanation, name: &str, code: u8, words: &[&str]) -> Explanation {
    match words.get(usize::from(code)) {
        Some(word) => out.text(name, word),
        None => out.number(name, code),
    }
}

/// Adds the bytes as text if they are printable, and otherwise in hex.
fn with_content(out: Explanation, name: &str, bytes: &[u8]) -> Explanation {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(char::is_control) => out.text(name, text),
        _ => out.bytes(name, bytes),
    }
}

/// Adds a suffix to a field's name if it is taken, as when a list has a signal twice.
fn unique_name(out: &Explanation, name: String) -> String {
    let is_used = out.fields.iter().any(|field| field.name == name);
    if is_used { format!("{name}_{}", out.fields.len()) } else { name }
}
