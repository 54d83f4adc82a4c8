//! Describes the fields of requests and replies, which are the same in both forms.

use bus2mqtt_codec::Explanation;

use crate::message::{Property, Refusal, Reply, Request, Value, on_off};

/// The name of a request, such as `set relays`.
pub(crate) fn request_name(request: &Request) -> String {
    match request {
        Request::Get(property) => format!("get {}", property_name(*property)),
        Request::Set(value) => format!("set {}", property_name(value.property())),
        Request::Reboot => "reboot".to_owned(),
    }
}

fn property_name(property: Property) -> &'static str {
    match property {
        Property::Relays => "relays",
        Property::Network => "network",
        Property::Name => "name",
        Property::Version => "version",
        Property::Dhcp => "DHCP",
        Property::Baud => "baud rate",
        Property::Address(_) => "address",
    }
}

pub(crate) fn add_request_fields(line: Explanation, request: &Request) -> Explanation {
    match request {
        Request::Set(Value::Address(_, address)) => line.number("new_address", *address),
        Request::Set(value) => add_value_fields(line, value),
        Request::Get(_) | Request::Reboot => line,
    }
}

pub(crate) fn add_reply_fields(line: Explanation, reply: &Reply) -> Explanation {
    match reply {
        Reply::Done => line.text("result", "ok"),
        Reply::Refused(Refusal::Error) => line.text("result", "error"),
        Reply::Refused(Refusal::Unsupported) => line.text("result", "unsupported"),
        Reply::Value(value) => add_value_fields(line, value),
    }
}

fn add_value_fields(mut line: Explanation, value: &Value) -> Explanation {
    match value {
        Value::Relays(relays) => {
            for (relay, on) in relays.iter() {
                line = line.text(format!("relay_{}", relay.number()), on_off(on));
            }
            line
        }
        Value::Network(network) => line
            .text("ip_address", network.ip_address)
            .text("gateway", network.gateway)
            .text("netmask", network.netmask)
            .number("port", network.port),
        Value::Name(name) => line.text("name", name),
        Value::Version(version) => line.text("version", version),
        Value::Dhcp(on) => line.text("dhcp", on_off(*on)),
        Value::Baud(baud) => line.number("baud", *baud),
        Value::Address(_, address) => line.number("address", *address),
    }
}
