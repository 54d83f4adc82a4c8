//! As module: what a host may ask of a class C module.

use std::sync::Arc;

use bus2mqtt_codec::Hex;
use bus2mqtt_model::{BrokerStatus, ErrorCode, MemoryStorage, Storage};

use super::{Adapter, BOILER, assert_answers, commands, frame, line};
use crate::rig::{Rig, pass};

const PING: &str = "BB CC 00 01 00 01 00 02";
const PONG: &str = "BB CC 00 10 00 02 01 43 56";

#[tokio::test(start_paused = true)]
async fn every_request_of_the_document_is_answered() {
    let signals = "[device.boiler.signal]\n\
        a = { id = 0, type = \"string\" }\nb = { id = 0xE000, type = \"string\" }\n\
        c = { id = 0xE001, type = \"enum\" }\nd = { id = 0xE002, type = \"bool\" }";
    let line = line();
    let _rig = Rig::start(&format!("{BOILER}{signals}"), &line);
    pass(100).await;
    let serial = "41 42 43 44 45 46 47 48 49 4A 4B 4C 4D 4E 4F 50";
    let version = env!("CARGO_PKG_VERSION").as_bytes();
    let info = format!(
        "10 03 03 00 10 {serial} 01 08 62 75 73 32 6D 71 74 74 02 {:02X} {}",
        version.len(),
        Hex(version)
    );
    for (request, reply) in [
        (PING, PONG),
        (&format!("BB CC 00 01 00 14 EE 01 01 10 {serial} 9D"), "BB CC 00 10 00 04 EF 01 01 00 05"),
        ("01 EE 00 01", &format!("10 EF 00 01 00 10 {serial}")),
        ("01 EE 00 40", "10 EF 00 40 01"),
        ("01 EE 01 02 00", "10 EF 01 02 02"),
        ("BB CC 00 01 00 01 02 04", &info),
        ("BB CC 00 01 00 02 04 00 07", "BB CC 00 10 00 06 05 00 00 00 25 80 C0"),
        ("01 04 01 00 00 04 D2", "10 05 01 00 00 25 80"),
        ("BB CC 00 01 00 03 06 BC CB 91", "10 07 01"),
        ("BB CC 00 01 00 06 08 00 00 01 00 00 10", "10 09 01"),
        ("01 0A 00 01 AB 00 00 00 00", "10 0B 01"),
        ("BB CC 00 01 00 0C 0C CB BC 00 00 01 00 00 AA BB CC DD AF", "10 0D 01"),
        ("BB CC 00 01 00 03 0E BC BC 8A", "BB CC 00 10 00 02 0F 00 21"),
        (
            "BB CC 00 01 00 01 80 82",
            "BB CC 00 10 00 13 81 00 04 00 00 06 00 E0 00 06 00 E0 01 04 00 E0 02 07 00 62",
        ),
        ("BB CC 00 01 00 02 88 01 8C", "BB CC 00 10 00 02 89 00 9B"),
        ("01 8A 01 01", "10 8B 00 00 01"),
        ("01 8A 01 05", "10 8B 01 00 01"),
        ("BB CC 00 01 00 02 8A 00 8D", "BB CC 00 10 00 04 8B 00 00 01 A0"),
        ("BB CC 00 01 00 02 8E 00 91", "10 8F 06 02 00 00 00 00 01"),
        ("01 8E 01", "10 8F 04 00 00 00 00"),
        ("01 90 01 5A 5A", "10 91 5A 5A"),
        ("BB CC 00 01 00 02 90 00 93", "BB CC 00 10 00 03 91 5A 5A 58"),
        ("01 84 01 E0 02 07 01", "10 85 01"),
        ("01 10 CB CA", "10 11 FF"),
        ("01 12 CC BB 0F", "10 13 FF"),
        ("BB CC 00 01 00 03 10 CB CB AA", "BB CC 00 10 00 02 11 00 23"),
        ("BB CC 00 01 00 02 90 00 93", "10 91 00 3C"),
    ] {
        assert_answers(&line, request, reply).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_reply_to_a_malformed_request_has_the_documents_whole_layout() {
    let line = line();
    let _rig = Rig::start(BOILER, &line);
    pass(100).await;
    assert_answers(&line, "01 8A 01 01", "10 8B 00 00 01").await;
    for (request, reply) in [
        ("01 8A 02", "10 8B 01 00 01"),
        ("01 8A 01", "10 8B 01 00 01"),
        ("01 8A", "10 8B 01 00 01"),
        ("01 04 02", "10 05 FF 00 00 25 80"),
        ("01 04 01 25 80", "10 05 FF 00 00 25 80"),
        ("01 90 02", "10 91 00 3C"),
        ("01 90 01 10", "10 91 00 3C"),
    ] {
        assert_answers(&line, request, reply).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_control_character_in_a_string_is_shown_as_a_replacement_and_cannot_be_set() {
    let signal = "[device.boiler.signal.note]\nid = 1\ntype = \"string\"\nwritable = true";
    let line = line();
    let rig = Rig::start(&format!("{BOILER}{signal}"), &line);
    pass(100).await;
    assert_answers(&line, "01 82 01 00 01 06 04 41 0A 42 00", "10 83 00").await;
    assert_eq!(rig.value("boiler/note"), "A\u{fffd}B");
    assert_eq!(rig.set("boiler/note", "A\nB").await, Err(ErrorCode::Invalid));
}

#[tokio::test(start_paused = true)]
async fn the_table_follows_type_codes_and_precision() {
    let signals = "[device.boiler.signal]\n\
        a = { id = 1, type = \"u16\", precision = 1 }\nb = { id = 2, type = \"float\", precision = 2 }";
    for (setting, code) in [("", "01"), ("type_codes = \"Document\"\n", "02")] {
        let line = line();
        let _rig = Rig::start(&format!("{BOILER}{setting}{signals}"), &line);
        pass(100).await;
        assert_answers(&line, "01 80", &format!("10 81 00 02 00 01 {code} 00 00 02 05 02")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_network_state_is_that_of_the_broker() {
    let line = line();
    let rig = Rig::start(BOILER, &line);
    pass(100).await;
    assert_answers(&line, "BB CC 00 01 00 01 8C 8E", "10 8D 02").await;
    rig.hub.set_broker(BrokerStatus::new("mqtt://localhost".into(), Ok(())));
    assert_answers(&line, "BB CC 00 01 00 01 8C 8E", "BB CC 00 10 00 02 8D 00 9F").await;
}

#[tokio::test(start_paused = true)]
async fn a_new_address_and_baud_rate_hold_after_the_reply_and_after_a_restart() {
    let line = line();
    let (rig, adapter) = Adapter::start(BOILER, &line, Arc::default());
    pass(100).await;
    assert_answers(&line, "BB CC 00 01 00 04 12 CC BB 02 A0", "BB CC 00 10 00 02 13 00 25").await;
    line.inject(&frame(PING));
    pass(100).await;
    assert!(!commands(&line).contains(&0x01));
    assert_answers(&line, "02 04 01 00 01 C2 00", "20 05 00 00 01 C2 00").await;
    assert_eq!(adapter.baud().await, 115_200);

    let (_rig, adapter) = Adapter::start(BOILER, &line, rig.kill());
    assert_eq!(adapter.baud().await, 115_200);
    assert_answers(&line, "02 10 CB CB", "20 11 00").await;
    assert_answers(&line, PING, PONG).await;
    assert_eq!(adapter.baud().await, 9600);
}

#[tokio::test(start_paused = true)]
async fn the_stored_format_is_read_and_a_changed_configuration_overrules_it() {
    let storage = Arc::<MemoryStorage>::default();
    let document = r#"{"settings":{"address":{"configured":1,"to":2},
        "baud":{"configured":9600,"to":19200},"heartbeat":16,"pairing_mode":1,
        "serial":[65],"key":[75]},"signals":{"57345":"enum"}}"#;
    storage.save("bps-module.boiler", document.to_owned()).await.unwrap();
    let line = line();
    let rig = Rig::resume(BOILER, &line, storage);
    assert!(rig.device("boiler").description().entity("signal_e001").is_some());
    pass(100).await;
    for (request, reply) in [
        ("02 04 00", "20 05 00 00 00 4B 00"),
        ("02 90 00", "20 91 00 10"),
        ("02 8A 00", "20 8B 00 00 01"),
        ("02 EE 00 01", "20 EF 00 01 00 01 41"),
        ("02 EE 00 02", "20 EF 00 02 00 01 4B"),
    ] {
        assert_answers(&line, request, reply).await;
    }
    let _rig = Rig::resume(
        &format!("{BOILER}baud = 4800\n[device.boiler]\naddress = 3"),
        &line,
        rig.kill(),
    );
    pass(100).await;
    assert_answers(&line, "03 04 00", "30 05 00 00 00 12 C0").await;
}

#[tokio::test(start_paused = true)]
async fn the_key_is_hidden_from_traffic_views() {
    let line = line();
    let rig = Rig::start(BOILER, &line);
    line.set_faults(|faults| faults.echo = true);
    pass(100).await;
    let mut traffic = rig.hub.traffic();
    assert_answers(&line, "01 EE 01 02 03 4B 45 59", "10 EF 01 02 00").await;
    assert_answers(&line, "01 EE 00 02", "10 EF 00 02 00 03 4B 45 59").await;
    let shown: Vec<_> = std::iter::from_fn(|| traffic.try_recv().ok()).collect();
    assert_eq!(shown.iter().filter(|frame| frame.text.contains("value=hidden")).count(), 2);
    for frame in shown {
        assert!(!String::from_utf8_lossy(&frame.bytes).contains("KEY"), "{frame:?}");
    }
}
