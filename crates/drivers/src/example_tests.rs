//! The tests of [`example`](crate::example), whose sensor has its frames written out by hand.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Device, ErrorCode, Hub, MemoryStorage, Origin, Request, Value};
use bus2mqtt_settings::ConfigTable;
use bus2mqtt_sim::{Attached, Fact, Line, Outbox};
use tokio::time::{Instant, sleep};

use crate::{Environment, RunningBus, plan_buses};

const READ: [u8; 9] = [0xFF, 0x01, 0x86, 0x00, 0x00, 0x00, 0x00, 0x00, 0x79];
const AUTO_ON: [u8; 9] = [0xFF, 0x01, 0x79, 0x01, 0x00, 0x00, 0x00, 0x00, 0x85];
const CALIBRATE: [u8; 9] = [0xFF, 0x01, 0x87, 0x00, 0x00, 0x00, 0x00, 0x00, 0x78];
/// 608 ppm and 21 °C, like the replies below.
const READING_AUTO_OFF: [u8; 9] = [0xFF, 0x86, 0x02, 0x60, 0x3D, 0x00, 0x00, 0x00, 0xDB];
const READING_AUTO_ON: [u8; 9] = [0xFF, 0x86, 0x02, 0x60, 0x3D, 0x01, 0x00, 0x00, 0xDA];
const AUTO_ON_DONE: [u8; 9] = [0xFF, 0x79, 0x02, 0x60, 0x3D, 0x01, 0x00, 0x00, 0xE7];
const CALIBRATE_DONE: [u8; 9] = [0xFF, 0x87, 0x02, 0x60, 0x3D, 0x00, 0x00, 0x00, 0xDA];

#[derive(Default)]
struct Sensor {
    is_auto: bool,
    ignores_writes: bool,
    calibrations: u32,
}

impl bus2mqtt_sim::Device for Sensor {
    fn hear(&mut self, bytes: &[u8], _now: Instant, out: &mut Outbox) {
        let reply = match bytes.try_into() {
            Ok(READ) if self.is_auto => READING_AUTO_ON,
            Ok(READ) => READING_AUTO_OFF,
            Ok(AUTO_ON) => {
                self.is_auto = !self.ignores_writes;
                AUTO_ON_DONE
            }
            Ok(CALIBRATE) => {
                self.calibrations += 1;
                CALIBRATE_DONE
            }
            _ => return,
        };
        out.send_bytes(Duration::ZERO, reply);
    }

    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }
}

struct Rig {
    hub: Hub,
    device: Device,
    sensor: Attached<Sensor>,
    _bus: RunningBus,
}

impl Rig {
    async fn start() -> Self {
        let line = Line::new(Some(9600));
        let sensor = line.attach(Sensor::default());
        let toml = "[bus.air]\nport = \"/dev/simulated\"\nprotocol = \"example\"";
        let mut config = ConfigTable::parse(toml, "config.toml").unwrap();
        let plan = plan_buses(&mut config).unwrap().remove(0);
        let hub = Hub::default();
        let clock = Arc::new(jiff::ZonedDateTime::default);
        let environment = Environment::new(hub.clone(), Arc::<MemoryStorage>::default(), clock);
        let bus = plan.start_on(line.transport(), &environment);
        sleep(Duration::from_millis(100)).await;
        Self { device: hub.device("air").unwrap(), hub, sensor, _bus: bus }
    }

    async fn run(&self, request: Request) -> Result<(), ErrorCode> {
        let outcome = self.hub.submit(request).outcome().await;
        outcome.result.map(drop).map_err(|failure| failure.code)
    }

    async fn switch_auto_on(&self) -> Result<(), ErrorCode> {
        self.run(Request::set_from_payload("air", "auto_calibration", b"ON", Origin::Http)).await
    }
}

#[tokio::test(start_paused = true)]
async fn the_sensor_is_polled_and_goes_offline_with_its_power() {
    let rig = Rig::start().await;
    assert!(rig.device.is_online());
    assert_eq!(rig.device.value("co2"), Some(Value::from(608u16)));
    assert_eq!(rig.device.value("temperature"), Some(Value::from(21u16)));

    rig.sensor.set_powered(false);
    sleep(Duration::from_secs(10)).await;
    assert!(!rig.device.is_online());

    rig.sensor.set_powered(true);
    sleep(Duration::from_secs(7)).await;
    assert!(rig.device.is_online());
}

#[tokio::test(start_paused = true)]
async fn a_write_counts_only_once_it_is_read_back() {
    let rig = Rig::start().await;
    rig.sensor.with(|sensor| sensor.ignores_writes = true);
    assert_eq!(rig.switch_auto_on().await, Err(ErrorCode::Refused));

    rig.sensor.with(|sensor| sensor.ignores_writes = false);
    assert_eq!(rig.switch_auto_on().await, Ok(()));
    assert_eq!(rig.device.value("auto_calibration"), Some(Value::from(true)));
}

#[tokio::test(start_paused = true)]
async fn the_action_reaches_the_sensor_once() {
    let rig = Rig::start().await;
    let payload = br#"{"confirm": true}"#;
    let request = Request::call_from_payload("air", "calibrate", payload, Origin::Http);
    assert_eq!(rig.run(request).await, Ok(()));
    assert_eq!(rig.sensor.with(|sensor| sensor.calibrations), 1);
}

#[test]
fn the_architecture_page_quotes_the_example_as_it_is() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/contributing/architecture.md");
    let page = std::fs::read_to_string(path).unwrap();
    let mut quoted_lines = 0;
    for rest in page.split("```rust\n").skip(1) {
        let (code, _) = rest.split_once("```").unwrap();
        assert!(include_str!("example.rs").contains(code), "example.rs does not have:\n{code}");
        quoted_lines += code.lines().count();
    }
    assert!(quoted_lines > 100);
}
