//! A simulated machine for the gateway to run on. It stays when a gateway ends.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::Transport;
use bus2mqtt_gateway::config::{Source, Variables};
use bus2mqtt_gateway::{BootClock, Config, Gateway, Host, Interruption};
use bus2mqtt_sim::{Broker, Line};
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::disk::SimulatedDisk;

/// How long the machine has been up when it starts its first gateway.
const FIRST_UPTIME: Duration = Duration::from_secs(100);
const DISK_WRITE_TIME: Duration = Duration::from_millis(10);

pub(crate) struct Machine {
    pub(crate) disk: SimulatedDisk,
    pub(crate) broker: Broker,
    /// The runtime folder, which a reboot erases.
    ram: SimulatedDisk,
    /// By port, as a configuration writes it.
    ports: Arc<Mutex<BTreeMap<String, Arc<dyn Transport>>>>,
    /// The number of the present boot, and its clock.
    boot: Mutex<(u32, BootClock)>,
    wall_clock: Arc<Mutex<WallClock>>,
}

/// It shows `time` at the instant `set_at`, and runs on from there.
struct WallClock {
    time: Timestamp,
    set_at: Instant,
    reads_by_gateway: u64,
}

impl WallClock {
    fn now(&self) -> Timestamp {
        self.time + self.set_at.elapsed()
    }
}

/// Reads a configuration as `run` and a reload do.
pub(crate) fn config(text: &str) -> anyhow::Result<Config> {
    Ok(Config::read(Source::of_text(text, "/config.toml", Variables::default()))?)
}

fn boot_clock(boot: u32) -> BootClock {
    BootClock::new(Some(format!("boot {boot}")), FIRST_UPTIME)
}

impl Machine {
    pub(crate) fn new() -> Self {
        Self {
            disk: SimulatedDisk::new(DISK_WRITE_TIME),
            broker: Broker::default(),
            ram: SimulatedDisk::new(Duration::ZERO),
            ports: Arc::default(),
            boot: Mutex::new((1, boot_clock(1))),
            wall_clock: Arc::new(Mutex::new(WallClock {
                time: "2026-06-01T12:00Z".parse().unwrap(),
                set_at: Instant::now(),
                reads_by_gateway: 0,
            })),
        }
    }

    pub(crate) fn time(&self) -> Timestamp {
        self.wall_clock.lock().now()
    }

    pub(crate) fn set_time(&self, time: Timestamp) {
        let mut clock = self.wall_clock.lock();
        clock.time = time;
        clock.set_at = Instant::now();
    }

    /// How often a gateway has asked for the time.
    pub(crate) fn clock_reads(&self) -> u64 {
        self.wall_clock.lock().reads_by_gateway
    }

    /// Connects a line to a port. A gateway finds it when it next starts a bus on this port.
    pub(crate) fn plug(&self, port: &str, transport: Arc<dyn Transport>) {
        self.ports.lock().insert(port.to_owned(), transport);
    }

    /// Erases the runtime folder and restarts the boot clock. The gateway must have ended before.
    pub(crate) fn reboot(&self) {
        self.ram.erase();
        let mut boot = self.boot.lock();
        *boot = (boot.0 + 1, boot_clock(boot.0 + 1));
    }

    /// Starts a gateway. Dropping it simulates a crash.
    pub(crate) async fn start(&self, configuration: &str) -> Gateway {
        self.start_from(config(configuration).unwrap_or_else(|error| panic!("{error}"))).await
    }

    pub(crate) async fn start_from(&self, config: Config) -> Gateway {
        let ports = self.ports.clone();
        let broker = self.broker.clone();
        let wall_clock = self.wall_clock.clone();
        let host = Host {
            transports: Box::new(move |port| {
                let plugged = ports.lock().get(&port.to_string()).cloned();
                plugged.unwrap_or_else(missing_adapter)
            }),
            broker: Arc::new(move || broker.connect()),
            listener: None,
            state_folder: Arc::new(self.disk.clone()),
            runtime_folder: Arc::new(self.ram.clone()),
            boot_clock: self.boot.lock().1.clone(),
            wall_clock: Box::new(move || {
                let mut clock = wall_clock.lock();
                clock.reads_by_gateway += 1;
                clock.now()
            }),
        };
        Gateway::start(config, host).await.unwrap()
    }
}

fn missing_adapter() -> Arc<dyn Transport> {
    let line = Line::new(None);
    line.set_plugged(false);
    line.transport()
}

/// Handles a gateway's interruptions for a while, as the binary's main loop does.
pub(crate) async fn serve(gateway: &mut Gateway, duration: Duration) {
    let end = Instant::now() + duration;
    loop {
        tokio::select! {
            biased;
            interruption = gateway.next_interruption() => match interruption {
                Interruption::LateState => gateway.load_late_state().await,
                Interruption::Reload(reload) => gateway.apply_reload(reload).await,
                Interruption::Ended(what) => panic!("{what}"),
            },
            () = sleep_until(end) => return,
        }
    }
}
