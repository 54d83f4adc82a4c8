//! A bus notices when one of its tasks ends.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_drivers::Environment;
use bus2mqtt_model::{Hub, MemoryStorage};
use bus2mqtt_sim::{Line, aquarium, bhm, bps};
use futures_util::future::BoxFuture;
use serde_json::json;
use tokio::time::timeout;

use crate::rig::{Rig, plan, within};

const MINUTE: Duration = Duration::from_secs(60);

fn config(protocol: &str) -> String {
    format!("[bus.line]\nport = '/line'\nprotocol = '{protocol}'\n")
}

struct PanickingPort;

impl Transport for PanickingPort {
    fn open<'a>(&'a self, _: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        panic!("a bug in the transport")
    }

    fn is_simulated(&self) -> bool {
        true
    }
}

#[tokio::test(start_paused = true)]
async fn a_panic_of_the_actor_is_reported_to_each_caller() {
    let clock = Arc::new(jiff::ZonedDateTime::default);
    let environment = Environment::new(Hub::default(), Arc::<MemoryStorage>::default(), clock);
    let plan = plan(&config("rly8")).unwrap().remove(0);
    let bus = plan.start_on(Arc::new(PanickingPort), &environment);
    for _ in 0..2 {
        let what = timeout(MINUTE, bus.ended()).await.unwrap();
        assert_eq!(what, "the task that owns the port of bus line has panicked");
    }
}

#[tokio::test(start_paused = true)]
async fn a_panic_of_a_driver_is_reported() {
    let line = Line::new(Some(9600));
    let _controller = line.attach(aquarium::Controller::example());
    let clock = Arc::new(|| panic!("a bug in the clock"));
    let rig = Rig::with_clock(&config("aquarium"), &line, Arc::default(), clock);
    within(20_000, || !rig.value("line/switch_1_timer_1").is_empty()).await;
    // With a timer to run, the driver's task reads the clock.
    rig.set("line/switch_1_timer_1", "08:00-09:00").await.unwrap();
    let what = timeout(MINUTE, rig.bus.ended()).await.unwrap();
    assert_eq!(what, "a task of the aquarium driver on bus line has panicked");
}

#[tokio::test(start_paused = true)]
async fn the_task_of_a_device_that_is_forgotten_does_not_count() {
    for (protocol, name) in [("bhm", "bhm_00000001"), ("bps", "line_1")] {
        let line = Line::new(Some(9600));
        let device = match protocol {
            "bhm" => line.attach(bhm::Module::example_co2(1)).any(),
            _ => line.attach(bps::Module::example(1)).any(),
        };
        let rig = Rig::start(&config(protocol), &line);
        within(20_000, || rig.is_online(name)).await;
        device.set_powered(false);
        rig.call(&format!("{name}/forget"), json!({ "confirm": true })).await.unwrap();
        assert!(timeout(MINUTE, rig.bus.ended()).await.is_err(), "{protocol}");
        assert!(rig.hub.device(name).is_none(), "{protocol}");
    }
}
