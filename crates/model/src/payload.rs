//! From what a user typed to a checked command.

use serde_json::Map;

use crate::{
    Command, Entity, Failure, Json, Kind, Number, Origin, Range, Request, RequestedValue, Value,
    parse_duration,
};

/// The largest command payload or request body, firmware aside.
pub const MAX_PAYLOAD_BYTES: usize = 16 * 1024;
const MAX_ID_BYTES: usize = 256;

impl Request {
    /// A command for an entity: a bare value, or `{"value": …, "for": …, "id": …}`.
    pub fn set_from_payload(device: &str, entity: &str, payload: &[u8], origin: Origin) -> Self {
        let mut id = None;
        let command = text_of(payload).and_then(|text| {
            if !text.trim_start().starts_with('{') {
                return Ok(Command::set(RequestedValue::Typed(text.to_owned())));
            }
            let mut fields = object_of(text, &mut id)?;
            let value = match fields.shift_remove("value") {
                Some(Json::String(text)) => RequestedValue::Typed(text),
                Some(plain @ (Json::Bool(_) | Json::Number(_))) => {
                    RequestedValue::Typed(plain.to_string())
                }
                Some(_) => {
                    return Err(Failure::invalid("\"value\" is text, a number or a boolean"));
                }
                None => RequestedValue::Missing,
            };
            let duration = fields.shift_remove("for").map(|duration| {
                let text = duration.as_str().map_or_else(|| duration.to_string(), str::to_owned);
                parse_duration(&text).map_err(|error| Failure::invalid(format!("\"for\": {error}")))
            });
            if let Some(key) = fields.keys().next() {
                let key = quote(key);
                return Err(Failure::invalid(format!("{key} is none of value, for and id")));
            }
            Ok(Command::Set { value, duration: duration.transpose()? })
        });
        // Anything presses a button, so a bad payload is judged only once the entity is known.
        let command =
            command.unwrap_or_else(|failure| Command::set(RequestedValue::Unreadable(failure)));
        Self { id, ..Self::new(device, entity, command, origin) }
    }

    /// A call of an action: a JSON object of arguments, or nothing.
    pub fn call_from_payload(device: &str, action: &str, payload: &[u8], origin: Origin) -> Self {
        let mut id = None;
        let arguments = text_of(payload).and_then(|text| match text.trim() {
            "" => Ok(Map::new()),
            text => object_of(text, &mut id),
        });
        let command = arguments.map_or_else(Command::Unreadable, Command::call);
        Self { id, ..Self::new(device, action, command, origin) }
    }
}

fn text_of(payload: &[u8]) -> Result<&str, Failure> {
    if payload.len() > MAX_PAYLOAD_BYTES {
        return Err(Failure::invalid(format!("the payload is over {MAX_PAYLOAD_BYTES} bytes")));
    }
    let text = str::from_utf8(payload).map_err(|_| Failure::invalid("the payload is not UTF-8"))?;
    Ok(text.trim_start_matches('\u{feff}'))
}

fn object_of(text: &str, id: &mut Option<Json>) -> Result<Map<String, Json>, Failure> {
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

/// A user's text for a message: short, quoted and escaped.
pub(crate) fn quote(text: &str) -> String {
    let short: String = text.chars().take(40).collect();
    format!("{short:?}{}", if short.len() < text.len() { "…" } else { "" })
}

/// Reads `ON`, `true`, `1` or `yes` and their opposites, in any case.
pub fn parse_bool(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "on" | "true" | "1" | "yes" => Some(true),
        "off" | "false" | "0" | "no" => Some(false),
        _ => None,
    }
}

pub(crate) fn pick_option<'a>(options: &'a [String], text: &str) -> Result<&'a str, String> {
    let exact = options.iter().find(|option| *option == text);
    let loose = || options.iter().find(|option| option.eq_ignore_ascii_case(text.trim()));
    let wrong = || format!("{} is none of {}", quote(text), options.join(", "));
    exact.or_else(loose).map(String::as_str).ok_or_else(wrong)
}

impl Entity {
    /// The value that typed text means for this entity, or why it means none.
    pub fn accept(&self, text: &str) -> Result<Value, String> {
        let neither = || format!("{} is neither ON nor OFF", quote(text));
        match &self.kind {
            Kind::Button => Ok(Value::ON),
            Kind::Binary | Kind::Light { .. } | Kind::Scene => {
                parse_bool(text).map(Value::Bool).ok_or_else(neither)
            }
            Kind::Number(range) => accept_number(text.trim(), range).map(Value::Number),
            Kind::Choice(options) => pick_option(options, text).map(Value::from),
            Kind::Text { max_len } if text.len() > *max_len => {
                Err(format!("the text has {} bytes; at most {max_len} fit", text.len()))
            }
            Kind::Text { .. } if text.contains(char::is_control) => {
                Err("the text has a control character".to_owned())
            }
            Kind::Text { .. } => Ok(text.into()),
        }
    }
}

fn accept_number(text: &str, range: &Range) -> Result<Number, String> {
    let Some(number) = Number::parse(text) else {
        let hint = if text.contains(',') { "; write decimals with a point" } else { "" };
        return Err(format!("{} is not a number{hint}", quote(text)));
    };
    let value = number.as_f64();
    if !(range.min..=range.max).contains(&value) {
        let (min, max) = (Value::from(range.min), Value::from(range.max));
        return Err(format!("{number} is outside {min} to {max}"));
    }
    // Counting from 0 where that is the same keeps a far-away minimum from eating the precision.
    let is_whole = |steps: f64| (steps - steps.round()).abs() <= 1e-6 + steps.abs() * 1e-15;
    let origin = if is_whole(range.min / range.step) { 0.0 } else { range.min };
    if range.step > 0.0 && !is_whole((value - origin) / range.step) {
        return Err(format!("{number} falls between the steps of {}", range.step));
    }
    Ok(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_held_to_its_range_and_step() {
        let target = Entity::number("target", -3276.8, 3276.7, 0.1);
        assert_eq!(target.accept(" 21.3\n"), Ok(Value::from(21.3)));
        assert_eq!(target.accept("21.35").unwrap_err(), "21.35 falls between the steps of 0.1");
        assert_eq!(target.accept("4000").unwrap_err(), "4000 is outside -3276.8 to 3276.7");
        assert!(target.accept("21,3").unwrap_err().contains("with a point"));
        assert!(target.accept("NaN").is_err());
    }

    #[test]
    fn a_fraction_is_refused_however_wide_the_range() {
        let counter = Entity::number("counter", i64::MIN as f64, i64::MAX as f64, 1.0);
        assert!(counter.accept("1.5").is_err());
        assert_eq!(counter.accept("9007199254740993"), Ok(Value::from(9_007_199_254_740_993i64)));
    }

    #[test]
    fn switches_and_choices_take_any_case() {
        assert_eq!(Entity::switch("relay").accept("oN"), Ok(Value::ON));
        assert_eq!(Entity::choice("mode", ["eco", "Boost"]).accept("boost"), Ok("Boost".into()));
    }
}
