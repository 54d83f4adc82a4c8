//! As host: modules' entities, and what modules ask of us.

use bus2mqtt_codec_bps::{Class, Command, Reply, SignalError, SignalType, SignalValue, TypeCodes};
use bus2mqtt_model::{ErrorCode, Kind};
use bus2mqtt_sim::bps::{Module, Point};
use serde_json::json;

use super::{
    BUS, LAMP, assert_answers, assert_sent, commands, frame, has_problem, line, start_host,
};
use crate::rig::{Rig, pass, within};

fn with_enums() -> Module {
    Module::new(1, Class::C, [1, 2].map(|id| Point::unset(id, SignalType::Enum)).into())
}

#[tokio::test(start_paused = true)]
async fn a_module_is_read_with_the_documents_requests_and_then_polled() {
    let line = line();
    line.attach(Module::example(1));
    let rig = Rig::start(&format!("{BUS}{LAMP}"), &line);
    assert!(rig.device("lamp").description().partial);
    within(1000, || rig.is_online("lamp")).await;
    assert_sent(
        &line,
        &[
            "BB CC 00 01 00 01 00 02",
            "BB CC 00 01 00 01 02 04",
            "BB CC 00 01 00 01 02 04",
            "BB CC 00 01 00 01 80 82",
            "BB CC 00 01 00 01 8C 8E",
            "BB CC 00 01 00 02 90 00 93",
        ],
    );
    let description = rig.device("lamp").description();
    assert_eq!((description.partial, description.entities.len()), (false, 13));
    assert_eq!(description.serial.as_deref(), Some("SIM00001"));
    assert_eq!(description.entity("signal_0006").unwrap().precision, Some(1));
    let values = ["network_state", "heartbeat", "pairing", "signal_0001"];
    let values = values.map(|entity| rig.value(&format!("lamp/{entity}")));
    assert_eq!(values, ["connected", "60", "OFF", "None"]);
    pass(3000).await;
    assert_eq!(commands(&line), [0x8C; 3]);
}

#[tokio::test(start_paused = true)]
async fn each_of_the_ten_types_is_reported_and_given_back() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    for (id, payload, typed) in [
        (1, "4294967295", "00 FF FF FF FF"),
        (2, "-2", "02 FF FF FF FE"),
        (3, "65535", "01 FF FF"),
        (4, "-32768", "03 80 00"),
        (5, "2", "04 00 02"),
        (6, "23.6", "05 41 BC CC CD"),
        (7, "é!", "06 03 C3 A9 21"),
        (8, "ON", "07 01"),
        (9, "07:30:01", "08 00 00 69 79"),
        (10, "2020-01-01", "09 01 E1 33 80"),
    ] {
        let path = format!("lamp/signal_{id:04x}");
        assert_eq!(rig.set(&path, payload).await, Ok(()));
        assert_sent(&line, &[&format!("01 82 01 00 {id:02X} {typed}")]);
        assert_eq!(rig.value(&path), payload);
        let given = format!("01 87 00 01 00 {id:02X} {typed}");
        assert_answers(&line, &format!("10 86 01 00 {id:02X}"), &given).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_value_that_its_type_cannot_hold_is_not_sent() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    let long = "x".repeat(256);
    for (id, payload) in [
        (1, "-1"),
        (3, "65536"),
        (4, "1.5"),
        (6, "1e39"),
        (6, "1e-40"),
        (7, &long),
        (9, "25:00"),
        (10, "2018-12-31"),
    ] {
        let outcome = rig.set(&format!("lamp/signal_{id:04x}"), payload).await;
        assert_eq!(outcome, Err(ErrorCode::Invalid), "{payload}");
    }
    assert!(!commands(&line).contains(&0x82));
}

#[tokio::test(start_paused = true)]
async fn the_documents_signal_conversations_hold_to_the_byte() {
    let (rig, line, _) = start_host(with_enums(), "").await;
    assert_answers(&line, "BB CC 00 10 00 04 86 01 00 02 9D", "01 87 FF").await;
    assert_answers(&line, "BB CC 00 10 00 07 84 01 00 01 04 00 02 A3", "01 85 00").await;
    assert_eq!(rig.value("lamp/signal_0001"), "2");
    rig.set("lamp/signal_0001", "2").await.unwrap();
    assert_sent(&line, &["BB CC 00 01 00 07 82 01 00 01 04 00 02 92"]);
    rig.set("lamp/signal_0002", "2").await.unwrap();
    let reply = "BB CC 00 01 00 08 87 00 01 00 02 04 00 02 99";
    assert_answers(&line, "BB CC 00 10 00 04 86 01 00 02 9D", reply).await;
    assert_answers(&line, "10 84 02 00 01 04 00 07 00 02 04 00 08", "01 85 00").await;
    assert_answers(&line, "10 86 02 00 02 00 01", "01 87 00 02 00 02 04 00 08 00 01 04 00 07")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_bad_request_gets_its_error_and_changes_nothing() {
    let (rig, line, _) =
        start_host(with_enums(), "[device.lamp.signal.level]\nid = 2\nmax = 9").await;
    for (request, reply) in [
        ("10 84 02 00 01 04 00 05 E0 00 07 01", "01 85 03 E0 00"),
        ("10 84 01 00 01 03 00 05", "01 85 04 00 01"),
        ("10 84 02 00 01 04 00 05 00 02 04 00 0A", "01 85 04 00 02"),
        ("10 84 02 00 01 04 00 05", "01 85 02"),
        ("10 86 02 00 01 00 09", "01 87 03 00 09"),
        ("10 86 02 00 01", "01 87 02"),
        ("10 82 01 00 01 04 00 05", "01 83 01"),
    ] {
        assert_answers(&line, request, reply).await;
    }
    assert_eq!([rig.value("lamp/signal_0001"), rig.value("lamp/level")], ["None", "None"]);
}

#[tokio::test(start_paused = true)]
async fn values_that_fit_no_frame_get_an_error() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    rig.set("lamp/signal_0007", &"x".repeat(255)).await.unwrap();
    assert_answers(&line, &format!("10 86 10 {}", "00 07 ".repeat(16)), "01 87 FF").await;
}

#[tokio::test(start_paused = true)]
async fn a_refused_report_leaves_the_state_alone() {
    let (rig, _, module) = start_host(with_enums(), "").await;
    rig.set("lamp/signal_0001", "1").await.unwrap();
    for is_short in [false, true] {
        module.with(|module| {
            module.quirks.canned = vec![Reply::Report(Err(SignalError::unfit(1)))];
            module.quirks.short_replies = is_short;
        });
        assert_eq!(rig.set("lamp/signal_0001", "2").await, Err(ErrorCode::Refused));
    }
    assert_eq!(rig.value("lamp/signal_0001"), "1");
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_report_leaves_the_state_unknown() {
    let (rig, _, module) = start_host(with_enums(), "").await;
    rig.set("lamp/signal_0001", "1").await.unwrap();
    module.with(|module| module.quirks.ignores = vec![Command::Report]);
    for (payload, state) in [("1", "1"), ("2", "None")] {
        assert_eq!(rig.set("lamp/signal_0001", payload).await, Err(ErrorCode::Timeout));
        assert_eq!(rig.value("lamp/signal_0001"), state);
    }
}

#[tokio::test(start_paused = true)]
async fn configured_signals_have_their_names_options_and_limits() {
    let signals = r#"
        signal.mode = { id = 5, options = { 0 = "off", 2 = "eco" } }
        signal.target = { id = 6, type = "float", min = 5, max = 30, unit = "°C", precision = 2 }
        signal.door = { id = 8, writable = false, class = "Door" }"#;
    let (rig, line, module) = start_host(Module::example(1), signals).await;
    assert_eq!(rig.set("lamp/mode", "eco").await, Ok(()));
    assert_sent(&line, &["01 82 01 00 05 04 00 02"]);
    assert_eq!(rig.set("lamp/target", "31").await, Err(ErrorCode::Invalid));
    assert_eq!(rig.set("lamp/door", "ON").await, Err(ErrorCode::Invalid));
    module.with(|module| module.command(5, SignalValue::Enum(0)));
    within(200, || rig.value("lamp/mode") == "off").await;
    let description = rig.device("lamp").description();
    let target = description.entity("target").unwrap();
    assert_eq!((target.unit.as_deref(), target.precision), (Some("°C"), Some(2)));
    assert_eq!(description.entity("door").unwrap().class.as_deref(), Some("door"));
    assert!(description.entity("signal_0005").is_none() && rig.hub.problems().is_empty());
}

#[tokio::test(start_paused = true)]
async fn settings_that_the_table_contradicts_are_a_problem() {
    let signals = "signal.gone = { id = 99 }\nsignal.level = { id = 8, max = 3 }";
    let (rig, ..) = start_host(Module::example(1), signals).await;
    assert!(has_problem(&rig, "no signal 0x0063; check the id of gone"));
    assert!(has_problem(&rig, "its table has level as bool"));
    let level = rig.device("lamp").description().entity("level").cloned().unwrap();
    assert_eq!((level.kind, level.writable), (Kind::Binary, false));
}

#[tokio::test(start_paused = true)]
async fn type_codes_selects_the_documents_table() {
    let mut module = Module::example(1);
    module.quirks.type_codes = TypeCodes::Document;
    let (rig, line, _) = start_host(module, "type_codes = \"document\"").await;
    assert_eq!(rig.set("lamp/signal_0002", "-2").await, Ok(()));
    assert_eq!(rig.set("lamp/signal_0003", "7").await, Ok(()));
    assert_sent(&line, &["01 82 01 00 02 01 FF FF FF FE", "01 82 01 00 03 02 00 07"]);
}

#[tokio::test(start_paused = true)]
async fn a_table_beyond_the_limit_keeps_the_configured_signals() {
    let points = (0..300).map(|id| Point::unset(id, SignalType::Bool)).collect();
    let (rig, ..) =
        start_host(Module::new(1, Class::C, points), "signal.last = { id = 299 }").await;
    let description = rig.device("lamp").description();
    assert_eq!(description.entities.len(), 256 + 3);
    assert!(description.entity("last").is_some() && has_problem(&rig, "over 256 signals"));
}

#[tokio::test(start_paused = true)]
async fn pairing_and_heartbeat_follow_the_module() {
    let (rig, line, module) = start_host(Module::example(1), "").await;
    assert_eq!(rig.set("lamp/pairing", "ON").await, Ok(()));
    assert_eq!(rig.set("lamp/heartbeat", "16").await, Ok(()));
    assert_sent(&line, &["BB CC 00 01 00 02 88 01 8C", "01 90 01 00 10"]);
    within(1100, || rig.value("lamp/network_state") == "pairing").await;
    assert_eq!(rig.value("lamp/pairing"), "ON");
    assert_eq!(rig.set("lamp/heartbeat", "5").await, Err(ErrorCode::Refused));
    assert_eq!(rig.value("lamp/heartbeat"), "16");
    module.with(|module| module.network_state = 7);
    within(1100, || rig.value("lamp/network_state") == "state_7").await;
    assert_eq!(rig.value("lamp/pairing"), "OFF");
}

#[tokio::test(start_paused = true)]
async fn pairing_stays_on_where_the_network_state_does_not_show_it() {
    let mut module = Module::example(1);
    module.quirks.canned = vec![Reply::Pairing(0)];
    let (rig, ..) = start_host(module, "").await;
    rig.set("lamp/pairing", "ON").await.unwrap();
    pass(5000).await;
    assert_eq!(rig.value("lamp/pairing"), "ON");
}

#[tokio::test(start_paused = true)]
async fn data_pass_through_even_if_they_look_like_a_frame() {
    let (rig, line, _) = start_host(with_enums(), "").await;
    let writes = rig.storage.writes();
    assert_eq!(rig.call("lamp/send", json!({"text": "ABC"})).await, Ok(json!(null)));
    assert_eq!(rig.call("lamp/send", json!({"data": "41 42 43"})).await, Ok(json!(null)));
    pass(50).await;
    assert_sent(&line, &["BB CC 00 01 00 05 40 03 41 42 43 0F"; 2]);
    for wrong in [json!({}), json!({"text": ""}), json!({"text": "A", "data": "41"})] {
        assert_eq!(rig.call("lamp/send", wrong).await, Err(ErrorCode::Invalid));
    }
    line.inject(&frame("BB CC 00 10 00 05 41 03 58 59 5A 64"));
    line.inject(&frame("10 41 0E BB CC 00 10 00 07 84 01 00 01 04 00 02 A3"));
    pass(200).await;
    let events: Vec<_> = rig.events().iter().map(|it| json!([it.event, it.details])).collect();
    let inner = json!(["data", {"data": "BBCC0010000784010001040002A3"}]);
    assert_eq!(events, [json!(["data", {"data": "58595A", "text": "XYZ"}]), inner]);
    assert_eq!((rig.value("lamp/signal_0001").as_str(), rig.storage.writes()), ("None", writes));
}

#[tokio::test(start_paused = true)]
async fn a_lesser_class_has_only_its_own_commands() {
    let (rig, line, _) = start_host(Module::example_passthrough(1), "").await;
    let description = rig.device("lamp").description();
    assert!(description.entities.is_empty() && !description.partial);
    assert!(description.action("send").is_some());
    assert!(description.action("get_pairing_mode").is_none());
    pass(3000).await;
    assert_eq!(commands(&line), [0x00; 3]);

    let mut odd = Module::example(1);
    odd.quirks.canned = vec![Reply::Ping(b'x')];
    odd.quirks.version = 3;
    let (rig, ..) = start_host(odd, "").await;
    assert!(has_problem(&rig, "taken for B"));
    assert_eq!(rig.call("lamp/send", json!({"text": "A"})).await, Err(ErrorCode::Unknown));
}

#[tokio::test(start_paused = true)]
async fn firmware_that_ignores_commands_stays_online_and_takes_reports() {
    let mut module = Module::example(1);
    module.quirks.ignores = vec![Command::NetworkState, Command::Heartbeat, Command::Info];
    let (rig, line, _) = start_host(module, "").await;
    for round in 0..100 {
        assert_eq!(rig.set("lamp/signal_0003", &round.to_string()).await, Ok(()));
        pass(7000).await;
        assert!(rig.is_online("lamp"));
    }
    assert_eq!(rig.value("lamp/network_state"), "None");
    assert!(commands(&line).iter().filter(|command| **command == 0x8C).count() <= 10);
}
