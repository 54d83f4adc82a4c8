//! An entity and its value as JSON.

use bus2mqtt_model::{Category, Device, Entity, Hub, Kind, Name, Range, ShownAs, Trend, Value};
use serde::Serialize;
use utoipa::ToSchema;

use super::duration::seconds;
use super::run::RunView;

/// One value, output or setting of a device. Fields that do not apply to it are left out.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = Entity)]
pub(super) struct EntityView<'a> {
    /// Its name in topics and routes.
    key: &'a str,
    /// Its display name.
    name: &'a str,
    /// `binary`, `light`, `number`, `text`, `choice`, `button` or `scene`.
    kind: &'static str,
    writable: bool,
    /// `true` if it can only be set. It then has no state: no `value`, and no state topic. A button
    /// and a scene have none either.
    #[serde(skip_serializing_if = "Option::is_none")]
    write_only: Option<bool>,
    /// `primary`, `config` or `diagnostic`.
    category: &'static str,
    /// Whether it is left out of Home Assistant.
    hidden: bool,
    /// `false` if Home Assistant leaves it disabled until someone wants it.
    #[serde(skip_serializing_if = "Option::is_none")]
    enabled: Option<bool>,
    /// Its icon in Home Assistant, such as `mdi:water-pump`.
    #[serde(skip_serializing_if = "Option::is_none")]
    icon: Option<&'a str>,
    /// `light`, `fan` or `valve`, for a switch that is shown as one.
    #[serde(rename = "as", skip_serializing_if = "Option::is_none")]
    shown_as: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<&'a str>,
    /// Its device class in Home Assistant.
    #[serde(skip_serializing_if = "Option::is_none")]
    class: Option<&'a str>,
    /// `measurement`, `total` or `total_increasing`.
    #[serde(skip_serializing_if = "Option::is_none")]
    trend: Option<&'static str>,
    /// How many decimals to show.
    #[serde(skip_serializing_if = "Option::is_none")]
    precision: Option<u8>,
    /// The lowest number that it can be set to.
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<f64>,
    /// The highest number that it can be set to.
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<f64>,
    /// The longest text that it can be set to, in bytes.
    #[serde(skip_serializing_if = "Option::is_none")]
    max_length: Option<usize>,
    /// The options of a choice.
    #[serde(skip_serializing_if = "Option::is_none")]
    options: Option<&'a [String]>,
    /// The key of the entity that holds a light's level.
    #[serde(skip_serializing_if = "Option::is_none")]
    brightness: Option<&'a str>,
    #[serde(flatten)]
    #[schema(inline)]
    reading: ReadingView,
}

impl<'a> EntityView<'a> {
    pub(super) fn of(entity: &'a Entity, reading: ReadingView) -> Self {
        let view = Self {
            key: &entity.key,
            name: &entity.name,
            writable: entity.writable,
            write_only: entity.write_only.then_some(true),
            category: match entity.category {
                Category::Config => "config",
                Category::Diagnostic => "diagnostic",
                _ => "primary",
            },
            hidden: entity.hidden,
            enabled: (!entity.enabled).then_some(false),
            icon: entity.icon.as_deref(),
            shown_as: entity.shown_as.map(ShownAs::as_str),
            unit: entity.unit.as_deref(),
            class: entity.class.as_deref(),
            trend: entity.trend.map(|trend| match trend {
                Trend::Total => "total",
                Trend::TotalIncreasing => "total_increasing",
                _ => "measurement",
            }),
            precision: entity.precision,
            reading,
            ..Self::default()
        };
        match &entity.kind {
            Kind::Binary => Self { kind: "binary", ..view },
            Kind::Light { brightness } => {
                Self { kind: "light", brightness: Some(brightness), ..view }
            }
            Kind::Number(range) => Self {
                kind: "number",
                min: Some(range.min).filter(|min| *min > Range::ANY.min),
                max: Some(range.max).filter(|max| *max < Range::ANY.max),
                step: Some(range.step).filter(|step| *step > 0.0),
                ..view
            },
            Kind::Text { max_len } => Self { kind: "text", max_length: Some(*max_len), ..view },
            Kind::Choice(options) => Self { kind: "choice", options: Some(options), ..view },
            Kind::Button => Self { kind: "button", ..view },
            Kind::Scene => Self { kind: "scene", ..view },
            _ => Self { kind: "text", ..view },
        }
    }
}

#[derive(Default, Serialize, ToSchema)]
#[schema(as = Reading)]
pub(crate) struct ReadingView {
    /// The latest value: a boolean, a number or text. It is null if the device says that it has no
    /// reading, and left out if it has given none yet. It is kept while the device is offline.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<serde_json::Value>)]
    value: Option<Value>,
    /// How long ago the device last reported the value, whether or not it had changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    age_seconds: Option<f64>,
    #[serde(flatten)]
    #[schema(inline)]
    run: RunView,
}

impl ReadingView {
    pub(crate) fn of(hub: &Hub, device: &Device, entity: &Name) -> Self {
        let reading = device.reading(entity);
        let run = RunView::of(hub.timed_run(device.name(), entity));
        let age_seconds = reading.as_ref().map(|reading| seconds(reading.at.elapsed()));
        Self { value: reading.map(|reading| reading.value), age_seconds, run }
    }

    pub(crate) fn has_value(&self) -> bool {
        self.value.is_some()
    }
}
