//! What Home Assistant requires of an entity: its classes, their units, and unique ids.
//!
//! The configuration is checked against these facts, and the discovery messages are built from
//! them.

mod classes;
mod ids;

pub use classes::{
    BINARY_SENSOR_CLASSES, BUTTON_CLASSES, ENUM_CLASS, SWITCH_CLASSES, TEXT_SENSOR_CLASSES,
    allows_unit, default_trend, is_known_class, known_classes, normalize_unit, state_class,
};
pub use ids::{device_id, key_with_same_id, may_share_ids, unique_id};
