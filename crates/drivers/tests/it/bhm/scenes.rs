//! Scenes: storing them, starting them, and reading back.

use std::time::Duration;

use serde_json::json;

use super::*;

async fn with_scene(module: Module) -> (House, Attached<Module>) {
    let scenes = "scene = { dawn.number = 0, dusk.number = 3 }";
    House::named(module, &format!("poll = \"6s\"\n{scenes}\n{DEV}")).await
}

#[tokio::test(start_paused = true)]
async fn a_scene_is_set_started_read_and_ended_as_the_document_shows() {
    let (house, _light) = with_scene(at_0x60(0x21)).await;
    let set = house.call("dev/set_scene", json!({"number": 0, "level": 100})).await;
    assert_eq!((set, house.sent()), (Ok(Json::Null), vec!["60 06 10 00 01 64".to_owned()]));

    assert_eq!(house.set("house/dawn", "ON").await, Ok(()));
    assert_eq!(house.sent(), ["00 06 10 00 00 01", "60 03 00 60 00 01", "60 03 00 60 00 01"]);
    assert_eq!(house.values("light brightness"), "ON 100");

    let read = house.call("dev/get_scene", json!({"number": 0})).await;
    assert_eq!(read, Ok(json!({"number": 0, "active": true, "value": 1})));
    assert_eq!(house.sent(), ["60 03 10 00 00 01"]);

    assert_eq!(house.set("house/dawn", "OFF").await, Ok(()));
    house.call("dev/set_scene", json!({"number": 255, "enabled": false})).await.unwrap();
    assert_eq!(house.sent_except_reads(), ["00 06 10 00 00 00", "60 06 10 FF 00 00"]);
    assert_eq!(house.values("light"), "OFF");
}

#[tokio::test(start_paused = true)]
async fn a_scene_is_configured_whichever_reply_the_device_gives() {
    for is_odd in [false, true] {
        let light = at_0x60(0x21).with_quirks(|quirks| quirks.odd_scene_reply = is_odd);
        let (house, _light) = with_scene(light).await;
        for (arguments, data) in [
            (json!({"number": 3, "state": "OFF"}), "03 00 00 00 00"),
            (json!({"number": 3, "state": "ON"}), "03 00 00 01 00"),
            (json!({"number": 3, "state": "ON", "level": 200}), "03 00 00 02 C8"),
            (json!({"number": 3, "state": "ON", "level": 255}), "03 00 00 02 FF"),
            (
                json!({"number": 3, "state": "ON", "level": 50, "area": 1, "type": 7}),
                "03 01 07 02 32",
            ),
        ] {
            assert_eq!(house.call("dev/configure_scene", arguments).await, Ok(Json::Null));
            assert_eq!(house.sent(), [format!("60 10 0F 00 00 04 08 {data} 00 00 00")]);
        }
        house.set("house/dusk", "ON").await.unwrap();
        assert_eq!(house.values("light brightness"), "ON 50");
    }
}

#[tokio::test(start_paused = true)]
async fn wrong_arguments_are_refused_before_a_byte_is_sent() {
    let (house, _light) = with_scene(at_0x60(0x21)).await;
    for (action, arguments) in [
        ("set_scene", json!({"number": 1})),
        ("set_scene", json!({"number": 256, "level": 1})),
        ("set_scene", json!({"number": 1, "level": 101})),
        ("configure_scene", json!({"number": 1, "state": "OFF", "level": 50})),
        ("configure_scene", json!({"number": 1, "state": "ON", "level": 256})),
        ("get_scene", json!({})),
    ] {
        let called = house.call(&format!("dev/{action}"), arguments).await;
        assert_eq!(called, Err(ErrorCode::Invalid), "{action}");
    }
    assert_eq!(house.sent(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_device_without_scenes_refuses_them() {
    let (house, _infrared) = with_scene(at_0x60(0xB1)).await;
    for (action, arguments) in [
        ("set_scene", json!({"number": 1, "level": 1})),
        ("configure_scene", json!({"number": 1, "state": "ON"})),
        ("get_scene", json!({"number": 1})),
    ] {
        let called = house.call(&format!("dev/{action}"), arguments).await;
        assert_eq!(called, Err(ErrorCode::Refused), "{action}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_output_that_follows_a_scene_late_is_read_back_before_the_result() {
    let slow = at_0x60(0x41).with_quirks(|it| it.write_delay = Duration::from_millis(300));
    let (house, _station) = with_scene(slow).await;
    house.call("dev/configure_scene", json!({"number": 3, "state": "ON"})).await.unwrap();
    house.set("house/dusk", "ON").await.unwrap();
    assert_eq!(house.values("power"), "ON");
}

#[tokio::test(start_paused = true)]
async fn a_new_level_does_not_switch_on_again_what_a_scene_has_switched_off() {
    let (house, _light) = with_scene(at_0x60(0x21)).await;
    house.call("dev/set_scene", json!({"number": 3, "level": 0})).await.unwrap();
    for millis in [0, 5, 15, 30] {
        house.set("dev/light", "ON").await.unwrap();
        let level = house.submit("dev/brightness", &millis.to_string());
        pass(millis).await;
        house.set("house/dusk", "ON").await.unwrap();
        level.outcome().await.result.unwrap();
        assert_eq!(house.values("light brightness"), format!("OFF {millis}"));
    }
}
