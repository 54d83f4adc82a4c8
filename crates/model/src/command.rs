//! Commands and their results.

use std::time::Duration;

use bytes::Bytes;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Map;

use crate::text::quote;
use crate::{Json, Value};

/// A command, with its target and where it came from.
#[non_exhaustive]
pub struct Request {
    /// The device, as the user named it.
    pub device: String,
    /// The entity or action, as the user named it.
    pub target: String,
    /// What to do.
    pub command: Command,
    /// Where a command comes from.
    pub origin: Origin,
    /// An id of the user's choice, which the result repeats.
    pub id: Option<Json>,
}

impl Request {
    /// A request with no id.
    pub fn new(device: &str, target: &str, command: Command, origin: Origin) -> Self {
        Self { device: device.to_owned(), target: target.to_owned(), command, origin, id: None }
    }
}

/// What to do.
#[non_exhaustive]
pub enum Command {
    /// Set an entity.
    Set {
        /// To what.
        value: RequestedValue,
        /// For how long, before the gateway switches it off again.
        duration: Option<Duration>,
    },
    /// Call an action.
    Call {
        /// Its arguments, unchecked, `confirm` among them.
        arguments: Map<String, Json>,
        /// A firmware image.
        image: Option<Bytes>,
    },
    /// The request could not be read. Nothing is done, and this failure is its result.
    Unreadable(Failure),
}

impl Command {
    /// Sets an entity, with no time limit.
    pub fn set(value: RequestedValue) -> Self {
        Self::Set { value, duration: None }
    }

    /// Calls an action that takes no image.
    pub fn call(arguments: Map<String, Json>) -> Self {
        Self::Call { arguments, image: None }
    }
}

/// The value in a command, before it is checked against the entity.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum RequestedValue {
    /// As a user typed it.
    Typed(String),
    /// No value was given. Only a button accepts this.
    Missing,
    /// The payload could not be read. Only a button accepts this.
    Unreadable(Failure),
}

impl From<&Value> for RequestedValue {
    fn from(value: &Value) -> Self {
        Self::Typed(value.to_string())
    }
}

/// Where a command comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// A user, over MQTT.
    Mqtt {
        /// Whether the configuration allows maintenance this way.
        allow_maintenance: bool,
    },
    /// A user, over HTTP.
    Http,
    /// A user's schedule that a driver runs.
    Schedule,
    /// `max_on` or `for`. Never expires, and is never replaced by a user's command.
    TimeLimit,
    /// An interlock. Like a time limit, and it cancels the commands that wait for its output.
    Interlock,
    /// A Modbus TCP client of a bus with `share`.
    #[doc(hidden)]
    Share {
        /// The Modbus function that the client used, and that the device gets too.
        function: u8,
    },
    /// A `[control]`. It expires, and gives way to the rules, as a user's command does.
    Control,
}

impl Origin {
    /// Whether the gateway itself acts, to keep an output safe.
    pub fn is_safety(self) -> bool {
        matches!(self, Self::TimeLimit | Self::Interlock)
    }
}

/// Why a command failed, named for what the caller can do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// The value or an argument is wrong. Nothing was sent.
    Invalid,
    /// There is no such device, entity or action.
    Unknown,
    /// The device or its port is offline. Nothing was sent.
    Offline,
    /// It was sent and not answered, so it may have been applied.
    Timeout,
    /// The device refused it, or the gateway did for safety.
    Refused,
    /// A newer value replaced it before it was sent.
    Superseded,
    /// An interlock holds the output.
    Interlock,
    /// Maintenance that was not confirmed or is not allowed.
    Forbidden,
    /// It did not get on the wire in time, and never will.
    Busy,
}

/// A command that failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Failure {
    /// The kind.
    pub code: ErrorCode,
    /// The cause, for people.
    pub message: String,
    /// The code with which the device itself refused, such as a Modbus exception.
    #[doc(hidden)]
    pub device_code: Option<u8>,
}

impl Failure {
    /// A failure of any kind.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), device_code: None }
    }

    /// Adds the code with which the device itself refused.
    #[doc(hidden)]
    #[must_use]
    pub fn with_device_code(self, code: u8) -> Self {
        Self { device_code: Some(code), ..self }
    }

    /// An [`ErrorCode::Invalid`].
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Invalid, message)
    }

    /// An [`ErrorCode::Refused`].
    pub fn refused(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Refused, message)
    }

    /// An [`ErrorCode::Unknown`] for an entity or action that a device does not have.
    pub fn unknown(target: &str) -> Self {
        let target = quote(target);
        Self::new(ErrorCode::Unknown, format!("the device has no {target}"))
    }
}

/// How a command ended. It serializes as the payload of `<device>/result`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The device, as the user named it.
    pub device: String,
    /// The entity or action, as the user named it.
    pub command: String,
    /// Where the command came from.
    pub origin: Origin,
    /// The [`Request::id`].
    pub id: Option<Json>,
    /// What an action returned (null for nothing), or the failure.
    pub result: Result<Json, Failure>,
}

impl Outcome {
    /// A copy for anyone but the caller, since what an action returns may be a secret.
    #[must_use]
    pub fn without_data(&self) -> Self {
        let result = match &self.result {
            Ok(_) => Ok(Json::Null),
            Err(failure) => Err(failure.clone()),
        };
        Self {
            device: self.device.clone(),
            command: self.command.clone(),
            origin: self.origin,
            id: self.id.clone(),
            result,
        }
    }
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("command", &self.command)?;
        map.serialize_entry("ok", &self.result.is_ok())?;
        match &self.result {
            Ok(Json::Null) => {}
            Ok(data) => map.serialize_entry("data", data)?,
            Err(failure) => {
                map.serialize_entry("error", &failure.code)?;
                map.serialize_entry("message", &failure.message)?;
            }
        }
        if let Some(id) = &self.id {
            map.serialize_entry("id", id)?;
        }
        map.end()
    }
}
