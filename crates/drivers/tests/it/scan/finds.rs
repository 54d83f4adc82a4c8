//! What is found, and that its configuration works.

use std::time::Duration;

use bus2mqtt_bus::Parity;
use bus2mqtt_codec_aquarium::Command;
use bus2mqtt_drivers::PROTOCOLS;
use bus2mqtt_sim::modbus::{Exception, Form, Point, Slave, Table};
use bus2mqtt_sim::{Device, Outbox, aquarium, bh4p, bhm, bps, main_example, rly8};
use tokio::time::Instant;

use super::bench::{Bench, only};
use crate::rig::pass;

/// The default scan finds the device, alone on a line at this rate. Returns the configuration.
async fn finds(baud: u32, device: impl Device, name: &str) -> String {
    let bench = Bench::new(baud);
    bench.attach(device);
    let scanned = bench.scan().await;
    let toml = bench.assert_works(&scanned, &[name]).await;
    assert!(toml.contains(&format!("\nbaud = {baud}\n")), "{toml}");
    toml
}

#[tokio::test(start_paused = true)]
async fn each_protocol_is_found_at_its_default_well_before_the_limit() {
    for protocol in PROTOCOLS {
        let example = main_example(protocol.name()).unwrap();
        let baud = protocol.line().baud;
        let mut bench = Bench::new(baud.unwrap_or(115_200));
        bench.is_network = baud.is_none();
        bench.attach(example.build(None).device);
        let scanned = bench.scan().await;

        let name = scanned.report.devices().next().unwrap_or_default();
        assert!(name.starts_with(protocol.name()), "{} was not found", protocol.name());
        let toml = bench.assert_works(&scanned, &[name]).await;
        assert!(toml.contains(&format!("\nprotocol = \"{}\"\n", protocol.name())), "{toml}");
        if let Some(baud) = baud {
            assert!(toml.contains(&format!("\nbaud = {baud}\n")), "{toml}");
        }
        // Where the line can have more devices, the scan goes on to look for them.
        let has_many_addresses = example.addresses.as_ref().is_some_and(|range| range.len() > 1);
        let limit = if has_many_addresses { 30 } else { 8 };
        assert!(scanned.took.as_secs() < limit, "{name} took {:?}", scanned.took);
    }
}

#[tokio::test(start_paused = true)]
async fn each_protocol_is_found_at_its_other_rates() {
    finds(1200, rly8::Board::example(0x11), "rly8_17").await;
    finds(57_600, rly8::Board::example(1), "rly8_1").await;
    finds(38_400, bhm::Module::example_light(7), "bhm_00000007").await;
    finds(9600, bh4p::Detector::example(), "bh4p").await;
    finds(1200, aquarium::Controller::example(), "aquarium").await;
    finds(115_200, bps::Module::example(14), "bps_14").await;
    finds(115_200, bps::Appliance::example(), "bps-module").await;
    for (baud, unit) in
        [(1200, 1), (2400, 2), (4800, 10), (19_200, 247), (38_400, 17), (115_200, 5)]
    {
        finds(baud, Slave::example_sensor(unit), &format!("modbus_{unit}")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn any_modbus_address_is_found_at_9600_baud() {
    for unit in [11, 0x55, 0x90, 0xAA, 246] {
        finds(9600, Slave::example_thermostat(unit), &format!("modbus_{unit}")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn even_parity_is_found_and_odd_on_request() {
    for (parity, name) in [(Parity::Even, "even"), (Parity::Odd, "odd")] {
        let bench = Bench::with_parity(19_200, parity);
        bench.attach(Slave::example_meter(2));
        let odd = Vec::from_iter((parity == Parity::Odd).then_some(parity));
        let scanned = bench.scan_with(|scope| scope.parities = odd).await;
        let toml = bench.assert_works(&scanned, &["modbus_2"]).await;
        assert!(toml.contains(&format!("baud = 19200\nparity = \"{name}\"\n")), "{toml}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_mixed_line_gives_every_device_once_whatever_its_faults() {
    for is_faulty in [false, true] {
        let bench = Bench::new(9600);
        bench.attach(bhm::Module::example_sht30(0xA1));
        bench.attach(bhm::Module::example_station(0xA2));
        bench.attach(rly8::Board::example(1));
        bench.attach(rly8::Board::example(20));
        bench.attach(Slave::example_meter(1));
        bench.attach(Slave::example_thermostat(0x90));
        let chance = if is_faulty { 1.0 } else { 0.0 };
        bench.line.set_faults(|faults| {
            faults.echo = is_faulty;
            faults.strict_gap = true;
            faults.stray = chance;
            faults.split = chance;
        });
        let scanned = bench.scan().await;
        let all = ["bhm_000000a1", "bhm_000000a2", "modbus_1", "modbus_144", "rly8_1", "rly8_20"];
        bench.assert_works(&scanned, &all).await;
        assert_eq!(scanned.report.warnings(), [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn where_every_rate_works_the_default_is_taken() {
    async fn baud_of(device: impl Device, name: &str) -> String {
        let bench = Bench::new(115_200);
        bench.line.attach(device).set_delay(Duration::from_millis(120));
        let toml = bench.assert_works(&bench.scan().await, &[name]).await;
        toml.lines().find_map(|line| line.strip_prefix("baud = ")).unwrap().to_owned()
    }
    assert_eq!(baud_of(rly8::Board::example(0x11), "rly8_17").await, "115200");
    assert_eq!(baud_of(bh4p::Detector::example(), "bh4p").await, "115200");
    assert_eq!(baud_of(Slave::example_meter(247), "modbus_247").await, "9600");
    assert_eq!(baud_of(Slave::example_meter(200), "modbus_200").await, "9600");
    assert_eq!(baud_of(bps::Module::example(14), "bps_14").await, "9600");
}

#[tokio::test(start_paused = true)]
async fn a_device_that_only_speaks_is_heard() {
    for baud in [9600, 1200] {
        let mut controller = aquarium::Controller::example().already_running();
        controller.quirks.ignores.push(Command::Status);
        finds(baud, controller, "aquarium").await;
    }
    let newer = bhm::Module::example_co2(1).with_quirks(|it| it.newer_firmware = true);
    finds(9600, newer, "bhm_00000001").await;
}

#[tokio::test(start_paused = true)]
async fn a_slave_that_turns_out_to_be_a_bhm_device_is_listed_as_that() {
    let bench = Bench::new(9600);
    let module =
        bench.attach(bhm::Module::example_co2(1).with_quirks(|it| it.never_registers = true));
    let wakes = async {
        pass(8000).await;
        module.with(|it| it.device.quirks.never_registers = false);
    };
    let (scanned, ()) = tokio::join!(bench.scan(), wakes);
    bench.assert_works(&scanned, &["bhm_00000001"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_slave_gets_a_register_that_it_has_and_a_hint_on_templates() {
    let float = Point::reading("a", Table::Holding, 0x2000, Form::Float);
    let toml = finds(9600, Slave::new(1).with_point(float, 1.0), "modbus_1").await;
    assert!(toml.contains("table = \"holding\"\naddress = 8192\ntype = \"u32\""), "{toml}");
    assert!(toml.contains("# `bus2mqtt templates` lists"), "{toml}");
    let mut mute =
        Slave::new(2).with_point(Point::reading("a", Table::Holding, 0, Form::Tenths), 1.0);
    mute.quirks.never_refuses = true;
    let toml = finds(9600, mute, "modbus_2").await;
    assert!(toml.ends_with("table = \"holding\"\naddress = 0\n"), "{toml}");
}

#[tokio::test(start_paused = true)]
async fn a_slave_that_refuses_everything_is_found_and_one_that_a_gateway_reports_missing_is_not() {
    let bench = Bench::new(9600);
    for (unit, refusal) in [(77, Exception::ILLEGAL_FUNCTION), (3, Exception::GATEWAY_TARGET)] {
        let mut slave = Slave::new(unit);
        slave.quirks.refuses_all = Some(refusal);
        bench.attach(slave);
    }
    let toml = bench.assert_works(&bench.scan().await, &["modbus_77"]).await;
    assert!(toml.contains("gave none of the registers") && !toml.contains(".register."), "{toml}");
}

#[tokio::test(start_paused = true)]
async fn a_slow_slave_gets_its_own_register_and_a_longer_timeout() {
    let bench = Bench::new(9600);
    bench.attach(Slave::example_thermostat(50)).set_delay(Duration::from_millis(600));
    let toml = bench.assert_works(&bench.scan().await, &["modbus_50"]).await;
    assert!(toml.contains("timeout = \"1500ms\"\n"), "{toml}");
    assert!(toml.ends_with("table = \"input\"\naddress = 0\n"), "{toml}");
}

#[tokio::test(start_paused = true)]
async fn a_device_at_another_rate_than_the_line_is_mentioned() {
    let bench = Bench::new(9600);
    bench.attach(Slave::example_meter(1));
    bench.attach_at((115_200, Parity::None), rly8::Board::example(1));
    let scanned = bench.scan().await;
    bench.assert_works(&scanned, &["modbus_1"]).await;
    let warning = "rly8_1 was heard at 115200 baud, but the line runs at 9600 baud";
    assert!(scanned.report.warnings()[0].starts_with(warning), "{:?}", scanned.report.warnings());
}

#[tokio::test(start_paused = true)]
async fn behind_tcp_there_is_one_rate_and_the_json_form() {
    let mut bench = Bench::new(115_200);
    bench.is_network = true;
    bench.attach(rly8::Board::example_json());
    let scanned = bench.scan().await;
    assert!(bench.line.sent().iter().all(|sent| sent == br#"{"get":"relayStatus"}"#));
    assert!(!bench.assert_works(&scanned, &["rly8-json"]).await.contains("baud"));

    let mut bench = Bench::new(9600);
    bench.is_network = true;
    bench.attach(Slave::example_meter(200));
    bench.attach(rly8::Board::example(2));
    let toml = bench.assert_works(&bench.scan().await, &["modbus_200", "rly8_2"]).await;
    assert!(toml.contains("baud = 9600  # a guess"), "{toml}");
}

#[tokio::test(start_paused = true)]
async fn flags_narrow_the_scan_and_widen_it() {
    let bench = Bench::new(76_800);
    bench.attach(Slave::example_meter(40));
    bench.attach(Slave::example_meter(41));
    let narrow = bench.scan_with(|scope| {
        scope.protocols = only("modbus");
        scope.bauds = vec![76_800];
        scope.addresses = vec![39, 40];
    });
    let narrow = narrow.await;
    assert!(bench.line.sent().iter().all(|sent| [39, 40].contains(&sent[0])));
    assert!(narrow.took.as_secs() < 3, "{:?}", narrow.took);
    bench.assert_works(&narrow, &["modbus_40"]).await;

    let bench = Bench::with_parity(4800, Parity::Even);
    bench.attach(Slave::example_meter(201));
    assert!(bench.scan().await.diagnosis().contains("\"How thorough\" set to All (--all)"));
    let wide = bench.scan_everything().await;
    bench.assert_works(&wide, &["modbus_201"]).await;
}

#[tokio::test(start_paused = true)]
async fn an_interrupt_or_a_lost_port_keeps_what_was_found() {
    let bench = Bench::new(9600);
    bench.attach(Slave::example_meter(1));
    let scanned = bench.scan_until(pass(7000), |_| ()).await;
    assert!(scanned.took.as_millis() < 7500, "{:?}", scanned.took);
    assert_eq!(scanned.report.devices().collect::<Vec<_>>(), ["modbus_1"]);
    let warning = "not every address was tried; to find any others, scan again with the baud rate \
                   9600 and \"How thorough\" set to All (--baud 9600 --all)";
    assert_eq!(scanned.report.warnings()[0], warning);

    let unplug = async {
        pass(7000).await;
        bench.line.set_plugged(false);
    };
    let (scanned, ()) = tokio::join!(bench.scan(), unplug);
    assert_eq!((scanned.took.as_secs(), scanned.report.devices().count()), (7, 1));
    assert!(scanned.report.warnings()[0].contains("the port was lost"));
}

#[tokio::test(start_paused = true)]
async fn a_slave_is_found_at_a_reserved_address_that_is_likely_or_named() {
    for address in [104, 254, 255] {
        let bench = Bench::new(9600);
        bench.attach(Slave::example_meter(address));
        let scanned = bench.scan().await;
        assert!(bench.line.sent().iter().all(|sent| !sent.starts_with(&[0xFA, 0x03])));
        bench.assert_works(&scanned, &[&format!("modbus_{address}")]).await;
    }
    let bench = Bench::new(9600);
    bench.attach(Slave::example_meter(250));
    let named = bench.scan_with(|scope| {
        scope.protocols = only("modbus");
        scope.addresses = vec![0, 250];
    });
    let named = named.await;
    assert!(bench.line.sent().iter().all(|sent| sent[0] == 0xFA && sent[1] != 0x01));
    bench.assert_works(&named, &["modbus_250"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_frame_that_is_handed_over_after_the_rate_has_changed_keeps_its_own_rate() {
    let mut found = 0;
    for millis in (0..4000).step_by(10) {
        let bench = Bench::new(9600);
        let newer = bhm::Module::example_co2(1).with_quirks(|it| it.newer_firmware = true);
        let module = bench.attach(newer);
        // It registers only when its button is held, and an adapter holds its bytes for a moment.
        module.with(|it| {
            it.device.tick(Instant::now() + Duration::from_secs(9), &mut Outbox::default())
        });
        module.set_delay(Duration::from_millis(16));
        let press = async {
            pass(millis).await;
            module.with(|it| it.device.hold_button());
        };
        let scan = bench.scan_until(pass(7000), |scope| scope.protocols = only("bhm"));
        let (scanned, ()) = tokio::join!(scan, press);
        if let Ok(toml) = scanned.report.configuration("/dev/ttyUSB0") {
            assert!(toml.contains("\nbaud = 9600\n"), "after {millis} ms: {toml}");
            found += 1;
        }
    }
    assert!(found > 100, "{found}");
}
