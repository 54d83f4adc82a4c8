use std::sync::Arc;

use bus2mqtt_model::{Description, Entity, Thermostat, Value};
use serde_json::json;

use crate::rig::Rig;

#[test]
fn a_device_shows_its_description_values_and_their_age() {
    let mut device = Rig::new().get("/api/devices/pumps").json();
    for entity in &mut device["entities"].as_array_mut().unwrap()[..2] {
        let age = entity.as_object_mut().unwrap().shift_remove("age_seconds").unwrap();
        assert!((0.0..60.0).contains(&age.as_f64().unwrap()));
    }
    device["actions"].as_array_mut().unwrap().truncate(1);
    let expected = r#"{
        "name": "pumps", "bus": "shed", "protocol": "rly8", "manufacturer": "Acme",
        "model": "RLY-8", "serial": null, "firmware": null, "address": null,
        "availability": "online", "reason": null,
        "display_name": null, "area": null, "last_error": null,
        "entities": [
            {"key": "relay_1", "name": "Relay 1", "kind": "binary", "writable": true,
             "category": "primary", "hidden": false, "value": false},
            {"key": "water", "name": "Water", "kind": "number", "writable": false,
             "category": "primary", "hidden": false, "unit": "°C", "class": "temperature",
             "trend": "measurement", "precision": 1, "value": 23.5},
            {"key": "target", "name": "Target", "kind": "number", "writable": true,
             "category": "primary", "hidden": false, "min": 5.0, "max": 30.0, "step": 0.5},
            {"key": "identify", "name": "Identify", "kind": "button", "writable": true,
             "category": "primary", "hidden": false}
        ],
        "actions": [
            {"name": "get_key", "summary": "Reads a key.", "maintenance": false,
             "takes_image": false, "works_offline": false, "arguments": [
                {"name": "slot", "summary": "Which.", "kind": "integer", "required": false,
                 "min": 0, "max": 3}
            ]}
        ]
    }"#;
    assert_eq!(device, serde_json::from_str::<serde_json::Value>(expected).unwrap());
}

#[test]
fn an_offline_device_says_why_and_no_reading_is_null() {
    let rig = Rig::new();
    rig.pumps.device.set("water", Value::None);
    rig.pumps.device.set_offline("it is silent");
    let device = rig.get("/api/devices/pumps").json();
    assert_eq!(device["availability"], "offline");
    assert_eq!(device["reason"], "it is silent");
    assert_eq!(device["entities"][1].get("value"), Some(&json!(null)));
    rig.get("/api/devices/pump").assert_refused(404, "unknown");
}

#[test]
fn thousands_of_devices_are_streamed_and_can_be_picked_by_name() {
    let rig = Rig::new();
    for number in 0..3840 {
        let name = format!("d{number:04}").into();
        let device = rig.hub.add_device(name, Some("shed".into()), "modbus", Arc::default());
        device.unwrap().describe(Description::new(vec![Entity::sensor("a")], []));
    }
    let response = rig.get("/api/devices");
    assert_eq!(response.headers["transfer-encoding"], "chunked");
    let list = response.json();
    assert_eq!(list["devices"].as_array().unwrap().len(), 3841);
    assert_eq!(list["devices"][3839]["name"], "d3839");
    assert_eq!(list["devices"][3839]["availability"], "unknown");

    let picked = rig.get("/api/devices?only=d0007,nobody,pumps").json();
    let names = picked["devices"].as_array().unwrap().iter().map(|device| &device["name"]);
    assert_eq!(names.collect::<Vec<_>>(), ["d0007", "pumps"]);
    assert_eq!(rig.get("/api/devices?only=").json(), json!({"devices": []}));
}

#[test]
fn an_entity_that_can_only_be_set_says_so_and_never_has_a_value() {
    let rig = Rig::new();
    let mut valve = Entity::switch("valve");
    valve.write_only = true;
    valve.enabled = false;
    valve.icon = Some("mdi:valve".into());
    rig.pumps.device.describe(Description::new(vec![valve], []));
    rig.pumps.device.set("valve", true);
    let expected = json!([{
        "key": "valve", "name": "Valve", "kind": "binary", "writable": true, "write_only": true,
        "category": "primary", "hidden": false, "enabled": false, "icon": "mdi:valve",
    }]);
    assert_eq!(rig.get("/api/devices/pumps").json()["entities"], expected);

    let description = rig.get("/api/openapi.json").json();
    let schema = description["components"]["schemas"]["Entity"].to_string();
    for field in ["write_only", "enabled", "icon"] {
        assert!(schema.contains(&format!("\"{field}\":")), "{field} is not in {schema}");
    }
}

#[test]
fn a_device_lists_its_thermostats() {
    let rig = Rig::new();
    let mut description = Description::clone(&rig.pumps.device.description());
    let mut thermostat = Thermostat::new("pond", "target");
    thermostat.current = Some("water".into());
    thermostat.power = Some("relay_1".into());
    description.thermostats = vec![thermostat, Thermostat::new("unsuitable", "water")];
    rig.pumps.device.describe(description);
    let expected = json!([{
        "key": "pond", "name": "Pond", "target": "target", "current": "water", "power": "relay_1",
        "mode": null, "hvac_modes": ["off", "heat"], "hvac_mode": "off",
        "hvac_mode_key": "pond_hvac_mode", "presets": [],
    }]);
    assert_eq!(rig.get("/api/devices/pumps").json()["climates"], expected);
}
