//! Frames of both forms in words.

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed, Parser};

use crate::binary::{self, Command, ReplyFrame, RequestFrame};
use crate::{Property, Refusal, Reply, Request, Value, json};

/// Puts binary frames into words.
#[derive(Debug, Default)]
pub struct BinaryExplainer {
    /// The request that awaits its reply. Some replies look like requests.
    open: Option<Command>,
}

/// Puts JSON objects into words.
#[derive(Debug, Default)]
pub struct JsonExplainer {
    /// What was last asked for. A value is a reply after that, and a setting otherwise.
    asked: Option<Property>,
}

impl Explain for BinaryExplainer {
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        let as_request = || {
            binary::Requests.parse(bytes).map(|RequestFrame { address, request }| {
                let named = Explanation::new(request_name(&request)).number("address", address);
                (Command::of(&request), request_fields(named, &request))
            })
        };
        let as_reply = || {
            binary::Replies.parse(bytes).map(|ReplyFrame { address, command, reply }| {
                let named = Explanation::new(format!("{} reply", command_name(command)));
                (None, reply_fields(named.number("address", address), &reply))
            })
        };
        let is_awaited = self.open.is_some_and(|open| bytes.get(4) == Some(&open.code()));
        let scan = match direction {
            Some(Direction::Sent) => as_request(),
            Some(Direction::Received) => as_reply(),
            None if is_awaited => as_reply().or_else(as_request),
            None => as_request().or_else(as_reply),
        };
        scan.map(|(open, explanation)| {
            self.open = open;
            explanation
        })
    }
}

impl Explain for JsonExplainer {
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        let scan = json::parse(bytes).map(|object| {
            let (request, reply) = (json::read_request(&object), json::read_reply(&object));
            let is_reply = match (direction, &reply) {
                (Some(direction), _) => direction == Direction::Received,
                (None, Some(Reply::Value(value))) if request.is_ok() => {
                    self.asked == Some(value.property())
                }
                (None, reply) => reply.is_some(),
            };
            self.asked = if let Ok(Request::Get(asked)) = request { Some(asked) } else { None };
            match (is_reply, request, reply) {
                (true, _, Some(reply)) => Some(reply_fields(Explanation::new("reply"), &reply)),
                (false, Ok(request), _) => {
                    Some(request_fields(Explanation::new(request_name(&request)), &request))
                }
                (false, Err(Refusal::Unsupported), _) => {
                    let keys: Vec<&str> = object.keys().map(String::as_str).collect();
                    Some(Explanation::new("unknown request").text("keys", keys.join(" ")))
                }
                _ => None,
            }
        });
        match scan {
            Parsed::Frame { message: None, .. } => {
                Parsed::Invalid(Fault::Malformed("a key or value is not one that the board has"))
            }
            Parsed::Incomplete => match json::Padding.parse(bytes) {
                Parsed::Frame { len, .. } if len == bytes.len() => {
                    Parsed::Frame { len, message: Explanation::new("padding") }
                }
                _ => Parsed::Incomplete,
            },
            scan => scan.filter_map(|explanation| explanation),
        }
    }
}

fn command_name(command: Command) -> &'static str {
    match command {
        Command::SetRelay => "set relays",
        Command::GetRelays => "get relays",
        Command::SetNetwork => "set network",
        Command::GetNetwork => "get network",
        Command::Reboot => "reboot",
        Command::SetName => "set name",
        Command::GetName => "get name",
        Command::GetVersion => "get version",
        Command::SetBaud => "set baud rate",
        Command::SetAddress => "set address",
        Command::SetDhcp => "set DHCP",
        Command::GetDhcp => "get DHCP",
    }
}

fn request_name(request: &Request) -> &'static str {
    match Command::of(request) {
        Some(command) => command_name(command),
        None if *request == Request::Get(Property::Baud) => "get baud rate",
        None => "get address",
    }
}

fn request_fields(explanation: Explanation, request: &Request) -> Explanation {
    match request {
        Request::Set(Value::Address(_, address)) => explanation.number("new_address", *address),
        Request::Set(value) => value_fields(explanation, value),
        Request::Get(_) | Request::Reboot => explanation,
    }
}

fn reply_fields(explanation: Explanation, reply: &Reply) -> Explanation {
    match reply {
        Reply::Done => explanation.text("result", "ok"),
        Reply::Refused(Refusal::Error) => explanation.text("result", "error"),
        Reply::Refused(Refusal::Unsupported) => explanation.text("result", "unsupported"),
        Reply::Value(value) => value_fields(explanation, value),
    }
}

fn value_fields(explanation: Explanation, value: &Value) -> Explanation {
    match value {
        Value::Relays(relays) => relays.iter().fold(explanation, |explanation, (relay, on)| {
            explanation.text(format!("relay_{}", relay.number()), on_off(on))
        }),
        Value::Network(network) => explanation
            .text("ip_address", network.ip_address)
            .text("gateway", network.gateway)
            .text("netmask", network.netmask)
            .number("port", network.port),
        Value::Name(name) => explanation.text("name", name),
        Value::Version(version) => explanation.text("version", version),
        Value::Dhcp(on) => explanation.text("dhcp", on_off(*on)),
        Value::Baud(baud) => explanation.number("baud", *baud),
        Value::Address(_, address) => explanation.number("address", *address),
    }
}

pub(crate) fn on_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}
