//! As host: the actions.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bps::{Command, Reply};
use bus2mqtt_model::{ErrorCode, Origin, Request};
use bus2mqtt_sim::bps::Module;
use serde_json::json;

use super::{
    Adapter, BUS, FAN, LAMP, assert_sent, commands, failure_of, has_problem, line, start_host,
};
use crate::rig::{Rig, pass, within};

#[tokio::test(start_paused = true)]
async fn each_action_sends_its_request_and_returns_tidy_data() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    let info = json!({"serial": "SIM00001", "hardware": "1.0.0.0", "firmware": "2.0.0.0"});
    let set_serial =
        "BB CC 00 01 00 14 EE 01 01 10 41 42 43 44 45 46 47 48 49 4A 4B 4C 4D 4E 4F 50 9D";
    let serial = json!({"data": "4142434445464748494A4B4C4D4E4F50", "text": "ABCDEFGHIJKLMNOP"});
    let mac = json!({"address": "02:22:33:44:55:01", "data": "022233445501"});
    let ipv4 = json!({"address": "192.0.2.1", "data": "C0000201"});
    let pairing = |mode| json!({"medium": "wifi", "mode": mode});
    for (action, arguments, request, data) in [
        ("ping", json!({}), "BB CC 00 01 00 01 00 02", json!({"class": "C"})),
        ("info", json!({}), "BB CC 00 01 00 01 02 04", info),
        ("get_baud", json!({}), "BB CC 00 01 00 02 04 00 07", json!({"baud": 9600})),
        ("get_network_address", json!({}), "BB CC 00 01 00 02 8E 00 91", mac),
        ("get_network_address", json!({"kind": "ipv4"}), "01 8E 01", ipv4),
        ("get_pairing_mode", json!({}), "BB CC 00 01 00 02 8A 00 8D", pairing(1)),
        ("set_pairing_mode", json!({"mode": 0, "confirm": true}), "01 8A 01 00", pairing(0)),
        (
            "set_parameter",
            json!({"parameter": 1, "text": "ABCDEFGHIJKLMNOP", "confirm": true}),
            set_serial,
            json!(null),
        ),
        ("get_parameter", json!({"parameter": 1}), "01 EE 00 01", serial),
        ("reboot", json!({"confirm": true}), "BB CC 00 01 00 03 0E BC BC 8A", json!(null)),
    ] {
        assert_eq!(rig.call(&format!("lamp/{action}"), arguments).await, Ok(data));
        assert_sent(&line, &[request]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_gives_the_modules_reason() {
    let (rig, ..) = start_host(Module::example(1), "").await;
    for (action, arguments, reason) in [
        ("set_baud", json!({"baud": 1234, "confirm": true}), "baud rate is not supported"),
        ("get_parameter", json!({"parameter": 64}), "parameter is not supported (status 1)"),
        ("get_network_address", json!({"code": 64}), "no address of this kind"),
    ] {
        let failure = failure_of(&rig, "lamp", action, arguments).await;
        assert_eq!(failure.code, ErrorCode::Refused);
        assert!(failure.message.contains(reason), "{failure}");
    }
}

#[tokio::test(start_paused = true)]
async fn everything_is_read_again_after_a_factory_reset() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    rig.set("lamp/heartbeat", "16").await.unwrap();
    assert_eq!(rig.call("lamp/factory_reset", json!({})).await, Err(ErrorCode::Forbidden));
    rig.call("lamp/factory_reset", json!({"confirm": true})).await.unwrap();
    assert_sent(&line, &["BB CC 00 01 00 03 10 CB CB AA"]);
    within(2000, || rig.value("lamp/heartbeat") == "60").await;
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_unsafe_to_repeat_is_never_repeated() {
    let line = line();
    line.attach(Module::example(1)).with(|module| {
        module.quirks.ignores = vec![Command::Reboot, Command::Baud, Command::Report];
    });
    let rig = Rig::start(&format!("{BUS}timeout = \"200ms\"\n{LAMP}"), &line);
    within(1000, || rig.is_online("lamp")).await;
    assert_eq!(rig.call("lamp/reboot", json!({"confirm": true})).await, Err(ErrorCode::Timeout));
    let failure =
        failure_of(&rig, "lamp", "set_baud", json!({"baud": 19200, "confirm": true})).await;
    assert!(failure.message.contains("If it was applied, set baud = 19200"), "{failure}");
    assert_eq!(rig.set("lamp/signal_0001", "1").await, Err(ErrorCode::Timeout));
    let sent = commands(&line);
    let count = |command| sent.iter().filter(|sent| **sent == command).count();
    assert_eq!([0x0E, 0x04, 0x82].map(count), [1, 1, 3]);
}

#[tokio::test(start_paused = true)]
async fn the_key_needs_maintenance_and_shows_nowhere_else() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    line.set_faults(|faults| faults.echo = true);
    let mut traffic = rig.hub.traffic();
    let over_mqtt = br#"{"parameter": 2, "confirm": true}"#;
    let origin = Origin::Mqtt { allow_maintenance: false };
    let request = Request::call_from_payload("lamp", "get_parameter", over_mqtt, origin);
    assert_eq!(
        rig.hub.submit(request).outcome().await.result.unwrap_err().code,
        ErrorCode::Forbidden
    );
    let unconfirmed = rig.call("lamp/get_parameter", json!({"parameter": 2})).await;
    assert_eq!(unconfirmed, Err(ErrorCode::Forbidden));
    assert!(!commands(&line).contains(&0xEE));

    let write = json!({"parameter": 2, "text": "hunter2", "confirm": true});
    rig.call("lamp/set_parameter", write).await.unwrap();
    let read = rig.call("lamp/get_parameter", json!({"parameter": 2, "confirm": true})).await;
    assert_eq!(read.unwrap()["text"], "hunter2");
    let shown: Vec<_> = std::iter::from_fn(|| traffic.try_recv().ok()).collect();
    assert_eq!(shown.iter().filter(|frame| frame.text.contains("value=hidden")).count(), 2);
    for frame in shown {
        let all = format!("{} {}", frame.text, String::from_utf8_lossy(&frame.bytes));
        assert!(!all.contains("hunter2"), "{all}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_address_must_be_free_and_is_followed() {
    let (rig, line, module) = start_host(Module::example(1), "").await;
    line.attach(Module::example(3));
    let to = |address: u8| json!({"address": address, "confirm": true});
    for (address, code) in
        [(1, ErrorCode::Invalid), (3, ErrorCode::Refused), (15, ErrorCode::Invalid)]
    {
        assert_eq!(rig.call("lamp/set_address", to(address)).await, Err(code));
    }
    assert!(!commands(&line).contains(&0x12));
    let data = rig.call("lamp/set_address", to(2)).await.unwrap();
    assert_sent(&line, &["BB CC 00 01 00 04 12 CC BB 02 A0"]);
    assert!(data["configuration"].as_str().unwrap().contains("address = 2 in [device.lamp]"));
    assert!(has_problem(&rig, "address = 2"));
    pass(30_000).await;
    assert_eq!(rig.set("lamp/signal_0008", "ON").await, Ok(()));
    module.with(|module| module.pass_to_host(b"still here"));
    within(100, || rig.events().len() == 1).await;
}

#[tokio::test(start_paused = true)]
async fn an_address_is_taken_however_slowly_its_module_answers_within_5_s() {
    let configured = format!("{BUS}{LAMP}");
    let impatient = format!("{BUS}timeout = \"200ms\"\n{LAMP}");
    for (toml, device) in [(&*configured, "lamp"), (&*impatient, "lamp"), (BUS, "cloud_1")] {
        for millis in [290, 450, 590, 700, 1000, 1400, 2500, 4950] {
            let line = line();
            line.attach(Module::example(1));
            let rig = Rig::start(toml, &line);
            within(5000, || rig.is_online(device)).await;
            pass(6000).await;
            line.attach(Module::example(2)).set_delay(Duration::from_millis(millis));
            let arguments = json!({"address": 2, "confirm": true});
            let failure = failure_of(&rig, device, "set_address", arguments).await;
            assert_eq!(failure.code, ErrorCode::Refused, "{millis} ms: {failure}");
            assert!(!commands(&line).contains(&0x12), "{millis} ms");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_takes_commands_while_its_new_address_is_tried_for_5_s() {
    let (rig, ..) = start_host(Module::example(1), "").await;
    let began = tokio::time::Instant::now();
    let change = rig.call("lamp/set_address", json!({"address": 2, "confirm": true}));
    let (data, ()) = tokio::join!(change, async {
        pass(2000).await;
        assert_eq!(rig.set("lamp/signal_0008", "ON").await, Ok(()));
        assert!(began.elapsed() < Duration::from_millis(2200));
    });
    assert_eq!(data.unwrap()["address"], 2);
    assert!((5000..6000).contains(&began.elapsed().as_millis()), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_change_of_address_whose_reply_is_lost_is_noticed() {
    let mut module = Module::example(1);
    module.quirks.slow = vec![(Command::SetAddress, Duration::from_secs(3600))];
    let (rig, ..) = start_host(module, "").await;
    let data = rig.call("lamp/set_address", json!({"address": 2, "confirm": true})).await;
    assert_eq!(data.unwrap()["address"], 2);
    assert_eq!(rig.set("lamp/signal_0008", "ON").await, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_found_module_takes_the_name_of_its_new_address() {
    let line = line();
    line.attach(Module::example(1));
    let rig = Rig::start(BUS, &line);
    within(5000, || rig.is_online("cloud_1")).await;
    let data = rig.call("cloud_1/set_address", json!({"address": 5, "confirm": true})).await;
    assert_eq!(data.unwrap()["device"], "cloud_5");
    within(4000, || rig.is_online("cloud_5")).await;
    let rig = Rig::resume(BUS, &line, rig.kill());
    assert!(rig.hub.device("cloud_1").is_none() && rig.hub.device("cloud_5").is_some());
}

#[tokio::test(start_paused = true)]
async fn the_line_changes_its_baud_rate_with_the_last_module() {
    let line = line();
    line.attach(Module::example(1));
    line.attach(Module::example(2)).with(|module| module.quirks.short_replies = true);
    let (rig, adapter) = Adapter::start(&format!("{BUS}{LAMP}{FAN}"), &line, Arc::default());
    within(1000, || rig.is_online("lamp") && rig.is_online("fan")).await;
    let faster = || json!({"baud": 115_200, "confirm": true});
    let data = rig.call("lamp/set_baud", faster()).await.unwrap();
    assert_sent(&line, &["01 04 01 00 01 C2 00"]);
    let advice = "call set_baud on fan too, and then set baud = 115200 in [bus.cloud]";
    assert_eq!(data, json!({"baud": 115_200, "configuration": advice}));
    assert_eq!(adapter.baud().await, 9600);
    rig.call("fan/set_baud", faster()).await.unwrap();
    assert_eq!(adapter.baud().await, 115_200);
    assert!(has_problem(&rig, "set baud = 115200 in [bus.cloud], or"));
}

#[tokio::test(start_paused = true)]
async fn a_refused_baud_rate_leaves_the_line_alone() {
    let line = line();
    let refusal = Reply::Baud { status: 1, rate: None };
    line.attach(Module::example(1)).with(|module| module.quirks.canned = vec![refusal]);
    let (rig, adapter) = Adapter::start(&format!("{BUS}{LAMP}"), &line, Arc::default());
    let outcome = rig.call("lamp/set_baud", json!({"baud": 19200, "confirm": true})).await;
    assert_eq!((outcome, adapter.baud().await), (Err(ErrorCode::Refused), 9600));
}
