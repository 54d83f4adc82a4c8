//! An `offset` calibrates a reading for everyone but the device's driver.

use std::sync::Arc;

use bus2mqtt_model::{Description, Entity, Hub, Number, Override, Overrides, Value};

#[test]
fn a_driver_reads_back_the_devices_own_value_and_an_unsuitable_offset_is_a_problem() {
    let mut calibrated = Override::default();
    calibrated.offset = Number::parse("0.25");
    let overrides = Overrides::from(["air", "target"].map(|key| (key.into(), calibrated.clone())));
    let hub = Hub::default();
    let handle = hub.add_device("probe".into(), None, "test", Arc::new(overrides)).unwrap();
    let entities =
        vec![Entity::sensor("air").precision(1), Entity::number("target", 0.0, 9.0, 1.0)];
    handle.describe(Description::new(entities, []));
    // Some drivers amend the description that they gave before.
    handle.describe(Description::clone(&handle.description()));
    handle.set("air", 20.1);
    handle.set("target", 5);

    let device = hub.device("probe").unwrap();
    assert_eq!(handle.value("air"), Some(20.1.into()));
    assert_eq!(device.value("air"), Some(20.35.into()));
    assert_eq!(device.description().entities[0].precision, Some(2));
    assert_eq!(device.value("target"), Some(5.into()));
    assert!(hub.problems()[0].contains("the `offset` of target is left out"));
    handle.set("air", Value::None);
    assert_eq!(device.value("air"), Some(Value::None));
}
