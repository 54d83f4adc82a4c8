//! Alarms through kills, restarts and reloads, with an event log that is stored.

use std::sync::Arc;

use bus2mqtt_codec::parse_hex;
use bus2mqtt_codec_bh4p::Status;
use bus2mqtt_drivers::{Environment, RunningBus};
use bus2mqtt_model::{Hub, MemoryStorage, Storage};
use bus2mqtt_sim::{Attached, Line, bh4p};
use futures_util::FutureExt;
use tokio::task::JoinSet;

use crate::rig::{pass, plan};

/// Reports of the water temperature.
const AT_25: &str = "AA 08 0B 03 01 00 FA 51";
const AT_29_5: &str = "AA 08 0B 03 01 01 27 8D";
/// An aquarium with a thermometer, whose high limit is 28 °C.
const DESCRIBED: &str = r#"{
    "registration": {"vendor": 1, "model": 2, "version": 6, "attributes": [25, 73]},
    "values": {"alarm_high": 280}
}"#;
/// The same limit, for an aquarium that has never registered.
const UNDESCRIBED: &str = r#"{"values": {"alarm_high": 280}}"#;

/// A device named `tested` that can be in alarm, and the disk of its gateway.
struct Site {
    protocol: &'static str,
    line: Line,
    detector: Option<Attached<bh4p::Detector>>,
    storage: Arc<MemoryStorage>,
}

/// Dropping it simulates a crash.
struct Gateway {
    environment: Environment,
    bus: RunningBus,
    event_writer: JoinSet<()>,
}

impl Site {
    fn gas() -> Self {
        let line = Line::new(Some(115_200));
        let detector = Some(line.attach(bh4p::Detector::example()));
        Self { protocol: "bh4p", line, detector, storage: Arc::default() }
    }

    fn aquarium(stored: &str) -> Self {
        let storage = Arc::<MemoryStorage>::default();
        drop(storage.save("aquarium.tested", stored.to_owned()));
        Self { protocol: "aquarium", line: Line::new(Some(9600)), detector: None, storage }
    }

    fn all() -> [Self; 3] {
        [Self::gas(), Self::aquarium(DESCRIBED), Self::aquarium(UNDESCRIBED)]
    }

    fn start(&self) -> Gateway {
        let hub = Hub::default();
        let storage: Arc<dyn Storage> = self.storage.clone();
        hub.events().restore(&storage);
        let clock = Arc::new(jiff::ZonedDateTime::default);
        let environment = Environment::new(hub.clone(), storage.clone(), clock);
        let mut event_writer = JoinSet::new();
        event_writer.spawn(async move { hub.events().keep(&storage).await });
        Gateway { bus: self.start_bus(&environment), environment, event_writer }
    }

    fn start_bus(&self, environment: &Environment) -> RunningBus {
        let toml = format!("[bus.tested]\nport = '/line'\nprotocol = '{}'", self.protocol);
        plan(&toml).unwrap().remove(0).start_on(self.line.transport(), environment)
    }

    /// Has the device measure an alarm or none, and gives the gateway time to see it.
    async fn measure(&self, is_alarm: bool) {
        match &self.detector {
            Some(detector) => {
                detector.with(|detector| {
                    detector.channels[0].value = if is_alarm { 200.0 } else { 1.0 }
                });
            }
            None => {
                pass(200).await;
                self.line.inject(&parse_hex(if is_alarm { AT_29_5 } else { AT_25 }).unwrap());
            }
        }
        pass(5000).await;
    }
}

impl Gateway {
    /// The events of this run and of earlier ones, since no broker takes any.
    fn events(&self) -> Vec<String> {
        let after = |seq| self.environment.hub.events().next_after(seq).now_or_never();
        let events = std::iter::successors(after(0), |event| after(event.seq));
        events.map(|event| event.event.clone()).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_that_ends_while_the_gateway_is_down_is_cleared_once_after_the_start() {
    for site in Site::all() {
        let gateway = site.start();
        site.measure(true).await;
        drop(gateway);
        for _ in 0..2 {
            let gateway = site.start();
            site.measure(false).await;
            assert_eq!(gateway.events(), ["alarm", "alarm_cleared"], "{}", site.protocol);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_that_lasts_is_announced_again_only_at_a_start_and_only_for_gas() {
    for site in Site::all() {
        let mut gateway = site.start();
        site.measure(true).await;
        gateway.bus.stop().await;
        gateway.environment.hub.remove_bus("tested");
        gateway.bus = site.start_bus(&gateway.environment);
        site.measure(true).await;
        assert_eq!(gateway.events(), ["alarm"], "{}", site.protocol);

        drop(gateway);
        let gateway = site.start();
        site.measure(true).await;
        let count = if site.protocol == "bh4p" { 2 } else { 1 };
        assert_eq!(gateway.events(), vec!["alarm"; count], "{}", site.protocol);
    }
}

#[tokio::test(start_paused = true)]
async fn a_kill_before_the_event_is_stored_loses_neither_the_beginning_nor_the_end() {
    for site in Site::all() {
        for (is_alarm, expected) in [(true, &["alarm"][..]), (false, &["alarm", "alarm_cleared"])] {
            let mut gateway = site.start();
            gateway.event_writer.abort_all();
            site.measure(is_alarm).await;
            drop(gateway);
            let gateway = site.start();
            site.measure(is_alarm).await;
            assert_eq!(gateway.events(), expected, "{}", site.protocol);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_that_stays_as_it_is_writes_nothing() {
    for site in Site::all() {
        let _gateway = site.start();
        for is_alarm in [false, true, false] {
            site.measure(is_alarm).await;
            let writes = site.storage.writes();
            for _ in 0..10 {
                site.measure(is_alarm).await;
            }
            assert_eq!(site.storage.writes(), writes, "{}", site.protocol);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn each_stored_gas_alarm_waits_for_a_valid_reading_of_its_own_channel() {
    let site = Site::gas();
    let detector = site.detector.as_ref().unwrap();
    site.storage.save("bh4p.tested", r#"{"channels_in_alarm":[1,4]}"#.into()).await.unwrap();
    detector.with(|detector| detector.channels[3].forced_status = Some(Status::Invalid));
    let gateway = site.start();
    pass(10_000).await;
    assert_eq!(gateway.events(), ["alarm_cleared"]);
    assert_eq!(site.storage.load("bh4p.tested").unwrap(), r#"{"channels_in_alarm":[4]}"#);

    detector.with(|detector| detector.channels[3].forced_status = None);
    pass(5000).await;
    let last = gateway.environment.hub.events().next_after(1).await;
    assert_eq!((last.event.as_str(), &last.details["channel"]), ("alarm_cleared", &4.into()));
}

#[tokio::test(start_paused = true)]
async fn a_gas_alarm_is_stored_once_a_full_disk_has_room_again() {
    let site = Site::gas();
    let _gateway = site.start();
    site.storage.set_full(true);
    site.measure(true).await;
    site.storage.set_full(false);
    pass(65_000).await;
    assert_eq!(site.storage.load("bh4p.tested").unwrap(), r#"{"channels_in_alarm":[1]}"#);
}
