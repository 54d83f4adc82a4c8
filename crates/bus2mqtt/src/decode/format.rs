//! Formats a [`Segment`] as one line of text or JSON.

use bus2mqtt_codec::{Explanation, FieldValue, Hex};
use serde_json::{Map, Value, json};

use super::framer::Segment;

/// How many invalid bytes a line of text shows.
const MAX_BYTES_SHOWN: usize = 48;

pub(super) fn as_text(segment: &Segment) -> String {
    let Segment { line, bytes, meaning } = segment;
    match meaning {
        Ok(explanation) => explanation.to_string(),
        Err(cause) if bytes.is_empty() => format!("line {line}: {cause}"),
        Err(cause) if bytes.len() <= MAX_BYTES_SHOWN => {
            format!("line {line}: {cause} [{}]", Hex(bytes))
        }
        Err(cause) => {
            let shown = Hex(&bytes[..MAX_BYTES_SHOWN]);
            format!("line {line}: {cause} [{shown} …, {} bytes]", bytes.len())
        }
    }
}

pub(super) fn as_json(segment: &Segment) -> Value {
    let Segment { line, bytes, meaning } = segment;
    let hex = Hex(bytes).to_string();
    let Explanation { name, fields, secret, .. } = match meaning {
        Ok(explanation) => explanation,
        Err(cause) => return json!({ "line": line, "ok": false, "hex": hex, "error": cause }),
    };
    let mut values = Map::new();
    let mut units = Map::new();
    for field in fields {
        values.insert(field.name.clone(), field_to_json(&field.value));
        if let Some(unit) = field.unit {
            units.insert(field.name.clone(), unit.into());
        }
    }
    let hex = if secret.is_some() { None } else { Some(hex) };
    json!({ "line": line, "ok": true, "hex": hex, "name": name, "fields": values, "units": units })
}

fn field_to_json(value: &FieldValue) -> Value {
    match value {
        FieldValue::Number(number) => number_to_json(*number),
        FieldValue::Numbers(numbers) => numbers.iter().copied().map(number_to_json).collect(),
        FieldValue::Text(text) => text.as_str().into(),
        FieldValue::Bytes(bytes) => Hex(bytes).to_string().into(),
        other => other.to_string().into(),
    }
}

/// Converts by way of text, so that 3 is printed as `3` and not as `3.0`. NaN becomes `null`.
fn number_to_json(number: f64) -> Value {
    number.to_string().parse().unwrap_or(Value::Null)
}
