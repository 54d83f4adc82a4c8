use bus2mqtt_codec_rly8::{AddressKey, Property};
use bus2mqtt_model::{ErrorCode, Json};
use serde_json::json;

use super::{BINARY, FORMS, JSON, Shed};
use crate::rig::{pass, within};

fn network(netmask: &str) -> Json {
    json!({"ip_address": "192.0.2.11", "gateway": "192.0.2.1", "netmask": netmask, "port": 2000})
}

#[tokio::test(start_paused = true)]
async fn every_change_is_one_frame_of_the_document_and_needs_confirm() {
    for (action, arguments, binary, text) in [
        (
            "set_name",
            json!({"name": "DFRobot"}),
            "55 AA 01 08 05 44 46 52 6F 62 6F 74 00 9D",
            r#"{"name":"DFRobot"}"#,
        ),
        (
            "set_network",
            network("255.255.255.0"),
            "55 AA 01 0E 02 C0 00 02 0B C0 00 02 01 FF FF FF 00 07 D0 74",
            r#"{"ipaddr":"192.0.2.11","gateway":"192.0.2.1","netmask":"255.255.255.0","port":"2000"}"#,
        ),
        ("set_dhcp", json!({"enabled": true}), "55 AA 01 01 0A 01 0C", r#"{"dhcp":"on"}"#),
        ("set_dhcp", json!({"enabled": false}), "55 AA 01 01 0A 00 0B", r#"{"dhcp":"off"}"#),
        (
            "set_baud",
            json!({"baud": 115_200}),
            "55 AA 01 04 08 00 01 C2 00 CF",
            r#"{"baudrate":"115200"}"#,
        ),
        ("set_address", json!({"address": 2}), "55 AA 01 01 09 02 0C", r#"{"485addr":"2"}"#),
        ("reboot", json!({}), "55 AA 01 00 04 04", r#"{"reboot":"1"}"#),
    ] {
        for (toml, frame) in [(BINARY, binary), (JSON, text)] {
            let shed = Shed::settled(toml, |_| {}).await;
            let unconfirmed = shed.rig.call(&format!("shed/{action}"), arguments.clone()).await;
            assert_eq!(unconfirmed, Err(ErrorCode::Forbidden));
            shed.maintain(action, arguments.clone()).await.unwrap();
            pass(5000).await;
            assert_eq!(shed.changes(), [frame]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_setting_never_reaches_the_wire() {
    for toml in FORMS {
        let shed = Shed::settled(toml, |_| {}).await;
        for (action, arguments, cause) in [
            ("set_name", json!({"name": "x".repeat(32)}), "at most 31"),
            ("set_name", json!({"name": "Gewächshaus"}), "printable ASCII"),
            ("set_network", network("255.0.255.0"), "netmask"),
            ("set_baud", json!({"baud": 230_400}), "115200"),
            ("set_address", json!({"address": "0xAB"}), "not a usable address"),
            ("set_address", json!({"address": 256}), "outside 0 to 255"),
        ] {
            let failure = shed.maintain(action, arguments).await.unwrap_err();
            assert_eq!(failure.code, ErrorCode::Invalid);
            assert!(failure.message.contains(cause), "{failure}");
        }
        assert_eq!(shed.sent(), [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_neighbours_address_is_not_given_away() {
    let toml = format!("{BINARY}[device.a]\nbus = 'shed'\n[device.b]\nbus = 'shed'\naddress = 2");
    let shed = Shed::start(&toml, |_| {});
    let to = |address| json!({"address": address, "confirm": true});
    assert_eq!(shed.rig.call("a/set_address", to(2)).await, Err(ErrorCode::Invalid));
    assert!(shed.rig.call("a/set_address", to(3)).await.is_ok());
    assert_eq!(shed.rig.call("b/set_address", to(3)).await, Err(ErrorCode::Invalid));
    assert_eq!(shed.changes(), ["55 AA 01 01 09 03 0D"]);
}

#[tokio::test(start_paused = true)]
async fn a_change_says_what_the_configuration_needs() {
    for (toml, action, arguments, advice) in [
        (BINARY, "set_address", json!({"address": 2}), "set address = 2 in [device.shed]"),
        (BINARY, "set_baud", json!({"baud": "9600"}), "set baud = 9600 in [bus.shed]"),
        (BINARY, "set_network", network("255.255.255.0"), "this bus needs no change"),
        (JSON, "set_baud", json!({"baud": 9600}), "this bus needs no change"),
        (JSON, "set_dhcp", json!({"enabled": true}), "that the DHCP server gives"),
        (JSON, "set_network", network("255.255.255.0"), "\"tcp://192.0.2.11:2000\" in [bus.shed]"),
    ] {
        let data = Shed::settled(toml, |_| {}).await.maintain(action, arguments).await.unwrap();
        assert!(data["configuration"].as_str().unwrap().contains(advice), "{data}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_board_lost_to_a_change_shows_the_remedy_until_it_is_back() {
    let shed = Shed::settled(BINARY, |_| {}).await;
    shed.maintain("set_address", json!({"address": 2})).await.unwrap();
    within(10_000, || !shed.rig.is_online("shed")).await;
    assert!(shed.rig.hub.problems()[0].contains("set address = 2 in [device.shed]"));
    shed.board.with(|board| board.address = 1);
    within(10_000, || shed.rig.is_online("shed")).await;
    assert_eq!(shed.rig.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_new_name_and_ip_address_are_read_back() {
    for toml in FORMS {
        let shed = Shed::settled(toml, |_| {}).await;
        let name = r#"a","relay1":"on"#;
        assert_eq!(
            shed.maintain("set_name", json!({"name": name})).await,
            Ok(json!({"name": name}))
        );
        shed.maintain("set_network", network("255.255.255.0")).await.unwrap();
        pass(200).await;
        let shown = ["board_name", "ip_address", "relay_1"];
        let shown = shown.map(|entity| shed.rig.value(&format!("shed/{entity}")));
        assert_eq!(shown, [name, "192.0.2.11", "OFF"]);
    }
}

#[tokio::test(start_paused = true)]
async fn silence_or_a_dropped_connection_is_no_failure_and_nothing_is_repeated() {
    for (action, arguments) in [("reboot", json!({})), ("set_network", network("255.255.255.0"))] {
        for drops in [false, true] {
            let shed = Shed::settled(JSON, |board| board.quirks.silent_network_change = true).await;
            let (data, ()) = tokio::join!(shed.maintain(action, arguments.clone()), async {
                pass(50).await;
                shed.line.set_plugged(!drops);
            });
            assert_eq!(data.unwrap()["acknowledged"], false);
            shed.line.set_plugged(true);
            pass(10_000).await;
            assert_eq!(shed.changes().len(), 1);
            assert!(shed.rig.is_online("shed") && shed.shows_the_board());
        }
    }
}

/// The changes of the network, each with its binary frame.
fn network_changes() -> [(&'static str, Json, &'static str); 2] {
    let set_network = "55 AA 01 0E 02 C0 00 02 0B C0 00 02 01 FF FF FF 00 07 D0 74";
    [
        ("set_dhcp", json!({"enabled": true}), "55 AA 01 01 0A 01 0C"),
        ("set_network", network("255.255.255.0"), set_network),
    ]
}

#[tokio::test(start_paused = true)]
async fn a_change_that_never_reached_a_serial_board_is_a_timeout() {
    let reboot = ("reboot", json!({}), "55 AA 01 00 04 04");
    for (action, arguments, frame) in network_changes().into_iter().chain([reboot]) {
        let shed = Shed::settled(BINARY, |_| {}).await;
        shed.line.set_faults(|faults| faults.lose_request = 1.0);
        let (result, ()) = tokio::join!(shed.maintain(action, arguments), async {
            pass(50).await;
            shed.line.set_faults(|faults| faults.lose_request = 0.0);
        });
        assert_eq!(result.unwrap_err().code, ErrorCode::Timeout, "{action}");
        assert_eq!(shed.changes(), [frame]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_network_change_on_a_serial_line_is_ok_only_if_a_read_shows_it() {
    for (action, arguments, frame) in network_changes() {
        let shed = Shed::settled(BINARY, |board| board.quirks.silent_network_change = true).await;
        let data = shed.maintain(action, arguments.clone()).await.unwrap();
        assert_eq!(data["acknowledged"], false);
        assert_eq!(shed.changes(), [frame]);

        let ignored = vec![Property::Network, Property::Dhcp];
        shed.board.with(|board| board.quirks.ignored_reads = ignored);
        let failure = shed.maintain(action, arguments).await.unwrap_err();
        assert_eq!(failure.code, ErrorCode::Timeout);
        assert!(failure.message.contains("If it was applied"), "{failure}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_address_change_is_a_timeout_that_says_what_to_do() {
    let shed = Shed::settled(BINARY, |_| {}).await;
    shed.line.set_faults(|faults| faults.lose_reply = 1.0);
    let failure = shed.maintain("set_address", json!({"address": 2})).await.unwrap_err();
    assert_eq!(failure.code, ErrorCode::Timeout);
    assert!(failure.message.contains("If it was applied: set address = 2"), "{failure}");
    assert_eq!(shed.changes().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_refused_change_is_a_failure() {
    for toml in FORMS {
        let shed = Shed::settled(toml, |board| board.quirks.refuses_changes = true).await;
        let failure = shed.maintain("set_network", network("255.255.255.0")).await.unwrap_err();
        assert_eq!(failure.code, ErrorCode::Refused);
    }
}

#[tokio::test(start_paused = true)]
async fn get_settings_gives_null_for_what_the_board_does_not_tell() {
    for (toml, baud) in [(BINARY, json!(null)), (JSON, json!(115_200))] {
        let ignored = vec![Property::Version];
        let shed = Shed::settled(toml, |board| board.quirks.ignored_reads = ignored).await;
        let settings = json!({
            "name": "DFRobot", "firmware": null, "ip_address": "192.0.2.10", "gateway": "192.0.2.1",
            "netmask": "255.255.255.0", "port": 2000, "dhcp": false, "baud": baud, "address": 1,
        });
        assert_eq!(shed.rig.call("shed/get_settings", json!({})).await, Ok(settings));
        shed.board.set_powered(false);
        assert_eq!(shed.rig.call("shed/get_settings", json!({})).await, Err(ErrorCode::Timeout));
    }
}

#[tokio::test(start_paused = true)]
async fn the_english_manuals_address_key_is_the_fallback() {
    let shed = Shed::settled(JSON, |board| board.quirks.address_key = AddressKey::Long).await;
    shed.maintain("set_address", json!({"address": 22})).await.unwrap();
    assert_eq!(shed.changes(), [r#"{"485addr":"22"}"#, r#"{"RS485addr":"22"}"#]);
    assert_eq!(shed.rig.call("shed/get_settings", json!({})).await.unwrap()["address"], 22);
}
