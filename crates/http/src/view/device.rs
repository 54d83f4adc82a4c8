//! A device as JSON.

use std::sync::Arc;

use bus2mqtt_model::{Availability, Description, Device, Entity, ErrorCode, Hub};
use serde::Serialize;
use utoipa::ToSchema;

use super::action::ActionView;
use super::entity::{EntityView, ReadingView};
use super::thermostat::ThermostatView;

/// A device's description, its availability and its latest values.
#[derive(Serialize, ToSchema)]
#[schema(as = Device)]
pub(crate) struct DeviceView<'a> {
    /// Its name in topics and routes.
    name: &'a str,
    /// Its name for people; null if none is set.
    display_name: Option<&'a str>,
    /// The room or place where it is; null if none is set.
    area: Option<&'a str>,
    /// Its bus; null for a control and for `bridge`, the gateway's own device.
    bus: Option<&'a str>,
    /// Its protocol; `control` for a control, which switches an output of another device.
    protocol: &'a str,
    manufacturer: Option<&'a str>,
    model: Option<&'a str>,
    serial: Option<&'a str>,
    firmware: Option<&'a str>,
    /// Its address on the line.
    address: Option<u8>,
    #[serde(flatten)]
    #[schema(inline)]
    availability: AvailabilityView,
    /// The last command that failed; null if none has since its bus started.
    #[schema(inline)]
    last_error: Option<LastErrorView>,
    entities: Vec<EntityView<'a>>,
    actions: Vec<ActionView<'a>>,
    /// Its thermostats; left out if it has none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    climates: Vec<ThermostatView<'a>>,
}

impl<'a> DeviceView<'a> {
    pub(crate) fn of(hub: &Hub, device: &'a Device, description: &'a Description) -> Self {
        let entity_view =
            |entity: &'a Entity| EntityView::of(entity, ReadingView::of(hub, device, &entity.key));
        let thermostat_view = |controls| ThermostatView::of(controls, device);
        Self {
            name: device.name(),
            display_name: description.display_name(),
            area: description.area(),
            bus: device.bus().map(|bus| bus.as_str()),
            protocol: device.protocol(),
            manufacturer: description.manufacturer.as_deref(),
            model: description.model.as_deref(),
            serial: description.serial.as_deref(),
            firmware: description.firmware.as_deref(),
            address: description.address,
            availability: AvailabilityView::of(device),
            last_error: LastErrorView::of(device),
            entities: description.entities.iter().map(entity_view).collect(),
            actions: description.actions.iter().map(ActionView::of).collect(),
            climates: description.working_thermostats().map(thermostat_view).collect(),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Availability)]
pub(crate) struct AvailabilityView {
    /// `online`, `offline`, or `unknown` until it has first answered or failed to.
    availability: &'static str,
    /// The likely reason why it is offline.
    #[schema(value_type = Option<String>)]
    reason: Option<Arc<str>>,
}

impl AvailabilityView {
    pub(crate) fn of(device: &Device) -> Self {
        match device.availability() {
            Availability::Unknown => Self { availability: "unknown", reason: None },
            Availability::Online => Self { availability: "online", reason: None },
            Availability::Offline(reason) => Self { availability: "offline", reason: Some(reason) },
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = LastError)]
pub(crate) struct LastErrorView {
    /// The entity or action.
    command: String,
    /// The kind of failure, as in a command's result.
    #[schema(value_type = String)]
    error: ErrorCode,
    /// The cause, for people.
    message: String,
    /// When it failed, in UTC.
    time: String,
}

impl LastErrorView {
    pub(crate) fn of(device: &Device) -> Option<Self> {
        let error = device.last_error()?;
        Some(Self {
            command: error.command.clone(),
            error: error.code,
            message: error.message.clone(),
            time: format!("{:.0}", error.time),
        })
    }
}
