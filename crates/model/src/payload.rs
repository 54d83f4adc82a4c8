//! Parses the payload of an MQTT message or HTTP request into a command.

use std::time::Duration;

use serde_json::Map;

use crate::text::quote;
use crate::{Command, Failure, Json, Origin, Request, RequestedValue, parse_duration};

/// The largest command payload or request body, firmware aside.
pub const MAX_PAYLOAD_BYTES: usize = 16 * 1024;
const MAX_ID_BYTES: usize = 256;

impl Request {
    /// A command for an entity: a bare value, or `{"value": …, "for": …, "id": …}`.
    pub fn set_from_payload(device: &str, entity: &str, payload: &[u8], origin: Origin) -> Self {
        let mut id = None;
        let command = match parse_set(payload, &mut id) {
            Ok(command) => command,
            // Any payload presses a button, so the failure counts only once the entity is known.
            Err(failure) => Command::set(RequestedValue::Unreadable(failure)),
        };
        Self { id, ..Self::new(device, entity, command, origin) }
    }

    /// A call of an action: a JSON object of arguments, or nothing.
    pub fn call_from_payload(device: &str, action: &str, payload: &[u8], origin: Origin) -> Self {
        let mut id = None;
        let command = parse_call(payload, &mut id).unwrap_or_else(Command::Unreadable);
        Self { id, ..Self::new(device, action, command, origin) }
    }
}

fn parse_set(payload: &[u8], id: &mut Option<Json>) -> Result<Command, Failure> {
    let text = decode_text(payload)?;
    if !text.trim_start().starts_with('{') {
        return Ok(Command::set(RequestedValue::Typed(text.to_owned())));
    }
    let mut fields = parse_object(text, id)?;
    let value = match fields.shift_remove("value") {
        Some(Json::String(text)) => RequestedValue::Typed(text),
        Some(plain @ (Json::Bool(_) | Json::Number(_))) => RequestedValue::Typed(plain.to_string()),
        Some(_) => return Err(Failure::invalid("\"value\" is text, a number or a boolean")),
        None => RequestedValue::Missing,
    };
    let duration = fields.shift_remove("for");
    if let Some(extra) = fields.keys().next() {
        return Err(Failure::invalid(format!("{} is none of value, for and id", quote(extra))));
    }
    let duration = duration.map(parse_for).transpose()?;
    Ok(Command::Set { value, duration })
}

fn parse_for(given: Json) -> Result<Duration, Failure> {
    let text = match given {
        Json::String(text) => text,
        other => other.to_string(),
    };
    parse_duration(&text).map_err(|error| Failure::invalid(format!("\"for\": {error}")))
}

fn parse_call(payload: &[u8], id: &mut Option<Json>) -> Result<Command, Failure> {
    let arguments = match decode_text(payload)?.trim() {
        "" => Map::new(),
        text => parse_object(text, id)?,
    };
    Ok(Command::call(arguments))
}

/// The payload as text, without a byte order mark.
fn decode_text(payload: &[u8]) -> Result<&str, Failure> {
    if payload.len() > MAX_PAYLOAD_BYTES {
        return Err(Failure::invalid(format!("the payload is over {MAX_PAYLOAD_BYTES} bytes")));
    }
    let text = str::from_utf8(payload).map_err(|_| Failure::invalid("the payload is not UTF-8"))?;
    Ok(text.trim_start_matches('\u{feff}'))
}

/// Moves the field `id` into `id`, so that the result repeats it even if the command is wrong.
fn parse_object(text: &str, id: &mut Option<Json>) -> Result<Map<String, Json>, Failure> {
    let mut fields = match serde_json::from_str(text) {
        Ok(Json::Object(fields)) => fields,
        Ok(_) => return Err(Failure::invalid("the payload is not a JSON object")),
        Err(error) => return Err(Failure::invalid(format!("the payload is not JSON: {error}"))),
    };
    let given = fields.shift_remove("id");
    if given.as_ref().is_some_and(|id| id.to_string().len() > MAX_ID_BYTES) {
        return Err(Failure::invalid(format!("\"id\" is over {MAX_ID_BYTES} bytes")));
    }
    *id = given;
    Ok(fields)
}
