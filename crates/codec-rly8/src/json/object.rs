//! Converts between messages and JSON objects.
//!
//! | Message | Example |
//! |---|---|
//! | read a property | `{"get":"name"}` |
//! | set a property, or the reply to a read | `{"name":"Pumps"}`, `{"relay1":"on"}` |
//! | reboot | `{"reboot":"1"}` |
//! | any other reply | `{"resp":"ok"}` |

use std::str::FromStr;

use serde_json::Value as Json;

use crate::message::{AddressKey, Network, Property, Refusal, Reply, Request, Value, on_off};
use crate::relays::{Relay, Relays};
use crate::validate::Invalid;

pub(super) type Object = serde_json::Map<String, Json>;

/// If an object has the keys of several properties, the first in this list counts.
const PROPERTIES: [Property; 8] = [
    Property::Relays,
    Property::Network,
    Property::Name,
    Property::Version,
    Property::Dhcp,
    Property::Baud,
    Property::Address(AddressKey::Short),
    Property::Address(AddressKey::Long),
];

/// A property's name after `get`. For a property with a single value, it is also that value's key.
fn key_of(property: Property) -> &'static str {
    match property {
        Property::Relays => "relayStatus",
        Property::Network => "netconfig",
        Property::Name => "name",
        Property::Version => "version",
        Property::Dhcp => "dhcp",
        Property::Baud => "baudrate",
        Property::Address(AddressKey::Short) => "485addr",
        Property::Address(AddressKey::Long) => "RS485addr",
    }
}

/// The request in an object, or the refusal with which a board would answer it.
pub(super) fn read_request(object: &Object) -> Result<Request, Refusal> {
    if let Some(asked) = object.get("get") {
        let property = PROPERTIES.into_iter().find(|property| asked == key_of(*property));
        return property.map(Request::Get).ok_or(Refusal::Unsupported);
    }
    if object.contains_key("reboot") {
        return Ok(Request::Reboot);
    }
    match read_value(object)? {
        Value::Version(_) => Err(Refusal::Unsupported),
        value => Ok(Request::Set(value)),
    }
}

/// The reply in an object, if it is one.
pub(super) fn read_reply(object: &Object) -> Option<Reply> {
    if let Ok(value) = read_value(object) {
        return Some(Reply::Value(value));
    }
    match read_word(object.get("resp")?)?.as_str() {
        "ok" => Some(Reply::Done),
        "error" => Some(Reply::Refused(Refusal::Error)),
        "unsupported" => Some(Reply::Refused(Refusal::Unsupported)),
        _ => None,
    }
}

/// The value in an object. It is `Unsupported` if no key is known, and an `Error` if it is invalid.
fn read_value(object: &Object) -> Result<Value, Refusal> {
    let property = PROPERTIES.into_iter().find(|property| has_property(object, *property));
    let property = property.ok_or(Refusal::Unsupported)?;
    read_property(object, property).ok_or(Refusal::Error)
}

fn has_property(object: &Object, property: Property) -> bool {
    match property {
        Property::Relays => object.keys().any(|key| key.starts_with("relay")),
        Property::Network => object.contains_key("ipaddr"),
        _ => object.contains_key(key_of(property)),
    }
}

fn read_property(object: &Object, property: Property) -> Option<Value> {
    let field = object.get(key_of(property));
    let value = match property {
        Property::Relays => Value::Relays(read_relays(object)?),
        Property::Network => Value::Network(read_network(object)?),
        Property::Name => Value::Name(field?.as_str()?.to_owned()),
        Property::Version => Value::Version(field?.as_str()?.to_owned()),
        Property::Dhcp => Value::Dhcp(read_on_off(field?)?),
        Property::Baud => Value::Baud(parse_field(field?)?),
        Property::Address(key) => Value::Address(key, parse_field(field?)?),
    };
    Some(value)
}

/// Reads the keys `relay1` to `relay8`, of which any may be missing.
fn read_relays(object: &Object) -> Option<Relays> {
    let mut relays = Relays::default();
    for (key, state) in object {
        let Some(number) = key.strip_prefix("relay") else { continue };
        let relay = Relay::new(number.parse().ok()?)?;
        relays = relays.with(Relays::only(relay, read_on_off(state)?));
    }
    Some(relays)
}

fn read_network(object: &Object) -> Option<Network> {
    Some(Network {
        ip_address: parse_field(object.get("ipaddr")?)?,
        gateway: parse_field(object.get("gateway")?)?,
        netmask: parse_field(object.get("netmask")?)?,
        port: parse_field(object.get("port")?)?,
    })
}

fn read_on_off(field: &Json) -> Option<bool> {
    match read_word(field)?.as_str() {
        "on" => Some(true),
        "off" => Some(false),
        _ => None,
    }
}

/// A string field, trimmed and in lower case.
fn read_word(field: &Json) -> Option<String> {
    Some(field.as_str()?.trim().to_ascii_lowercase())
}

/// Parses a number or an IP address. A number need not be in quotes.
fn parse_field<T: FromStr>(field: &Json) -> Option<T> {
    match field {
        Json::String(text) => text.trim().parse().ok(),
        other => other.to_string().parse().ok(),
    }
}

/// The object for a request. It fails for a value that must not be sent.
pub(super) fn request_object(request: &Request) -> Result<Object, Invalid> {
    match request {
        Request::Get(property) => Ok(single_field("get", key_of(*property))),
        Request::Set(value) => {
            value.check()?;
            Ok(value_object(value))
        }
        Request::Reboot => Ok(single_field("reboot", "1")),
    }
}

pub(super) fn reply_object(reply: &Reply) -> Object {
    match reply {
        Reply::Done => single_field("resp", "ok"),
        Reply::Refused(Refusal::Error) => single_field("resp", "error"),
        Reply::Refused(Refusal::Unsupported) => single_field("resp", "unsupported"),
        Reply::Value(value) => value_object(value),
    }
}

fn value_object(value: &Value) -> Object {
    let key = key_of(value.property());
    let mut object = Object::new();
    match value {
        Value::Relays(relays) => {
            for (relay, on) in relays.iter() {
                insert(&mut object, &format!("relay{}", relay.number()), on_off(on));
            }
        }
        Value::Network(network) => {
            insert(&mut object, "ipaddr", network.ip_address);
            insert(&mut object, "gateway", network.gateway);
            insert(&mut object, "netmask", network.netmask);
            insert(&mut object, "port", network.port);
        }
        Value::Name(text) | Value::Version(text) => insert(&mut object, key, text),
        Value::Dhcp(on) => insert(&mut object, key, on_off(*on)),
        Value::Baud(baud) => insert(&mut object, key, baud),
        Value::Address(_, address) => insert(&mut object, key, address),
    }
    object
}

fn single_field(key: &str, value: &str) -> Object {
    let mut object = Object::new();
    insert(&mut object, key, value);
    object
}

/// Adds a field. The board takes every value as a string.
fn insert(object: &mut Object, key: &str, value: impl ToString) {
    object.insert(key.to_owned(), Json::String(value.to_string()));
}
