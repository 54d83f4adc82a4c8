use bus2mqtt_model::{
    Action, Category, Description, Entity, Json, Kind, Origin, Range, Request, Trend,
};
use bus2mqtt_mqtt::{is_known_class, known_classes};
use serde_json::json;

use crate::rig::{Rig, config_topic};

const LAST_ERROR: &str = "result.last_error";

async fn announce(description: Description) -> Json {
    let mut rig = Rig::new();
    rig.add("dev", description);
    rig.start().await;
    rig.discovery("dev")
}

async fn components(entities: Vec<Entity>) -> Json {
    announce(Description::new(entities, [])).await["components"].take()
}

fn keys(components: &Json) -> Vec<&String> {
    components.as_object().unwrap().keys().collect()
}

fn hidden(mut entity: Entity) -> Entity {
    entity.hidden = true;
    entity
}

#[tokio::test]
async fn a_device_is_one_message_that_links_it_to_the_gateway() {
    let sensor = Entity::sensor("temperature").unit("°C").class("temperature").precision(1);
    let mut description = Description::new(vec![sensor], []).product("Maker", "T-1");
    description.serial = Some("42".into());
    description.firmware = Some("1.2".into());
    let expected = json!({
        "device": {
            "identifiers": ["gw_dev"], "name": "Dev", "manufacturer": "Maker", "model": "T-1",
            "serial_number": "42", "sw_version": "1.2", "via_device": "gw_bridge",
        },
        "origin": {"name": "bus2mqtt", "sw_version": env!("CARGO_PKG_VERSION")},
        "availability": [{"topic": "gw/bridge/availability"}, {"topic": "gw/dev/availability"}],
        "availability_mode": "all",
        "components": {
            "temperature": {
                "platform": "sensor", "name": "Temperature", "unique_id": "gw_dev_temperature",
                "default_entity_id": "sensor.gw_dev_temperature",
                "state_topic": "gw/dev/temperature", "device_class": "temperature",
                "unit_of_measurement": "°C", "state_class": "measurement",
                "suggested_display_precision": 1,
            },
            "event": {
                "platform": "device_automation", "unique_id": "gw_dev_event",
                "automation_type": "trigger", "type": "event", "subtype": "any",
                "topic": "gw/dev/event", "qos": 1,
            },
        },
    });
    assert_eq!(announce(description).await, expected);
}

#[tokio::test]
async fn the_gateway_is_announced_first_even_with_no_entities() {
    let mut rig = Rig::new();
    rig.add_pump("aaa");
    rig.start().await;
    assert_eq!(rig.broker.published()[0].topic, config_topic("bridge"));
    let gateway = rig.discovery("bridge");
    assert_eq!(gateway["device"]["identifiers"], json!(["gw_bridge"]));
    assert_eq!(gateway["device"].get("via_device"), None);
    assert_eq!(gateway["availability"], json!([{"topic": "gw/bridge/availability"}]));
    assert_eq!(keys(&gateway["components"]), ["event"]);
}

#[tokio::test]
async fn each_kind_has_its_platform_and_only_the_topics_that_it_needs() {
    let light = || Entity::new("x", Kind::Light { brightness: "level".into() });
    for (entity, platform, has_state, has_command) in [
        (Entity::binary("x"), "binary_sensor", true, false),
        (Entity::switch("x"), "switch", true, true),
        (light(), "light", true, true),
        (light().writable(false), "binary_sensor", true, false),
        (Entity::sensor("x"), "sensor", true, false),
        (Entity::number("x", 0.0, 9.0, 1.0), "number", true, true),
        (Entity::text("x"), "sensor", true, false),
        (Entity::text("x").writable(true), "text", true, true),
        (Entity::choice("x", ["a"]), "sensor", true, false),
        (Entity::choice("x", ["a"]).writable(true), "select", true, true),
        (Entity::choice("x", [""; 0]).writable(true), "sensor", true, false),
        (Entity::new("x", Kind::Button), "button", false, true),
        (Entity::new("x", Kind::Scene), "scene", false, true),
    ] {
        let component = components(vec![entity]).await["x"].take();
        assert_eq!(component["platform"], platform);
        assert_eq!(component["state_topic"], json!(has_state.then_some("gw/dev/x")));
        assert_eq!(component["command_topic"], json!(has_command.then_some("gw/dev/x/set")));
    }
}

#[tokio::test]
async fn a_light_takes_in_its_brightness_unless_either_is_hidden() {
    let light = || Entity::new("light", Kind::Light { brightness: "level".into() });
    let level = || Entity::number("level", 0.0, 100.0, 1.0);
    let both = components(vec![level(), light()]).await;
    assert_eq!(keys(&both), ["light", LAST_ERROR, "event"]);
    assert_eq!(both["light"]["brightness_command_topic"], "gw/dev/level/set");
    assert_eq!(both["light"]["brightness_scale"], 100);
    let plain = components(vec![hidden(level()), light()]).await;
    assert_eq!(keys(&plain), ["light", LAST_ERROR, "event"]);
    assert_eq!(plain["light"].get("brightness_command_topic"), None);
    assert_eq!(
        keys(&components(vec![level(), hidden(light())]).await),
        ["level", LAST_ERROR, "event"]
    );
}

#[tokio::test]
async fn scenes_and_useful_actions_get_buttons_whose_ids_no_entity_can_have() {
    let entities = vec![Entity::new("dusk", Kind::Scene), Entity::switch("dusk_off")];
    let actions = [
        Action::new("roll_call", "").button(),
        Action::new("records", ""),
        Action::new("refresh", "").button().maintenance(),
    ];
    let all = announce(Description::new(entities, actions)).await["components"].take();
    assert_eq!(
        keys(&all),
        ["dusk", "dusk.off", "dusk_off", "action.roll_call", LAST_ERROR, "event"]
    );
    assert_eq!(all["dusk"]["payload_on"], "ON");
    assert_eq!(all["dusk.off"]["payload_press"], "OFF");
    assert_eq!(all["dusk.off"]["command_topic"], "gw/dev/dusk/set");
    assert_eq!(all["action.roll_call"]["command_topic"], "gw/dev/action/roll_call");
}

#[tokio::test]
async fn field_fault_24_a_class_that_the_unit_or_platform_rules_out_is_left_off() {
    let sensor = |class, unit| Entity::sensor("x").class(class).unit(unit);
    for (entity, class, unit) in [
        (sensor("sulphur_dioxide", "ppm"), None, Some("ppm")),
        (sensor("carbon_monoxide", "%LEL"), None, Some("%LEL")),
        (sensor("carbon_monoxide", "ppm"), Some("carbon_monoxide"), Some("ppm")),
        (sensor("pm25", "\u{b5}g/m³"), Some("pm25"), Some("\u{3bc}g/m³")),
        (sensor("ph", "pH"), None, Some("pH")),
        (sensor("ph", ""), Some("ph"), None),
        (sensor("temperature", ""), None, None),
        (sensor("door", ""), None, None),
        (Entity::binary("x").class("gas"), Some("gas"), None),
        (Entity::switch("x").class("gas"), None, None),
        (Entity::switch("x").class("outlet"), Some("outlet"), None),
        (Entity::text("x").class("temperature").unit("°C"), None, None),
        (Entity::choice("x", ["a"]).class("power").unit("W"), Some("enum"), None),
    ] {
        let component = components(vec![entity]).await["x"].take();
        assert_eq!(component["device_class"].as_str(), class, "{component}");
        assert_eq!(component["unit_of_measurement"].as_str(), unit, "{component}");
    }
}

#[tokio::test]
async fn state_classes_and_categories_are_those_that_home_assistant_allows() {
    let energy = |key| Entity::sensor(key).class("energy").unit("kWh");
    let all = components(vec![
        energy("meter").trend(Trend::TotalIncreasing),
        energy("odd"),
        Entity::sensor("wind").class("wind_direction").unit("°"),
        Entity::sensor("limit").category(Category::Config),
        Entity::switch("mute").category(Category::Config),
    ])
    .await;
    assert_eq!(all["meter"]["state_class"], "total_increasing");
    assert_eq!(all["odd"].get("state_class"), None);
    assert_eq!(all["wind"]["state_class"], "measurement_angle");
    assert_eq!(all["limit"]["entity_category"], "diagnostic");
    assert_eq!(all["mute"]["entity_category"], "config");
}

#[tokio::test]
async fn limits_stay_within_what_home_assistant_takes() {
    let all = components(vec![
        Entity::new("any", Kind::Number(Range::ANY)).writable(true),
        Entity::number("target", -5.0, 35.5, 0.5),
        Entity::new("long", Kind::Text { max_len: 1000 }).writable(true),
    ])
    .await;
    let limits = |key: &str| json!([all[key]["min"], all[key]["max"], all[key]["step"]]);
    assert_eq!(limits("any"), json!([-1e20, 1e20, 0.001]));
    assert_eq!(limits("target"), json!([-5, 35.5, 0.5]));
    assert_eq!(all["long"]["max"], 255);
}

#[tokio::test]
async fn field_fault_21_discovery_of_over_30_kib_arrives_whole() {
    let all = components((0..300).map(|n| Entity::sensor(format!("value_{n}"))).collect()).await;
    assert!(all.to_string().len() > 30 * 1024);
    assert_eq!(keys(&all).len(), 301);
}

#[test]
fn classes_of_every_platform_are_known() {
    for class in ["temperature", "door", "outlet", "identify", "enum", "timestamp"] {
        assert!(is_known_class(class), "{class}");
    }
    assert!(!is_known_class("co2"));
    assert!(known_classes().is_sorted_by(|a, b| a < b));
}

#[tokio::test]
async fn an_icon_and_a_disabled_entity_are_announced_only_where_they_are_set() {
    let mut spare = Entity::sensor("spare");
    spare.icon = Some("mdi:water-pump".into());
    spare.enabled = false;
    let all = components(vec![spare, Entity::sensor("plain")]).await;
    assert_eq!(all["spare"]["icon"], "mdi:water-pump");
    assert_eq!(all["spare"]["enabled_by_default"], false);
    assert_eq!((all["plain"].get("icon"), all["plain"].get("enabled_by_default")), (None, None));
}

#[tokio::test]
async fn an_entity_that_can_only_be_set_has_a_command_topic_and_nothing_about_a_state() {
    for (mut entity, platform, option, value) in [
        (Entity::switch("x").class("outlet"), "switch", "device_class", json!("outlet")),
        (Entity::number("x", 0.0, 9.0, 1.0), "number", "max", json!(9)),
        (Entity::choice("x", ["a"]), "select", "options", json!(["a"])),
        (Entity::choice("x", ["none"]), "select", "options", json!(["(none)"])),
        (Entity::new("x", Kind::Text { max_len: 4 }), "text", "max", json!(4)),
    ] {
        entity.writable = true;
        entity.write_only = true;
        let component = components(vec![entity]).await["x"].take();
        assert_eq!(component["platform"], platform);
        assert_eq!(component["command_topic"], "gw/dev/x/set");
        assert_eq!(component[option], value);
        assert_eq!((component.get("state_topic"), component.get("value_template")), (None, None));
    }
}

#[tokio::test]
async fn the_last_error_leaves_its_ids_to_an_entity_of_that_name() {
    let usual = components(vec![Entity::switch("x")]).await;
    assert_eq!(usual[LAST_ERROR]["default_entity_id"], "sensor.gw_dev_last_error");
    let all = components(vec![Entity::switch("x"), Entity::sensor("last_error")]).await;
    assert_eq!(all["last_error"]["default_entity_id"], "sensor.gw_dev_last_error");
    for option in ["default_entity_id", "unique_id", "state_topic"] {
        assert_ne!(all[LAST_ERROR][option], all["last_error"][option]);
    }
}

#[tokio::test]
async fn a_failed_command_is_logged_once_as_text_and_a_flood_of_them_is_cut_off() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    let fail = |entity: String| {
        drop(rig.hub.submit(Request::set_from_payload("pump", &entity, b"ON", Origin::Http)));
    };
    (0..100).for_each(|_| fail("a\nb".to_owned()));
    assert_eq!(rig.log_lines("the command for pump/a\u{fffd}b failed").len(), 1);
    rig.settle().await;
    let published = rig.broker.published();
    assert_eq!(published.iter().filter(|it| it.topic == "gw/pump/result/last_error").count(), 1);

    (0..100).for_each(|number| fail(format!("relay_{number}")));
    assert_eq!(rig.log_lines("the command for").len(), 16);
    assert_eq!(pump.last_error().unwrap().command, "relay_99");
}

#[tokio::test]
async fn only_a_device_that_has_answered_before_is_back_online() {
    let rig = Rig::new();
    let device = rig.add("probe", Description::default());
    for expected in [0, 1] {
        device.set_offline("it is silent");
        device.set_online();
        assert_eq!(rig.log_lines("probe is online").len(), 1);
        assert_eq!(rig.log_lines("probe is back online").len(), expected);
    }
}
