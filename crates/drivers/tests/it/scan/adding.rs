//! What a scan has found is added to a gateway.

use bus2mqtt_sim::modbus::Slave;
use bus2mqtt_sim::{bhm, rly8};

use super::bench::Bench;
use crate::rig::{Rig, pass, plan, within};

const SENSOR: &str = "bhm_00000007";
const METER_BUS: &str = "[bus.shed]\nport = '/dev/ttyUSB0'\nprotocol = 'modbus'\n\
                         [device.meter]\nbus = 'shed'\naddress = 1\ntemplate = 'sdm120'\n";

fn newer_sensor(id: u32) -> bhm::Module {
    bhm::Module::example_co2(id).with_quirks(|it| it.newer_firmware = true)
}

async fn scanned_configuration(bench: &Bench) -> String {
    let report = bench.scan_with(|scope| scope.bauds = vec![9600]).await.report;
    report.configuration("/dev/ttyUSB0").unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_newer_sensor_is_online_at_once_however_long_after_the_scan_it_is_added() {
    for seconds in [0, 10, 45, 600] {
        let bench = Bench::new(9600);
        bench.attach(Slave::example_meter(1));
        let sensor = bench.attach(newer_sensor(7));
        let toml = scanned_configuration(&bench).await;
        assert!(toml.contains("address = 201\nmodel = \"co2\"\n"), "{toml}");
        pass(seconds * 1000).await;
        // Until it is added, it is free for any master.
        assert_eq!(sensor.with(|it| (it.device.address(), it.device.is_registered())), (1, false));

        let rig = Rig::start(&toml, &bench.line);
        within(3000, || rig.is_online(SENSOR) && rig.is_online("modbus_1")).await;
        assert_eq!(sensor.with(|it| it.device.address()), 201);
    }
}

#[tokio::test(start_paused = true)]
async fn a_newer_sensor_never_gets_an_address_at_which_another_device_answers_its_poll() {
    let bench = Bench::new(9600);
    bench.attach(Slave::example_meter(1));
    // It has the sensor's registers, and ignores a read of any other.
    let mut twin = bhm::Module::new(9, 0x02, 201).with_quirks(|it| {
        it.never_registers = true;
        it.never_refuses = true;
    });
    for register in 0..=5 {
        twin.remove_register(register);
    }
    bench.attach(twin);
    let sensor = bench.attach(newer_sensor(7));
    let toml = scanned_configuration(&bench).await;
    assert!(toml.contains("address = 202\nmodel = \"co2\"\n"), "{toml}");

    sensor.set_powered(false);
    let rig = Rig::start(&toml, &bench.line);
    for _ in 0..120 {
        pass(1000).await;
        assert!(!rig.is_online(SENSOR));
    }
}

#[tokio::test(start_paused = true)]
async fn two_newer_sensors_get_an_address_each() {
    let bench = Bench::new(9600);
    bench.attach(Slave::example_meter(1));
    let sensors = [bench.attach(newer_sensor(7)), bench.attach(newer_sensor(8))];
    let press_button = async {
        pass(10_000).await;
        sensors[0].with(|it| it.device.hold_button());
        pass(5000).await;
        sensors[1].with(|it| it.device.hold_button());
    };
    let (toml, ()) = tokio::join!(scanned_configuration(&bench), press_button);
    let rig = Rig::start(&toml, &bench.line);
    within(3000, || rig.is_online(SENSOR) && rig.is_online("bhm_00000008")).await;
    let mut addresses = sensors.map(|sensor| sensor.with(|it| it.device.address()));
    addresses.sort_unstable();
    assert_eq!(addresses, [201, 202]);
}

#[tokio::test(start_paused = true)]
async fn a_relay_board_for_a_bus_with_no_baud_is_refused_with_what_to_click() {
    let bench = Bench::new(9600);
    bench.attach(rly8::Board::example(2));
    let report = bench.scan_with(|scope| scope.bauds = vec![9600]).await.report;
    let proposal = report.proposal("/dev/ttyUSB0", Some("shed"), Vec::new()).unwrap();
    let toml = format!("{METER_BUS}{}", proposal.devices[0].table);
    let error = plan(&toml).err().unwrap().to_string();
    assert!(error.contains("press Edit beside the bus, and fill in Speed (baud)"), "{error}");

    let with_baud = toml.replace("[bus.shed]\n", "[bus.shed]\nbaud = 9600\n");
    let rig = Rig::start(&with_baud, &bench.line);
    within(3000, || rig.is_online("rly8_2")).await;
}
