use std::fs;

use super::*;

/// What the first release with a set-up wrote. It has no key `format`, which makes it format 1.
const SAMPLE: &str = include_str!("sample.toml");

#[tokio::test(start_paused = true)]
async fn the_first_format_is_written_and_read() {
    let site = site();
    let mut gateway = start(&site, "").await;
    gateway
        .patch(json!({
            "buses": {
                "relays": {"port": PORT, "protocol": "rly8"},
                "sensors": {"port": "tcp://127.0.0.1:1", "protocol": "modbus", "baud": 9600},
            },
            "devices": {
                "pumps": {"bus": "relays", "entity": {"relay_1": {"name": "Fan \"A\"", "max_on": "1h"}}},
                "tank": {"bus": "sensors", "address": 1, "register": {
                    "level": {"address": 0, "scale": 0.1, "invalid": [65535]},
                    "leak": {"address": 0, "table": "discrete"},
                }},
            },
            "controls": {"fan": fan()},
            "interlocks": {"leak": leak()},
        }))
        .await;
    assert_eq!(site.machine.disk.file(FILE).unwrap(), SAMPLE);
    let config = Config::for_start_with(source(""), async { Ok(SAMPLE.into()) }).await.unwrap();
    assert_eq!(config.summary(), "2 buses, 2 devices, 1 interlock, 1 control");
}

#[tokio::test(start_paused = true)]
async fn a_mistake_names_the_right_file_and_line() {
    for (users, setup, error) in [
        ("", "format = 2", "/state/setup.toml:1: `format`: a newer release"),
        ("", "\n[http]\nsetup = true", "/state/setup.toml:2: `http`: this file has only"),
        ("", "[[interlock]]\nto = 1", "/state/setup.toml:1: `id` in [[interlock]]: it is missing"),
        ("", "\n\n[bus", "/state/setup.toml:3: "),
        (TANK, "[device.tank]", "/state/setup.toml:1: [device.tank] is at /config.toml:7 too"),
        ("[device.b]\nbus = 'relay'", PUMPS, "/config.toml:4: `bus` in [device.b]"),
        // The bus has a key on the same line of the other file.
        (
            "[bus.a]\nport = '/a'\nprotocol = 'bhm'",
            "[device.b]\nbus = 'a'\naddress = 1\nmodel = 'x'",
            "/state/setup.toml:4: `model` in [device.b]",
        ),
    ] {
        let found = start_error(users, setup).await;
        assert!(found.starts_with(error), "{found}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_edit_by_hand_changes_the_revision_and_keeps_its_comments() {
    const BY_HAND: &str = "# My shed\n\n[bus.old]\nport = '/old'\nprotocol = 'modbus'\n\n\
        # The blue adapter\n[bus.relays]\nport = '/dev/ttyUSB97' # left socket\nprotocol = 'rly8'\n\n\
        [device.pumps]\nbus = 'relays'\naddress = 0x01\n# Slow is enough\npoll = '5s' # for now\n\
        entity.relay_1 = { name = 'Fan' } # by the door\n";
    let site = site();
    let mut gateway = start(&site, "").await;
    let revision = gateway.patch(add_pumps()).await.revision;
    site.machine.disk.put(FILE, BY_HAND);
    let outdated = Change { if_match: Some(vec![revision]), ..change(add_pumps()) };
    assert_eq!(gateway.send(outdated).await.unwrap_err().reason, Reason::Outdated);

    let mut pumps = gateway.overview().await.devices["pumps"]["table"].clone();
    pumps["poll"] = "2s".into();
    gateway.patch(json!({"devices": {"pumps": pumps}, "buses": {"old": null}})).await;
    let old_bus = "[bus.old]\nport = '/old'\nprotocol = 'modbus'\n\n";
    let expected = BY_HAND.replace("'5s'", "\"2s\"").replace(old_bus, "");
    assert_eq!(site.machine.disk.file(FILE).unwrap(), expected);

    site.machine.disk.put(FILE, "[bus.half");
    gateway.refused(add_pumps(), Reason::Conflict, "/state/setup.toml:1: ").await;
    let overview = gateway.overview().await;
    assert!(overview.problem.is_some() && overview.devices.contains_key("pumps"));
    gateway.hang_up(source("")).await;
    assert!(gateway.has("pumps") && gateway.problem().contains("/state/setup.toml:1: "));
    site.machine.disk.put(FILE, "");
    gateway.hang_up(source("")).await;
    assert!(!gateway.has("pumps") && gateway.hub.problems().is_empty());
}

#[tokio::test(start_paused = true)]
async fn every_way_to_write_a_table_can_be_edited() {
    let bus = "port = '/dev/ttyUSB97', protocol = 'rly8'";
    for text in [
        format!(
            "bus = {{ relays = {{ {bus} }} }}\ndevice = {{ pumps.bus = 'relays' }}\ninterlock = []"
        ),
        format!("bus.relays = {{ {bus} }}\ndevice.pumps.bus = 'relays'\n"),
        format!(
            "\u{feff}[bus]\r\nrelays = {{ {bus} }}\r\n[device]\r\npumps.bus = 'relays'\r\n# End"
        ),
        format!(
            "interlock = [{{ id = 7, when = 'tank/leak', set = 'pumps/relay_3', to = 'OFF', \
             when_offline = true }}]\n{PUMPS}"
        ),
    ] {
        let site = site();
        site.machine.disk.put(FILE, &text);
        let mut gateway = start(&site, TANK).await;
        let pumps = json!({"bus": "relays", "entity": {"relay_1": {"max_on": "1h"}}});
        let second = json!({"bus": "relays", "address": 2});
        let devices = json!({"pumps": pumps, "second": second});
        gateway.patch(json!({"devices": devices, "interlocks": {"7": leak()}})).await;
        let overview = gateway.overview().await;
        assert_eq!(overview.devices["pumps"]["table"], pumps, "{text}");
        assert_eq!(overview.devices["second"]["table"], second, "{text}");
        assert_eq!(overview.interlocks.len(), 1, "{text}");
        assert_eq!(overview.interlocks["7"]["table"]["set"], "pumps/relay_2", "{text}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_empty_users_file_takes_changes_and_reloads() {
    let site = site();
    let empty = Source::of_text("", "/config.toml", Variables::default());
    let mut gateway = start_from(&site, empty.clone()).await;
    gateway.patch(add_pumps()).await;
    gateway.hang_up(empty).await;
    assert!(gateway.has("pumps") && gateway.hub.problems().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_change_neither_loads_the_users_edits_nor_spoils_their_next_start() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("config.toml");
    let template = folder.path().join("probe.toml");
    let users = format!(
        "{HEAD}{TANK}[device.probe]\nbus = 'sensors'\naddress = 2\ntemplate = 'probe.toml'\n"
    );
    fs::write(&path, &users).unwrap();
    fs::write(&template, "register.a.address = 0").unwrap();
    let site = site();
    let mut gateway =
        start_from(&site, Source::of_file(&path, Variables::default()).unwrap()).await;

    fs::write(&path, format!("{users}{PUMPS}")).unwrap();
    gateway.refused(add_pumps(), Reason::Conflict, "the next start would fail").await;
    fs::write(&path, format!("{users}[bus.later]\nport = '/spare'\nprotocol = 'rly8'")).unwrap();
    gateway.patch(add_pumps()).await;
    assert!(gateway.has("pumps") && !gateway.has("later"));

    fs::write(&template, "register.a.address = 1").unwrap();
    let add_fan = json!({"controls": {"fan": fan()}});
    gateway.refused(add_fan.clone(), Reason::Conflict, "a template file has been edited").await;
    gateway.hang_up(Source::of_file(&path, Variables::default()).unwrap()).await;
    gateway.patch(add_fan).await;
    assert!(gateway.has("pumps") && gateway.has("later"));
}
