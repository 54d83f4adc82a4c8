//! Raw bytes in an action's arguments and results: in hex as `data`, or as `text`.

use bus2mqtt_model::{Action, ArgumentKind, Arguments, Failure, Json};
use serde_json::json;

const MAX_LEN: usize = 255;

/// The action `send`, which both drivers have.
pub(super) fn send_action() -> Action {
    with_arguments(Action::new("send", "Sends up to 255 bytes of passthrough data."))
}

/// Adds the arguments `data` and `text` to an action.
pub(super) fn with_arguments(action: Action) -> Action {
    let data = ArgumentKind::Bytes { max_len: MAX_LEN };
    let text = ArgumentKind::Text { max_len: MAX_LEN };
    action.optional("data", data, "the bytes, in hex").optional(
        "text",
        text,
        "or the bytes as text",
    )
}

/// The bytes that the user gave in one of those arguments.
pub(super) fn from_arguments(arguments: &Arguments) -> Result<Vec<u8>, Failure> {
    match (arguments.get("data")?, arguments.get::<Option<String>>("text")?) {
        (Some(data), None) => Ok(data),
        (None, Some(text)) if !text.is_empty() => Ok(text.into()),
        _ => Err(Failure::invalid("give 1 to 255 bytes, either as \"data\" in hex or as \"text\"")),
    }
}

/// An object with `data`, and with `text` too if the bytes are UTF-8.
pub(super) fn to_json(bytes: &[u8]) -> Json {
    let mut object = json!({ "data": hex(bytes) });
    if let Ok(text) = str::from_utf8(bytes) {
        object["text"] = text.trim_end_matches('\0').into();
    }
    object
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}
