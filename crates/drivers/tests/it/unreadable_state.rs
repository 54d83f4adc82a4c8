//! Drivers do no harm while their stored document cannot be read.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bus2mqtt_codec::parse_hex;
use bus2mqtt_drivers::Environment;
use bus2mqtt_model::{ErrorCode, Hub, MemoryStorage, Storage};
use bus2mqtt_sim::{Line, aquarium, bhm, bps};
use futures_util::future::BoxFuture;
use serde_json::json;

use crate::rig::{Rig, pass, plan, within};

/// A disk after a power cut, whose files can be neither read nor replaced while it is failing.
#[derive(Default)]
struct Disk {
    files: Arc<MemoryStorage>,
    is_failing: AtomicBool,
}

impl Storage for Disk {
    fn load(&self, name: &str) -> Option<String> {
        self.files.load(name).filter(|_| !self.is_failing.load(Ordering::Relaxed))
    }

    fn save(&self, name: &str, json: String) -> BoxFuture<'static, io::Result<()>> {
        if self.is_failing.load(Ordering::Relaxed) {
            return Box::pin(async { Err(io::Error::other("input/output error")) });
        }
        self.files.save(name, json)
    }

    fn set_aside(&self, name: &str, cause: &str) {
        self.files.set_aside(name, cause);
    }

    fn may_be_outdated(&self, _: &str) -> bool {
        true
    }
}

struct Site {
    toml: String,
    line: Line,
    disk: Arc<Disk>,
    environment: Environment,
}

impl Site {
    /// The bus `tested`, at noon.
    fn new(protocol: &str, more: &str, is_failing: bool) -> Self {
        let disk = Arc::new(Disk { is_failing: is_failing.into(), ..Disk::default() });
        let clock = Arc::new(|| "2026-06-01T12:00[UTC]".parse().unwrap());
        Self {
            toml: format!("[bus.tested]\nport = '/line'\nprotocol = '{protocol}'\n{more}"),
            line: Line::new(Some(9600)).recording(),
            environment: Environment::new(Hub::default(), disk.clone(), clock),
            disk,
        }
    }

    fn start(&self) -> Rig {
        let plan = plan(&self.toml).unwrap().remove(0);
        let bus = plan.start_on(self.line.transport(), &self.environment);
        Rig { hub: self.environment.hub.clone(), storage: self.disk.files.clone(), bus }
    }

    /// Starts the bus anew, as the gateway does when the disk works again.
    async fn recover(&self, rig: Rig) -> Rig {
        rig.bus.stop().await;
        rig.hub.remove_bus("tested");
        self.disk.is_failing.store(false, Ordering::Relaxed);
        self.start()
    }
}

#[tokio::test(start_paused = true)]
async fn a_bhm_address_that_a_silent_device_holds_is_not_handed_out_again() {
    let site = Site::new("bhm", "", true);
    // With no stored addresses, the id 1 is given 0x81 first.
    let holder = site.line.attach(bhm::Module::new(2, 0x41, 0x81));
    holder.with(|module| module.quirks.newer_firmware = true);
    let first = site.start();
    within(70_000, || first.is_online("bhm_00000002")).await;
    first.bus.stop().await;
    first.hub.remove_bus("tested");

    // It has a master and ignores the roll call, so this run does not know of it.
    let newcomer = site.line.attach(bhm::Module::example_station(1));
    let rig = site.start();
    within(10_000, || rig.is_online("bhm_00000001")).await;
    assert!(rig.hub.device("bhm_00000002").is_none());
    assert_eq!(newcomer.with(|module| module.address()), 0x82);
    within(120_000, || rig.is_online("bhm_00000002")).await;
    assert_eq!(holder.with(|module| module.address()), 0x81);
}

const INITIAL_TIMER: &str = "[device.tested.entity.switch_1_timer_1]\ninitial = '08:00-20:00'";

#[tokio::test(start_paused = true)]
async fn an_aquariums_initial_timer_runs_only_if_nothing_is_stored() {
    for is_failing in [true, false] {
        let site = Site::new("aquarium", INITIAL_TIMER, is_failing);
        let controller = site.line.attach(aquarium::Controller::new(1, 1));
        let rig = site.start();
        pass(120_000).await;
        assert!(rig.is_online("tested"));
        assert_eq!(controller.with(|controller| controller.is_on(1)), !is_failing);
    }
}

#[tokio::test(start_paused = true)]
async fn what_happened_to_an_aquarium_meanwhile_outweighs_the_file() {
    let stored = r#"{
        "registration": {"vendor": 1, "model": 2, "version": 6, "attributes": [10, 89]},
        "values": {"switch_1": 1, "switch_2": 1, "target_temperature": 255}
    }"#;
    let site = Site::new("aquarium", "", true);
    site.disk.files.save("aquarium.tested", stored.into()).await.unwrap();
    let rig = site.start();
    // It boots and asks for its two plain switches. Then the second is switched off at the panel.
    for frame in ["AA 0A 01 01 02 06 00 01 0A AF", "AA 05 02 01 AC", "AA 06 24 02 00 8A"] {
        pass(500).await;
        site.line.inject(&parse_hex(frame).unwrap());
    }
    pass(500).await;
    assert!(rig.events().iter().any(|event| event.event == "restore_incomplete"));

    let rig = site.recover(rig).await;
    pass(500).await;
    site.line.inject(&parse_hex("AA 05 02 0B A6").unwrap());
    pass(500).await;
    let shown = ["switch_1", "switch_2"].map(|key| rig.value(&format!("tested/{key}")));
    assert_eq!(shown, ["None", "OFF"]);
    assert!(rig.storage.load("aquarium.tested").unwrap().contains(r#""target_temperature":255"#));
}

#[tokio::test(start_paused = true)]
async fn a_bps_module_whose_upgrade_may_be_unverified_is_rebooted_only_by_force() {
    for (is_failing, unforced) in [(true, Err(ErrorCode::Refused)), (false, Ok(json!(null)))] {
        let site = Site::new("bps", "", is_failing);
        site.line.attach(bps::Module::example(1));
        let rig = site.start();
        within(5000, || rig.is_online("tested_1")).await;
        assert_eq!(rig.call("tested_1/reboot", json!({ "confirm": true })).await, unforced);
        rig.call("tested_1/reboot", json!({ "confirm": true, "force": true })).await.unwrap();
    }
}
