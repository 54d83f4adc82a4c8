//! Modbus TCP: the header, transaction ids, and what converters do.

use std::time::Duration;

use bus2mqtt_codec::{Hex, parse_hex};
use bus2mqtt_drivers::plan_buses;
use bus2mqtt_model::{Availability, ErrorCode};
use bus2mqtt_settings::ConfigTable;
use bus2mqtt_sim::modbus::{Exception, Slave, Table, TcpServer};
use bus2mqtt_sim::{Device, Fact, Line, Outbox};
use tokio::time::Instant;

use crate::rig::{Rig, pass, plan, within};

const ONE: &str = "register.a.address = 0";
/// Two reads whose replies look alike.
const TWO: &str = "register = { a.address = 0, b.address = 1000 }";

pub(super) fn config(unit: u8, keys: &str) -> String {
    let bus = "[bus.line]\nport = \"tcp://127.0.0.1:1\"\nprotocol = \"modbus-tcp\"";
    format!("{bus}\n[device.dev]\nbus = \"line\"\naddress = {unit}\n{keys}")
}

fn connection() -> Line {
    Line::new(None).over_tcp().recording()
}

fn slave(unit: u8) -> Slave {
    Slave::new(unit).with(Table::Holding, 0, &[1]).with(Table::Holding, 1000, &[2])
}

/// Answers with these bytes, where `ID` stands for the request's transaction id.
struct Scripted(&'static str);

impl Device for Scripted {
    fn hear(&mut self, bytes: &[u8], _: Instant, out: &mut Outbox) {
        let reply = self.0.replace("ID", &Hex(&bytes[..2]).to_string());
        for byte in parse_hex(&reply).unwrap() {
            out.send_bytes(Duration::ZERO, [byte]);
        }
    }

    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }
}

async fn reason_for_offline(line: &Line) -> String {
    let rig = Rig::start(&config(1, ONE), line);
    for _ in 0..2000 {
        pass(10).await;
        assert_eq!(rig.value("dev/a"), "");
    }
    match rig.device("dev").availability() {
        Availability::Offline(reason) => reason.to_string(),
        other => panic!("it is {other:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn each_request_has_the_header_of_the_specification_and_a_new_id() {
    let line = connection();
    line.attach(TcpServer::new([Slave::new(255).with(Table::Holding, 107, &[555])]));
    let rig = Rig::start(&config(255, "register.a.address = 107"), &line);
    pass(1500).await;
    let sent: Vec<_> = line.sent().iter().map(|frame| Hex(frame).to_string()).collect();
    assert_eq!(sent[0], "00 01 00 00 00 06 FF 03 00 6B 00 01");
    assert_eq!(sent[1], "00 02 00 00 00 06 FF 03 00 6B 00 01");
    assert_eq!(rig.value("dev/a"), "555");
}

#[tokio::test(start_paused = true)]
async fn unit_0_is_written_like_any_other() {
    let line = connection();
    line.attach(TcpServer::new([slave(0)]));
    let rig = Rig::start(&config(0, "register.a = { address = 0, writable = true }"), &line);
    within(1000, || rig.is_online("dev")).await;
    assert_eq!(rig.set("dev/a", "7").await, Ok(()));
    assert_eq!(rig.value("dev/a"), "7");
}

#[test]
fn a_serial_port_is_refused() {
    let toml = config(1, ONE).replace("tcp://127.0.0.1:1", "/dev/ttyUSB0");
    let error = plan(&toml).err().unwrap().to_string();
    assert!(error.contains("tcp://"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_serial_key_is_warned_of_and_changes_nothing() {
    let warnings = |toml: &str| {
        let mut root = ConfigTable::parse(toml, "config.toml").unwrap();
        plan_buses(&mut root).unwrap();
        root.take_notes().warning_lines()
    };
    assert!(warnings(&config(1, ONE)).is_empty());
    for key in ["baud = 50", "parity = 'even'", "stop_bits = 2", "echo = true", "rs485 = true"] {
        let toml = config(1, "register.a = { address = 0, writable = true }");
        let toml = toml.replace("[device.dev]", &format!("{key}\n[device.dev]"));
        let [warning] = &warnings(&toml)[..] else { panic!("{key} has not one warning") };
        assert!(warning.contains("config.toml:4: "), "{warning}");
        assert!(warning.contains("no effect with modbus-tcp"), "{warning}");
        assert!(warnings(&toml.replace("modbus-tcp", "modbus")).is_empty(), "{key}");

        let line = connection();
        line.attach(TcpServer::new([slave(1)]));
        let rig = Rig::start(&toml, &line);
        within(100, || rig.is_online("dev")).await;
        assert_eq!(rig.set("dev/a", "7").await, Ok(()), "{key}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_with_an_unknown_id_is_skipped_whole_even_if_it_holds_the_reply() {
    let line = connection();
    line.attach(Scripted(
        "FF FF 00 00 00 0F 01 03 0C ID 00 00 00 05 01 03 02 00 09 00  ID 00 00 00 05 01 03 02 00 07",
    ));
    let rig = Rig::start(&config(1, ONE), &line);
    for _ in 0..500 {
        pass(10).await;
        assert_ne!(rig.value("dev/a"), "9");
    }
    assert_eq!((rig.value("dev/a").as_str(), line.times_opened()), ("7", 1));
}

#[tokio::test(start_paused = true)]
async fn a_wrong_reply_gives_no_value_and_is_named() {
    for (reply, cause, reconnects) in [
        ("ID 00 00 00 05 02 03 02 00 09", "another address", false),
        ("ID 00 00 00 05 01 04 02 00 09", "another function", false),
        ("ID 00 00 00 07 01 03 04 00 09 00 09", "more bytes", false),
        ("ID 00 01 00 05 01 03 02 00 09", "protocol = \"modbus\"", true),
        ("01 03 02 27 0F E3 B0", "its reply is not Modbus TCP", true),
        ("ID 00 00 00 F0 01 03 02 00 09", "", true),
    ] {
        let line = connection();
        line.attach(Scripted(reply));
        let reason = reason_for_offline(&line).await;
        assert!(reason.contains(cause), "{reply}: {reason}");
        assert_eq!(line.times_opened() > 1, reconnects, "{reply}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_converter_that_passes_bytes_through_is_named() {
    let line = connection();
    line.attach(slave(1));
    assert!(reason_for_offline(&line).await.contains("protocol = \"modbus\""));
}

#[tokio::test(start_paused = true)]
async fn late_and_split_replies_are_never_taken_for_another_read() {
    let line = connection();
    line.attach(TcpServer::new([slave(1)]));
    line.set_faults(|faults| {
        faults.split = 0.5;
        faults.late = 0.2;
        faults.late_by = 450..3000;
    });
    let rig = Rig::start(&config(1, &format!("poll = '100ms'\n{TWO}")), &line);
    for _ in 0..20_000 {
        pass(5).await;
        assert!(rig.value("dev/a") != "2" && rig.value("dev/b") != "1");
    }
    assert!(rig.status().late_replies > 10 && rig.status().exchanges > 100);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_may_still_come_holds_up_no_request() {
    let line = connection();
    line.attach(TcpServer::new([slave(1)]));
    let keys = "poll = '1h'\nregister.a = { address = 0, writable = true }";
    let rig = Rig::start(&config(1, keys), &line);
    within(1000, || rig.is_online("dev")).await;
    let read = || rig.call("dev/read_registers", serde_json::json!({ "address": 0 }));
    line.set_faults(|faults| faults.lose_reply = 1.0);
    assert!(read().await.is_err());
    line.set_faults(|faults| faults.lose_reply = 0.0);
    let began = Instant::now();
    assert!(read().await.is_ok());
    assert!(began.elapsed() < Duration::from_millis(150), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn exceptions_10_and_11_take_only_their_device_offline() {
    for exception in [Exception::GATEWAY_PATH, Exception::GATEWAY_TARGET] {
        let line = connection();
        let server = line.attach(TcpServer::new([slave(1), slave(2)]));
        let other = format!("{ONE}\n[device.other]\nbus = 'line'\naddress = 2\n{ONE}");
        let rig = Rig::start(&config(1, &other), &line);
        within(1000, || rig.is_online("dev") && rig.is_online("other")).await;
        server.with(|server| {
            server.missing_unit = Some(exception);
            server.slaves.pop();
        });
        within(5000, || !rig.is_online("other")).await;
        server.with(|server| server.slaves.push(slave(2)));
        within(6000, || rig.is_online("other")).await;
        assert_eq!((rig.is_online("dev"), line.times_opened()), (true, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn exceptions_10_and_11_are_named_in_a_result_and_as_the_reason_for_offline() {
    for (code, said, advice) in [
        (10, "exception 10 (gateway path unavailable)", "passes that unit on"),
        (11, "exception 11 (gateway target device failed to respond)", "power, wiring"),
    ] {
        let line = connection();
        let server = line.attach(TcpServer::new([slave(1)]));
        let rig = Rig::start(&config(1, "register.a = { address = 0, writable = true }"), &line);
        within(1000, || rig.is_online("dev")).await;
        server.with(|server| {
            server.missing_unit = Some(Exception(code));
            server.slaves.clear();
        });
        let failure = rig.submit("dev/a", "7").outcome().await.result.unwrap_err();
        assert_eq!(failure.code, ErrorCode::Timeout);
        within(5000, || !rig.is_online("dev")).await;
        let Availability::Offline(reason) = rig.device("dev").availability() else { panic!() };
        for text in [failure.message, reason.to_string()] {
            assert!(text.contains(said) && text.contains(advice), "{text}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_that_closes_idle_connections_loses_no_poll_and_no_command() {
    let line = connection();
    line.attach(TcpServer::new([slave(1)]));
    let keys = "poll = '10s'\nregister.a = { address = 0, writable = true }";
    let rig = Rig::start(&config(1, keys), &line);
    for value in 0..20 {
        pass(3000).await;
        line.hang_up();
        assert_eq!(rig.set("dev/a", &value.to_string()).await, Ok(()));
        assert!(rig.is_online("dev"));
    }
    assert_eq!(rig.status().timeouts, 0);
}
