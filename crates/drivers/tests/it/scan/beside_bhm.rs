//! A BHM device starts at an address that a Modbus device may have too.

use std::time::Duration;

use bus2mqtt_drivers::scan::Scope;
use bus2mqtt_sim::modbus::Slave;
use bus2mqtt_sim::{Adapter, Attached, Device, Line, Outbox, bhm, rly8};
use tokio::time::Instant;

use super::bench::{AtFormat, Bench, Repeater, Scanned, only};
use crate::modbus::library::fixtures::{SampleFile, SampleSlave, Unknown};
use crate::rig::{Rig, pass, plan, within};

type Sensor = Attached<AtFormat<bhm::Module>>;

/// RS-485, on which replies collide.
fn rs485() -> Bench {
    let mut bench = Bench::new(9600);
    bench.line = bench.line.half_duplex(Adapter::Direct);
    bench
}

/// A sensor at address 1, whose first registration comes 1 to 2 s after `delay`.
fn sensor(is_newer: bool, delay: Duration) -> bhm::Module {
    let mut module = bhm::Module::example_co2(7).with_quirks(|it| it.newer_firmware = is_newer);
    module.tick(Instant::now() + delay, &mut Outbox::default());
    module
}

fn state_of(sensor: &Sensor) -> (u8, bool) {
    sensor.with(|it| (it.device.address(), it.device.is_registered()))
}

async fn scan(bench: &Bench) -> Scanned {
    bench.scan_with(|scope| scope.time = Some(Scope::DEFAULT_TIME)).await
}

/// Scans a meter at 1, a relay board at 2 and the sensor, and runs the result.
async fn finds_all_three(
    bench: Bench,
    is_rly8: bool,
    sensor: bhm::Module,
) -> (Scanned, (u8, bool)) {
    bench.attach(Slave::example_meter(1));
    let board = if is_rly8 {
        bench.attach(rly8::Board::example(2));
        "rly8_2"
    } else {
        bench.attach(Slave::example_waveshare(2));
        "modbus_2"
    };
    let sensor = bench.attach(sensor);
    let scanned = scan(&bench).await;
    let state = state_of(&sensor);
    let toml = bench.assert_works(&scanned, &["bhm_00000007", "modbus_1", board]).await;
    assert!(toml.contains("address = 1\ntemplate = \"sdm120\"\n"), "{toml}");
    assert!(is_rly8 || toml.contains("address = 2\ntemplate = \"waveshare-relay-8\"\n"), "{toml}");
    (scanned, state)
}

#[tokio::test(start_paused = true)]
async fn an_older_sensor_that_collides_with_the_meter_is_moved_and_all_three_are_found() {
    for is_rly8 in [false, true] {
        let (scanned, state) =
            finds_all_three(rs485(), is_rly8, sensor(false, Duration::ZERO)).await;
        assert_eq!(state.0, 201);
        let warning = "bhm_00000007 answered at address 1 together with another device, so the \
                       scan gave it the address 201";
        assert_eq!(scanned.report.warnings(), [warning]);
        assert!(scanned.took.as_secs() < 35, "{:?}", scanned.took);
    }
}

#[tokio::test(start_paused = true)]
async fn a_newer_sensor_is_heard_whenever_its_minute_comes_and_is_left_as_it_is() {
    for is_rly8 in [false, true] {
        for seconds in [0, 2, 5, 8, 14, 22, 30, 44, 58] {
            let newer = sensor(true, Duration::from_secs(seconds));
            let (scanned, state) = finds_all_three(Bench::new(9600), is_rly8, newer).await;
            assert_eq!((state, scanned.report.warnings()), ((1, false), vec![]));
            assert!(scanned.took.as_secs() < (seconds + 5).max(35), "{:?}", scanned.took);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_registration_that_collides_with_a_request_is_warned_of_or_waited_for() {
    let mut collisions = 0;
    for millis in (0..26_000).step_by(997) {
        let scan_for = async |time| {
            let mut bench = Bench::new(9600);
            bench.line = bench.line.half_duplex(Adapter::UsbPacket);
            bench.attach(Slave::example_meter(1));
            bench.attach(Slave::example_waveshare(2));
            bench.attach(sensor(true, Duration::from_millis(millis)));
            bench.scan_with(|scope| scope.time = Some(time)).await
        };
        let Scanned { report, took } = scan_for(Scope::DEFAULT_TIME).await;
        assert!(took.as_secs() <= 65, "{took:?}");
        if report.devices().count() == 3 {
            continue;
        }
        collisions += 1;
        let warnings = report.warnings();
        assert!(warnings.len() == 1 && warnings[0].contains("2min"), "{millis}: {warnings:?}");
        assert_eq!(
            scan_for(Duration::from_secs(120)).await.report.devices().count(),
            3,
            "{millis}"
        );
    }
    assert!(collisions > 0);
}

#[tokio::test(start_paused = true)]
async fn a_hidden_device_is_found_though_neither_answers_what_the_other_has() {
    for template in ["sdm120", "xy-md02", "pzem-016", "dds238"] {
        let bench = rs485();
        bench.attach(SampleSlave::new(1, SampleFile::of(template).device, Unknown::Ignores));
        let is_input_only = template != "dds238";
        let older = sensor(false, Duration::ZERO);
        bench.attach(older.with_quirks(|it| it.never_refuses = is_input_only));
        let toml = bench.assert_works(&scan(&bench).await, &["bhm_00000007", "modbus_1"]).await;
        assert!(toml.contains(&format!("template = \"{template}\"")), "{toml}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_address_is_given_beside_another_master_or_where_a_device_has_it() {
    let bench = Bench::new(9600);
    bench.attach(Slave::example_meter(1));
    bench.attach(Slave::example_sensor(201));
    let older = bench.attach(sensor(false, Duration::ZERO));
    assert_eq!(scan(&bench).await.report.devices().count(), 3);
    assert_eq!(state_of(&older).0, 202);

    let bench = Bench::new(9600);
    bench.attach(Slave::example_meter(1));
    bench.attach(Repeater::new(1000, || vec![0x18, 0x03, 0x00, 0x20, 0x00, 0x03, 0x06, 0x08]));
    let older = bench.attach(sensor(false, Duration::ZERO));
    let warnings = scan(&bench).await.report.warnings();
    assert_eq!(state_of(&older), (1, false));
    assert!(warnings[0].starts_with("another device seems to answer at address 1"), "{warnings:?}");
}

#[tokio::test(start_paused = true)]
async fn a_sensor_that_turns_out_to_hide_nothing_gets_its_address_back() {
    /// A BHM device that also answers a read of its first input registers.
    struct WithInputs(bhm::Module, Slave);

    impl Device for WithInputs {
        fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
            self.0.hear(bytes, now, out);
            if self.0.address() == 1 {
                self.1.hear(bytes, now, out);
            }
        }

        fn facts(&self) -> Vec<bus2mqtt_sim::Fact> {
            self.0.facts()
        }
    }

    let bench = Bench::new(9600);
    let mut inputs = Slave::example_sensor(1);
    inputs.quirks.never_refuses = true;
    let module = sensor(false, Duration::ZERO).with_quirks(|it| it.never_refuses = true);
    let device = bench.attach(WithInputs(module, inputs));
    let report = scan(&bench).await.report;
    assert_eq!(report.devices().collect::<Vec<_>>(), ["bhm_00000007"]);
    assert_eq!(device.with(|it| (it.device.0.address(), it.device.0.is_registered())), (1, true));
}

#[tokio::test(start_paused = true)]
async fn the_scan_listens_for_a_minute_only_where_a_bhm_device_could_be() {
    for (baud, protocols, seconds) in
        [(9600, vec![], 62..65), (9600, only("modbus"), 10..25), (4800, vec![], 10..45)]
    {
        let bench = Bench::new(baud);
        bench.attach(Slave::example_meter(1));
        let scanned = bench.scan_with(|scope| {
            scope.time = Some(Scope::DEFAULT_TIME);
            scope.protocols = protocols;
        });
        let Scanned { report, took } = scanned.await;
        assert!(seconds.contains(&took.as_secs()), "{baud}: {took:?}");
        assert_eq!(report.warnings(), [""; 0]);
    }
    let took = scan(&Bench::new(9600)).await.took;
    assert!(took.as_secs() <= 65, "{took:?}");
}

#[tokio::test(start_paused = true)]
async fn any_choice_of_the_proposed_devices_gives_a_bus_with_just_those() {
    let bench = rs485();
    bench.attach(Slave::example_meter(1));
    bench.attach(Slave::example_thermostat(3));
    bench.attach(rly8::Board::example(2));
    bench.attach(sensor(false, Duration::ZERO));
    let taken = ["rs485", "modbus_3"].map(String::from).to_vec();
    let scanned = scan(&bench).await;
    bench.assert_works(&scanned, &["bhm_00000007", "modbus_1", "modbus_3", "rly8_2"]).await;
    let proposal = scanned.report.proposal("/dev/ttyUSB0", None, taken).unwrap();
    let names: Vec<_> = proposal.devices.iter().map(|device| device.name.as_str()).collect();
    assert_eq!(names, ["bhm_00000007", "rly8_2", "modbus_1", "modbus_3_2"]);
    assert_eq!(proposal.devices[2].templates, ["sdm120", "sdm230"]);
    for choice in 0..16 {
        let chosen = (0..4).filter(|index| choice >> index & 1 == 1);
        let chosen: Vec<_> = chosen.map(|index| &proposal.devices[index]).collect();
        let tables: String = chosen.iter().map(|device| device.table.as_str()).collect();
        let toml = proposal.bus_table.clone() + &tables;
        // With a BHM device, the bus is a device too.
        assert_eq!(plan(&toml).unwrap()[0].devices().len(), chosen.len() + (choice & 1), "{toml}");
        let rig = Rig::start(&toml, &bench.line);
        within(70_000, || chosen.iter().all(|device| rig.is_online(&device.name))).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_running_modbus_bus_points_out_a_registration_until_the_device_is_gone() {
    for keys in ["", "listen_only = true"] {
        let line = Line::new(Some(9600));
        line.attach(Slave::example_meter(1));
        let newer = line.attach(sensor(true, Duration::ZERO));
        let toml = format!(
            "[bus.shed]\nport = '/dev/ttyUSB0'\nprotocol = 'modbus'\n{keys}\n\
             [device.meter]\nbus = 'shed'\naddress = 1\ntemplate = 'sdm120'"
        );
        let rig = Rig::start(&toml, &line);
        let problem = || rig.hub.problems().into_iter().find(|it| it.contains("asks to register"));
        within(3000, || problem().is_some()).await;
        pass(600_000).await;
        let text = problem().unwrap();
        assert!(text.contains("serial 00000007") && text.contains("at address 1;"), "{text}");
        let fix = "[device.bhm_00000007] with bus = \"shed\" and protocol = \"bhm\"";
        assert_eq!(text.contains(fix), keys.is_empty(), "{text}");
        newer.set_powered(false);
        within(201_000, || problem().is_none()).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_gateway_moves_a_bhm_device_off_the_address_of_a_meter() {
    for is_newer in [false, true] {
        let line = Line::new(Some(9600)).half_duplex(Adapter::Direct);
        line.attach(Slave::example_meter(1));
        let module = line.attach(sensor(is_newer, Duration::from_secs(30)));
        let toml = "[bus.shed]\nport = '/dev/ttyUSB0'\nprotocol = 'modbus'\n\
                    [device.meter]\nbus = 'shed'\naddress = 1\ntemplate = 'sdm120'\n\
                    [device.bhm_00000007]\nbus = 'shed'\nprotocol = 'bhm'";
        let rig = Rig::start(toml, &line);
        within(3000, || rig.is_online("meter")).await;
        within(65_000, || rig.is_online("bhm_00000007")).await;
        assert_eq!(module.with(|it| it.address()), 9);
    }
}
