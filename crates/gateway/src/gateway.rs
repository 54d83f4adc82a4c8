//! Starts the parts of the gateway, reloads them, and stops them in order.

mod late_state;
mod setup_changes;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use bus2mqtt_drivers::{BusPlan, Environment, Places, RunningBus};
use bus2mqtt_http::{Backend, Notices};
use bus2mqtt_model::{DeviceHandle, GATEWAY, Hub, Name, Storage};
use bus2mqtt_mqtt::Connector;
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::clock::LocalClock;
use crate::config::{Config, Http};
use crate::host::{Host, Transports};
use crate::remote::{Call, Remote};
use crate::rules::{self, Rules};
use crate::scan::{ScanHost, ScanSlot, Scans};
use crate::service::Service;
use crate::setup::{Reload, Running, Setup};
use crate::state::Store;
use crate::{diagnostics, renames};

/// A bus's actor answers at once unless it is stuck.
const PING_TIMEOUT: Duration = Duration::from_secs(5);

/// A running gateway. Dropping it ends all of its tasks at once, as a crash would.
pub struct Gateway {
    hub: Hub,
    store: Arc<Store>,
    state_dir: PathBuf,
    setup: Setup,
    transports: Transports,
    broker: Arc<dyn Connector>,
    clock: Arc<LocalClock>,
    /// What every driver is started with.
    environment: Environment,
    /// The gateway's own device.
    device: DeviceHandle,
    rules: Arc<Rules>,
    buses: Vec<Bus>,
    mqtt: Service<bus2mqtt_mqtt::Settings>,
    /// Whether a stop removes all that was published.
    clears_broker: bool,
    http: Option<Service<Http>>,
    /// What the set-up routes are served with. It outlasts a restart of the HTTP server.
    backend: Backend,
    scan: ScanSlot,
    /// What the set-up routes ask of this gateway. They are served between its reloads.
    calls: mpsc::Receiver<Call<Gateway>>,
    /// Tasks that never end.
    tasks: JoinSet<()>,
}

/// A running bus.
struct Bus {
    running: RunningBus,
    /// A hash of its settings. A reload restarts the bus only if this changes.
    fingerprint: u64,
    /// Tells which stored documents belong to it.
    places: Places,
}

impl Bus {
    /// Whether `plans` has this bus, with the same settings.
    fn is_unchanged_in(&self, plans: &[BusPlan]) -> bool {
        let plan = plans.iter().find(|plan| plan.name() == self.running.name());
        plan.is_some_and(|plan| plan.fingerprint() == self.fingerprint)
    }
}

/// Something that the caller of [`Gateway::next_interruption`] must act on.
#[derive(Debug)]
pub enum Interruption {
    /// A state file has become readable. Call [`Gateway::load_late_state`].
    LateState,
    /// A new configuration is ready. Call [`Gateway::apply_reload`].
    Reload(Reload),
    /// A task has ended that never should; the text says which. Stop the gateway and the process.
    Ended(String),
}

impl Gateway {
    /// Reads the stored state, and starts the rules, the buses, the HTTP server and the bridge.
    pub async fn start(config: Config, host: Host) -> anyhow::Result<Self> {
        let hub = Hub::default();
        let mut tasks = JoinSet::new();
        let notices = Notices::default();
        let setup = Setup::start(&config, host.state_folder.clone(), &hub, &notices, &mut tasks);
        let store = Store::open(host.state_folder, host.runtime_folder, &hub, &mut tasks).await;
        let storage: Arc<dyn Storage> = store.clone();
        let version = env!("CARGO_PKG_VERSION");
        tracing::info!("bus2mqtt {version} starts as {}: {}", config.mqtt.id, config.summary());
        log_warnings(&config);

        hub.events().restore(&storage);
        tasks.spawn(keep_events(hub.clone(), storage.clone()));
        let device = diagnostics::add_gateway(&hub)
            .with_context(|| format!("the name {GATEWAY} is taken"))?;
        diagnostics::describe(&device, &config.buses, &config.rules);
        let clock = Arc::new(LocalClock::new(host.wall_clock, config.zone));
        let rules = rules::install(&device, config.rules, storage.clone(), host.boot_clock, &clock);
        tasks.spawn(diagnostics::keep_updating(device.clone(), rules.clone()));
        tasks.spawn(rules.clone().run());

        let drivers_clock = clock.clone();
        let environment =
            Environment::new(hub.clone(), storage.clone(), Arc::new(move || drivers_clock.now()));
        let (remote, calls) = Remote::new();
        let scan = ScanSlot::default();
        let scans =
            Scans { host: remote, hub: hub.clone(), notices: notices.clone(), slot: scan.clone() };
        let backend = Backend { editor: setup.editor(), notices, scanner: Arc::new(scans) };
        let id = &config.mqtt.id;
        let http =
            host.listener.map(|listener| Service::http(config.http, id, listener, &hub, &backend));
        // Its task first runs after the buses below have started, and so finds their devices.
        let mqtt = Service::mqtt(config.mqtt, host.broker.clone(), &hub, storage);
        let mut gateway = Self {
            setup,
            hub,
            store,
            state_dir: config.state_dir,
            transports: host.transports,
            broker: host.broker,
            clock,
            environment,
            device,
            rules,
            buses: Vec::new(),
            mqtt,
            clears_broker: false,
            http,
            backend,
            scan,
            calls,
            tasks,
        };
        gateway.start_missing_buses(config.buses);
        gateway.review_kept_controls();
        Ok(gateway)
    }

    /// The state of its devices, and the way in for commands.
    pub fn hub(&self) -> &Hub {
        &self.hub
    }

    /// Applies a new configuration, and returns whether that worked. If `config` is an error or
    /// cannot be applied, the old one stays and `/health` says why.
    pub async fn reload(&mut self, config: anyhow::Result<Config>) -> bool {
        // Cleared first, so that the same refusal is logged again.
        self.hub.set_problem("reload", None);
        let result = match config {
            Ok(config) => self.apply(config).await,
            Err(error) => Err(error),
        };
        let Err(error) = result else { return true };
        let refusal = format!("the reload is refused, and the old configuration stays: {error:#}");
        self.hub.set_problem("reload", Some(refusal));
        false
    }

    /// Changes to `config`. Every step that can fail comes before the first change.
    async fn apply(&mut self, config: Config) -> anyhow::Result<()> {
        // An editor may have emptied the file while saving. That would remove every interlock.
        if config.has_no_keys && !self.setup.running().has_no_keys {
            bail!("{} is empty; save it, and reload again", config.source.path().display());
        }
        if config.mqtt.id != self.mqtt.settings.id || config.state_dir != self.state_dir {
            bail!("`id` and `state_dir` change only with a restart");
        }
        let listener = match &self.http {
            Some(http) => http.listener_for(&config.http).await?,
            None => None,
        };
        log_warnings(&config);
        let summary = config.summary();
        let running = Running::of(&config);

        let kept = self.buses.iter().filter(|bus| bus.is_unchanged_in(&config.buses));
        let kept: Vec<Name> = kept.map(|bus| bus.running.name().clone()).collect();
        self.scan.make_way_for(&config.buses, &kept).await;
        self.rules.prepare_reload(&config.rules).await;
        let stopped = self.stop_buses(|bus| !bus.is_unchanged_in(&config.buses)).await;
        let unchanged_count = self.buses.len();

        // There is no await from here until the buses have started again, so that Home Assistant
        // never sees a device vanish that is only restarting.
        self.remove_from_hub(&stopped);
        self.rules.remove_control_devices();
        diagnostics::describe(&self.device, &config.buses, &config.rules);
        self.clock.set_zone(config.zone);
        self.start_missing_buses(config.buses);
        rules::reconfigure(&self.rules, config.rules);
        self.setup.set_running(running);
        self.review_kept_controls();

        if let Some(listener) = listener
            && let Some(http) = &mut self.http
        {
            http.stop().await;
            *http = Service::http(config.http, &config.mqtt.id, listener, &self.hub, &self.backend);
        }
        if config.mqtt != self.mqtt.settings {
            self.mqtt.stop().await;
            self.start_mqtt(config.mqtt);
        }
        tracing::info!(
            "the configuration is reloaded: {summary}; {unchanged_count} of the buses kept running"
        );
        Ok(())
    }

    /// Serves the calls of the set-up routes until the caller must act. Safe to cancel.
    pub async fn next_interruption(&mut self) -> Interruption {
        loop {
            match self.next_call().await {
                Ok(call) => call(self),
                Err(interruption) => return interruption,
            }
        }
    }

    async fn next_call(&mut self) -> Result<Call<Self>, Interruption> {
        let bus_ends: FuturesUnordered<_> =
            self.buses.iter().map(|bus| bus.running.ended()).collect();
        let mut bus_ends = bus_ends.chain(futures_util::stream::pending());
        let http_end = async {
            match &mut self.http {
                Some(http) => http.ended().await,
                None => std::future::pending().await,
            }
        };
        let ended = |part: &str| Interruption::Ended(format!("{part} has ended"));
        let interruption = tokio::select! {
            biased;
            _ = self.tasks.join_next() => ended("a task of the gateway"),
            () = self.mqtt.ended() => ended("the MQTT bridge"),
            () = http_end => ended("the HTTP server"),
            Some(part) = bus_ends.next() => Interruption::Ended(part),
            Some(reload) = self.setup.next_reload() => Interruption::Reload(reload),
            () = self.store.wait_for_late_documents() => Interruption::LateState,
            Some(call) = self.calls.recv() => return Ok(call),
        };
        Err(interruption)
    }

    /// Whether every bus answers, for a watchdog.
    pub async fn is_responsive(&self) -> bool {
        let pings = join_all(self.buses.iter().map(|bus| bus.running.is_alive()));
        let answers = timeout(PING_TIMEOUT, pings).await;
        answers.is_ok_and(|answers| answers.into_iter().all(|is_alive| is_alive))
    }

    /// Has [`Gateway::stop`] remove all that was published, from Home Assistant too.
    pub fn clear_broker_on_stop(&mut self) {
        self.clears_broker = true;
    }

    /// Switches timed outputs off, signs off at the broker, and stores what is left.
    pub async fn stop(mut self) {
        tracing::info!("stopping");
        self.setup.close();
        self.scan.cancel();
        self.rules.prepare_stop().await;
        self.stop_buses(|_| true).await;
        self.rules.save();
        // An event goes to the broker only once it is stored.
        self.hub.events().store(&self.storage()).await;
        let stop_http = async {
            if let Some(http) = &mut self.http {
                http.stop().await;
            }
        };
        tokio::join!(self.mqtt.stop(), stop_http);
        if self.clears_broker {
            bus2mqtt_mqtt::clear(&*self.broker, &self.mqtt.settings, self.storage()).await;
        }
        self.rules.save();
        // Stored again, without the events that the broker has taken meanwhile.
        self.hub.events().store(&self.storage()).await;
        self.store.close().await;
    }

    fn storage(&self) -> Arc<dyn Storage> {
        self.store.clone()
    }

    fn start_mqtt(&mut self, settings: bus2mqtt_mqtt::Settings) {
        self.mqtt = Service::mqtt(settings, self.broker.clone(), &self.hub, self.storage());
    }

    /// Starts the buses that are not running, and shows the devices of the others as `plans` says.
    /// `plans` must be all the buses of a configuration.
    fn start_missing_buses(&mut self, plans: Vec<BusPlan>) {
        renames::carry_state_over(&plans, &self.storage());
        for plan in plans {
            if self.buses.iter().any(|bus| bus.running.name() == plan.name()) {
                plan.apply_appearances(&self.hub);
            } else {
                self.start_bus(plan);
            }
        }
    }

    fn start_bus(&mut self, plan: BusPlan) {
        let transport = (self.transports)(plan.port());
        let fingerprint = plan.fingerprint();
        let places = plan.places();
        let running = plan.start_on(transport, &self.environment);
        self.buses.push(Bus { running, fingerprint, places });
    }

    /// Stops the chosen buses, and returns their names. Their devices stay in the hub.
    async fn stop_buses(&mut self, is_chosen: impl Fn(&Bus) -> bool) -> Vec<Name> {
        let chosen = self.buses.extract_if(.., |bus| is_chosen(bus));
        let buses: Vec<RunningBus> = chosen.map(|bus| bus.running).collect();
        let names = buses.iter().map(|bus| bus.name().clone()).collect();
        join_all(buses.into_iter().map(RunningBus::stop)).await;
        names
    }

    fn remove_from_hub(&self, buses: &[Name]) {
        for bus in buses {
            self.hub.remove_bus(bus);
        }
    }
}

impl ScanHost for Gateway {
    fn buses(&self) -> impl Iterator<Item = &RunningBus> {
        self.buses.iter().map(|bus| &bus.running)
    }

    fn transports(&self) -> &Transports {
        &self.transports
    }
}

async fn keep_events(hub: Hub, storage: Arc<dyn Storage>) {
    hub.events().keep(&storage).await;
}

fn log_warnings(config: &Config) {
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
}
