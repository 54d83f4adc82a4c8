//! The entities by which people see and set a control.

use bus2mqtt_model::{Description, Entity, Range};

use super::definition::Control;

/// What the API gives as a control's protocol.
pub(crate) const PROTOCOL: &str = "control";

pub(crate) const ENABLED: &str = "enabled";
pub(crate) const THRESHOLD: &str = "threshold";
pub(crate) const STATUS: &str = "status";
pub(crate) const NEXT_CHANGE: &str = "next_change";

/// Describes a control's device. The threshold has the unit of `sensor`, once that is known.
pub(crate) fn describe(control: &Control, sensor: Option<&Entity>) -> Description {
    let mut entities = vec![Entity::switch(ENABLED)];
    if control.sensor.is_some() {
        let Range { min, max, step } = Range::ANY;
        let mut threshold = Entity::number(THRESHOLD, min, max, step);
        if let Some(sensor) = sensor {
            threshold.unit.clone_from(&sensor.unit);
            threshold.class.clone_from(&sensor.class);
        }
        entities.push(threshold);
    }
    entities.push(Entity::text(STATUS));
    entities.push(Entity::text(NEXT_CHANGE).class("timestamp"));
    let model = format!("Control of {}", control.output);
    let mut description = Description::new(entities, []).product("bus2mqtt", model);
    description.set_appearance(Some(control.appearance.clone()));
    description
}
