//! Reads and writes the data field of each command. Numbers are big-endian.

use bus2mqtt_codec::Fault;
use bytes::BufMut;

use super::command::Command;
use crate::message::{AddressKey, Network, Property, Refusal, Reply, Request, Value};
use crate::relays::{Relay, Relays};
use crate::validate::Invalid;

// The one data byte of a reply that has no value.
const SUCCESS: u8 = 0x00;
const FAILURE: u8 = 0x01;

pub(super) fn read_request(command: Command, data: &[u8]) -> Result<Request, Fault> {
    let request = match (command, data) {
        (Command::GetRelays, _) => Request::Get(Property::Relays),
        (Command::GetNetwork, _) => Request::Get(Property::Network),
        (Command::GetName, _) => Request::Get(Property::Name),
        (Command::GetVersion, _) => Request::Get(Property::Version),
        (Command::GetDhcp, _) => Request::Get(Property::Dhcp),
        (Command::Reboot, _) => Request::Reboot,
        (Command::SetRelay, &[number, on]) => {
            let relay = Relay::new(number).ok_or(Fault::Malformed("the relay is not 1 to 8"))?;
            Request::Set(Value::Relays(Relays::only(relay, read_flag(on)?)))
        }
        (Command::SetNetwork, _) => Request::Set(read_network(data)?),
        (Command::SetName, _) => Request::Set(Value::Name(read_text(data))),
        (Command::SetBaud, &[a, b, c, d]) => {
            Request::Set(Value::Baud(u32::from_be_bytes([a, b, c, d])))
        }
        (Command::SetAddress, &[address]) => {
            Request::Set(Value::Address(AddressKey::default(), address))
        }
        (Command::SetDhcp, &[on]) => Request::Set(Value::Dhcp(read_flag(on)?)),
        _ => return Err(Fault::Malformed("the data does not fit the command")),
    };
    Ok(request)
}

pub(super) fn read_reply(command: Command, data: &[u8]) -> Result<Reply, Fault> {
    let reply = match (command, data) {
        // For these two, a 01 is a value and not a failure.
        (Command::GetRelays, &[bits]) => Reply::Value(Value::Relays(Relays::from_bits(bits))),
        (Command::GetDhcp, &[on]) => Reply::Value(Value::Dhcp(read_flag(on)?)),
        (_, [FAILURE]) => Reply::Refused(Refusal::Error),
        (Command::GetNetwork, _) => Reply::Value(read_network(data)?),
        (Command::GetName, _) => Reply::Value(Value::Name(read_text(data))),
        (Command::GetVersion, _) => Reply::Value(Value::Version(read_text(data))),
        (_, [SUCCESS]) => Reply::Done,
        _ => return Err(Fault::Malformed("the result is neither 0 nor 1")),
    };
    Ok(reply)
}

/// The data of a request. It fails for a value that must not be sent.
pub(super) fn request_data(request: &Request) -> Result<Vec<u8>, Invalid> {
    let Request::Set(value) = request else { return Ok(Vec::new()) };
    value.check()?;
    let Value::Relays(relays) = value else { return value_data(value) };
    // A request switches one relay, by its number. Only a reply has the status byte.
    let states: Vec<(Relay, bool)> = relays.iter().collect();
    match states[..] {
        [(relay, on)] => Ok(vec![relay.number(), on.into()]),
        _ => Err(Invalid::NoSuchMessage),
    }
}

pub(super) fn reply_data(reply: &Reply) -> Result<Vec<u8>, Invalid> {
    match reply {
        Reply::Done => Ok(vec![SUCCESS]),
        Reply::Refused(_) => Ok(vec![FAILURE]),
        Reply::Value(value) => value_data(value),
    }
}

fn value_data(value: &Value) -> Result<Vec<u8>, Invalid> {
    let mut data = Vec::new();
    match value {
        Value::Relays(relays) => data.put_u8(relays.bits().ok_or(Invalid::NoSuchMessage)?),
        Value::Network(network) => {
            data.put_slice(&network.ip_address.octets());
            data.put_slice(&network.gateway.octets());
            data.put_slice(&network.netmask.octets());
            data.put_u16(network.port);
        }
        Value::Name(text) | Value::Version(text) => {
            data.put_slice(text.as_bytes());
            data.put_u8(0);
        }
        Value::Dhcp(on) => data.put_u8((*on).into()),
        Value::Baud(baud) => data.put_u32(*baud),
        Value::Address(_, address) => data.put_u8(*address),
    }
    Ok(data)
}

fn read_flag(byte: u8) -> Result<bool, Fault> {
    match byte {
        0 => Ok(false),
        1 => Ok(true),
        _ => Err(Fault::Malformed("the value is neither 0 nor 1")),
    }
}

fn read_network(data: &[u8]) -> Result<Value, Fault> {
    let (&[ip_address, gateway, netmask], &[high, low]) = data.as_chunks::<4>() else {
        return Err(Fault::Malformed("the network settings are not 14 bytes"));
    };
    Ok(Value::Network(Network {
        ip_address: ip_address.into(),
        gateway: gateway.into(),
        netmask: netmask.into(),
        port: u16::from_be_bytes([high, low]),
    }))
}

/// Reads text up to the first NUL, if there is one.
fn read_text(data: &[u8]) -> String {
    let len = data.iter().position(|byte| *byte == 0).unwrap_or(data.len());
    String::from_utf8_lossy(&data[..len]).into_owned()
}
