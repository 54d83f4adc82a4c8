//! Reads the body and the headers of a change.

use axum::body::Body;
use axum::http::HeaderMap;
use axum::http::header::IF_MATCH;
use serde_json::{Map, Value};

use super::types::{Edit, Section};
use crate::body;
use crate::error::Error;

/// Enough for a device with a thousand registers.
const MAX_BODY_BYTES: usize = 128 * 1024;
/// The labels of a register's values in a `PATCH` are at depth 7.
const MAX_DEPTH: usize = 10;
const MAX_KEY_BYTES: usize = 128;
const MAX_TEXT_BYTES: usize = 1024;

/// Reads a body that must be a JSON object within the limits.
pub(super) async fn read_object(body: Body) -> Result<Map<String, Value>, Error> {
    let bytes = body::read(body, MAX_BODY_BYTES).await?;
    let value: Value = serde_json::from_slice(&bytes).map_err(|error| {
        // The parser has a limit of its own, which is higher than ours.
        if error.to_string().starts_with("recursion limit") {
            return too_deep();
        }
        Error::invalid(format!("the body is not JSON: {error}"))
    })?;
    check_limits(&value, 0)?;
    match value {
        Value::Object(object) => Ok(object),
        _ => Err(Error::invalid("the body must be a JSON object, in curly brackets")),
    }
}

fn check_limits(value: &Value, depth: usize) -> Result<(), Error> {
    if depth > MAX_DEPTH {
        return Err(too_deep());
    }
    match value {
        Value::String(text) if text.len() > MAX_TEXT_BYTES => {
            Err(Error::invalid(format!("a text is over the limit of {MAX_TEXT_BYTES} bytes")))
        }
        Value::Array(items) => items.iter().try_for_each(|item| check_limits(item, depth + 1)),
        Value::Object(fields) if fields.keys().any(|key| key.len() > MAX_KEY_BYTES) => {
            Err(Error::invalid(format!("a key is over the limit of {MAX_KEY_BYTES} bytes")))
        }
        Value::Object(fields) => fields.values().try_for_each(|it| check_limits(it, depth + 1)),
        _ => Ok(()),
    }
}

fn too_deep() -> Error {
    Error::invalid(format!("the body is nested deeper than the limit of {MAX_DEPTH} levels"))
}

/// The edits in the body of a `PATCH`.
pub(super) fn edits_of(body: Map<String, Value>) -> Result<Vec<Edit>, Error> {
    let mut edits = Vec::new();
    for (plural, tables) in body {
        let Some(section) = Section::find(&plural) else {
            return Err(Error::invalid(format!(
                "{plural:?} cannot be changed here; there are buses, devices, controls and \
                 interlocks"
            )));
        };
        let Value::Object(tables) = tables else {
            return Err(Error::invalid(format!("{plural:?} must be an object of tables by name")));
        };
        for (name, table) in tables {
            let table = match table {
                Value::Object(table) => Some(table),
                Value::Null => None,
                _ => {
                    return Err(Error::invalid(format!(
                        "{name:?} in {plural:?} must be an object, or null to remove it"
                    )));
                }
            };
            edits.push(Edit { section, name, table });
        }
    }
    Ok(edits)
}

/// The revisions in `If-Match`. `None` if any will do.
pub(super) fn if_match(headers: &HeaderMap) -> Option<Vec<String>> {
    headers.get(IF_MATCH)?;
    let mut revisions = Vec::new();
    for header in headers.get_all(IF_MATCH) {
        for tag in header.to_str().unwrap_or_default().split(',').map(str::trim) {
            if tag == "*" {
                return None;
            }
            // A proxy that compresses the response marks its ETag as weak.
            revisions.push(tag.trim_start_matches("W/").trim_matches('"').to_owned());
        }
    }
    Some(revisions)
}
