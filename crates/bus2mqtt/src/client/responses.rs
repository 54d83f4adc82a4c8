//! The API's responses, with only the fields that the commands read. docs/http.md describes them.

use anyhow::{Result, bail};
use bus2mqtt_model::Json;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::text::printable;

#[derive(Deserialize)]
pub(super) struct Device {
    pub(super) name: String,
    pub(super) bus: Option<String>,
    pub(super) protocol: String,
    pub(super) manufacturer: Option<String>,
    pub(super) model: Option<String>,
    pub(super) address: Option<u8>,
    pub(super) availability: String,
    /// Why it is offline.
    pub(super) reason: Option<String>,
    pub(super) entities: Vec<Entity>,
    pub(super) actions: Vec<Action>,
}

#[derive(Deserialize)]
pub(super) struct Entity {
    pub(super) key: String,
    pub(super) name: String,
    pub(super) kind: String,
    pub(super) category: String,
    pub(super) writable: bool,
    /// Whether it can only be set, and has no state.
    #[serde(default)]
    pub(super) write_only: bool,
    pub(super) unit: Option<String>,
    #[serde(flatten)]
    pub(super) limits: Limits,
    #[serde(default)]
    pub(super) value: Json,
    /// Missing until the device has given a value.
    pub(super) age_seconds: Option<f64>,
    /// When its timed run ends, if it has one.
    pub(super) ends_at: Option<Timestamp>,
    pub(super) ends_in_seconds: Option<f64>,
}

#[derive(Deserialize)]
pub(super) struct Action {
    pub(super) name: String,
    pub(super) summary: String,
    pub(super) maintenance: bool,
    pub(super) takes_image: bool,
    pub(super) arguments: Vec<Argument>,
}

#[derive(Deserialize)]
pub(super) struct Argument {
    pub(super) name: String,
    pub(super) summary: String,
    pub(super) kind: String,
    pub(super) required: bool,
    #[serde(flatten)]
    pub(super) limits: Limits,
}

/// The values that an entity or an argument accepts.
#[derive(Deserialize)]
pub(super) struct Limits {
    min: Option<f64>,
    max: Option<f64>,
    options: Option<Vec<String>>,
}

/// The result of a command. `--json` prints it again.
#[derive(Deserialize, Serialize)]
pub(super) struct Outcome {
    #[serde(skip_serializing_if = "Option::is_none")]
    command: Option<String>,
    ok: bool,
    #[serde(default, skip_serializing_if = "Json::is_null")]
    data: Json,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) message: Option<String>,
}

impl Device {
    /// Whether it stands for a `[control]` of the configuration.
    pub(super) fn is_control(&self) -> bool {
        self.protocol == "control"
    }

    pub(super) fn entity(&self, key: &str) -> Option<&Entity> {
        self.entities.iter().find(|entity| entity.key == key)
    }

    pub(super) fn action(&self, name: &str) -> Option<&Action> {
        self.actions.iter().find(|action| action.name == name)
    }

    /// Fails unless the device has this action. `if_missing` says what that means for the user,
    /// as in "keeps no records".
    pub(super) fn require_action(&self, name: &str, if_missing: &str) -> Result<()> {
        if self.action(name).is_some() {
            return Ok(());
        }
        let Self { name: device, protocol, .. } = self;
        // Some devices list their actions only once they have been online.
        if self.actions.is_empty()
            && let Some(reason) = &self.reason
        {
            bail!("{device} is offline: {}", printable(reason));
        }
        bail!("{device} ({protocol}) {if_missing}; `bus2mqtt devices` lists the other devices")
    }
}

impl Entity {
    /// The value as MQTT shows it, plus its unit. `None` if the device has given no value yet.
    pub(super) fn value_text(&self) -> Option<String> {
        self.age_seconds?;
        let text = match (&self.value, &self.unit) {
            (Json::Null, _) => "None".to_owned(),
            (Json::Bool(true), _) => "ON".to_owned(),
            (Json::Bool(false), _) => "OFF".to_owned(),
            (Json::String(text), _) => printable(text),
            (number, Some(unit)) => format!("{number} {}", printable(unit)),
            (number, None) => number.to_string(),
        };
        Some(text)
    }
}

impl Limits {
    /// The range or the options as text, if there are any.
    pub(super) fn describe(&self) -> Option<String> {
        if let (Some(min), Some(max)) = (self.min, self.max) {
            return Some(format!("{min} to {max}"));
        }
        self.options.as_ref().map(|options| options.join("|"))
    }
}

impl Outcome {
    /// The data that the command returned, or an error that gives the cause and the next step.
    pub(super) fn into_data(self, device: &str) -> Result<Json> {
        if self.ok {
            return Ok(self.data);
        }
        let code = self.error.unwrap_or_default();
        let advice = match code.as_str() {
            "invalid" | "unknown" => format!("`bus2mqtt devices {device}` shows what it accepts"),
            "offline" => "`bus2mqtt health` shows the state of its bus".to_owned(),
            "timeout" => format!("check its state with `bus2mqtt devices {device}`"),
            "interlock" => "try again once the interlock has cleared".to_owned(),
            "busy" => "try again".to_owned(),
            _ => format!("`bus2mqtt devices {device}` shows its state"),
        };
        let message = self.message.unwrap_or_default();
        bail!("{}: {}; {advice}", printable(&code), printable(&message))
    }
}
