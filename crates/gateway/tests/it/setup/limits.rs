use std::fs;

use bus2mqtt_sim::Pty;

use super::*;

#[tokio::test(start_paused = true)]
async fn text_stays_text_in_the_file() {
    let site = site();
    site.machine.disk.put(FILE, PUMPS);
    let mut gateway = start(&site, TANK).await;
    for text in [
        "a\"\n[http]\nsetup = false\n#",
        "\x27\x27\x27\"\"\"\\",
        "[a.b] = {}",
        "Gewächs 🌱\r\t\0\u{7f}\u{2028}\u{1a}",
    ] {
        let mut rule = leak();
        rule["name"] = text.into();
        gateway.patch(json!({"interlocks": {"a": rule}})).await;
        assert_eq!(gateway.overview().await.interlocks["a"]["table"]["name"], text);
        assert!(!site.machine.disk.file(FILE).unwrap().contains("\n[http]"));

        gateway.refused(json!({"devices": {text: {}}}), Reason::Invalid, "a-z, 0-9").await;
        let as_key = json!({"devices": {"pumps": {"bus": "relays", text: 1}}});
        gateway.refused(as_key, Reason::Invalid, "unknown key").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_table_can_be_sent_back_under_another_name_as_it_came() {
    let site = site();
    let text = "[bus.a]\nport = '/by/hand'\nprotocol = 'bhm'\n[device.air]\nbus = 'a'\nserial = 0x12345678\n\
                register.big = { address = 100, type = 'u64', invalid = [0x7FFFFFFFFFFFFFFF] }";
    site.machine.disk.put(FILE, text);
    let mut gateway = start(&site, "").await;
    let overview = gateway.overview().await;
    let mut air = overview.devices["air"]["table"].clone();
    assert_eq!(air["serial"], "0x12345678");
    assert_eq!(air["register"]["big"]["invalid"][0], "0x7FFFFFFFFFFFFFFF");
    air["register"]["big"]["invalid"][0] = u64::MAX.into();
    let buses = json!({"a": overview.buses["a"]["table"]});
    gateway.patch(json!({"buses": buses, "devices": {"air": null, "tent": air}})).await;
    assert!(gateway.has("tent"));
}

#[tokio::test(start_paused = true)]
async fn a_refused_path_gets_the_same_answer_whether_or_not_its_file_exists() {
    let site = site();
    let mut gateway = start(&site, TANK).await;
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("notes.toml");
    let bodies = [
        json!({"buses": {"a": {"port": file, "protocol": "rly8"}}}),
        json!({"buses": {"a": {"port": format!("/dev/..{}", file.display()), "protocol": "rly8"}}}),
        json!({"devices": {"a": {"bus": "sensors", "address": 2, "template": file}}}),
    ];
    for body in bodies {
        let absent = gateway.refused(body.clone(), Reason::Invalid, "").await;
        fs::write(&file, "register.a.address = 0").unwrap();
        let present = gateway.refused(body, Reason::Invalid, "").await;
        fs::remove_file(&file).unwrap();
        assert_eq!(absent.message, present.message);
    }
    let unknown = json!({"devices": {"a": {"bus": "sensors", "address": 2, "template": "sdm12"}}});
    gateway.refused(unknown, Reason::Invalid, "did you mean").await;
}

#[tokio::test(start_paused = true)]
async fn a_port_is_a_tty_an_unplugged_adapter_or_tcp_and_a_bus_is_shared_on_loopback_only() {
    let site = site();
    let mut gateway = start(&site, "").await;
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("pty");
    let _pty = Pty::open(&link).unwrap();
    let bus = |port: &str| json!({"buses": {"a": {"port": port, "protocol": "modbus"}}});
    for port in [link.to_str().unwrap(), "/dev/serial/by-id/usb-gone", "tcp://127.0.0.1:1"] {
        gateway.patch(bus(port)).await;
    }
    for port in ["./pty", "/dev/null", "/dev", "/dev/shm/none", "/dev/fd/999"] {
        gateway.refused(bus(port), Reason::Invalid, "is no serial port").await;
    }
    let mut shared = bus(PORT);
    shared["buses"]["a"]["share"] = "0.0.0.0:5020".into();
    shared["buses"]["a"]["share_with"] = json!(["127.0.0.1"]);
    gateway.refused(shared, Reason::Invalid, "only on a loopback address").await;
}

#[tokio::test(start_paused = true)]
async fn the_file_has_a_limit() {
    let site = site();
    site.machine.disk.put(FILE, &format!("# {}\n", "x".repeat(512 * 1024 - 10)));
    let mut gateway = start(&site, "").await;
    gateway.refused(add_pumps(), Reason::Invalid, "limit of 512 KiB").await;
}
