//! Starts the parts of the gateway, reloads them, and stops them in order.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use bus2mqtt_drivers::{BusPlan, Environment, Places, RunningBus};
use bus2mqtt_model::{DeviceHandle, EventLog, GATEWAY, Hub, Name, Storage};
use bus2mqtt_mqtt::Connector;
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tokio::task::JoinSet;

use crate::clock::LocalClock;
use crate::config::{Http, Source};
use crate::host::Transports;
use crate::rules::Rules;
use crate::service::Service;
use crate::state::Store;
use crate::{Config, Host, diagnostics, renames};

/// A bus's actor answers at once unless it is stuck.
const PING_TIMEOUT: Duration = Duration::from_secs(5);

/// A running gateway. Dropping it ends all of its tasks at once, as a crash would.
pub struct Gateway {
    hub: Hub,
    store: Arc<Store>,
    state_dir: PathBuf,
    /// The configuration that is running, while a state file may yet call for starting a bus anew.
    source: Option<Source>,
    transports: Transports,
    broker: Arc<dyn Connector>,
    clock: Arc<LocalClock>,
    environment: Environment,
    /// The gateway's own device.
    device: DeviceHandle,
    rules: Arc<Rules>,
    buses: Vec<Bus>,
    mqtt: Service<bus2mqtt_mqtt::Settings>,
    http: Option<Service<Http>>,
    /// Tasks that never end.
    tasks: JoinSet<()>,
}

struct Bus {
    running: RunningBus,
    /// Of its settings, so that a reload can leave it alone.
    fingerprint: u64,
    places: Places,
}

/// What a running gateway needs its owner for.
#[derive(Debug)]
pub enum Interruption {
    /// A state file has become readable. Call [`Gateway::load_late_state`].
    LateState,
    /// A part has ended, which it never should; this says which. Stop the gateway, and end the process.
    Ended(String),
}

impl Gateway {
    /// Reads the stored state, and starts the rules, the buses, the HTTP server and the bridge.
    pub async fn start(config: Config, host: Host) -> anyhow::Result<Self> {
        let hub = Hub::default();
        let mut tasks = JoinSet::new();
        let store = Store::open(host.state_folder, host.runtime_folder, &hub, &mut tasks).await;
        let storage: Arc<dyn Storage> = store.clone();
        let version = env!("CARGO_PKG_VERSION");
        tracing::info!("bus2mqtt {version} starts as {}: {}", config.mqtt.id, config.summary());
        config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));

        hub.events().restore(&storage);
        tasks.spawn(keep_events(hub.clone(), storage.clone()));
        let device =
            diagnostics::add_gateway(&hub).with_context(|| format!("{GATEWAY} is taken"))?;
        diagnostics::describe(&device, &config);
        tasks.spawn(diagnostics::keep_fresh(device.clone()));
        let rules = Rules::new(device.clone(), config.rules, storage.clone(), host.boot_clock);
        tasks.spawn(rules.clone().run());

        let clock = Arc::new(LocalClock::new(host.wall_clock, config.zone));
        let drivers_clock = clock.clone();
        let environment =
            Environment::new(hub.clone(), storage.clone(), Arc::new(move || drivers_clock.now()));
        let id = &config.mqtt.id;
        let http = host.listener.map(|listener| Service::http(config.http, id, listener, &hub));
        // It first runs after the buses have started, so it finds all of their devices in the hub.
        let mqtt = Service::mqtt(config.mqtt, host.broker.clone(), &hub, storage);
        let mut gateway = Self {
            source: store.has_unread_files().then_some(config.source),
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
            http,
            tasks,
        };
        gateway.start_missing_buses(config.buses);
        Ok(gateway)
    }

    /// The state of its devices, and the way in for commands.
    pub fn hub(&self) -> &Hub {
        &self.hub
    }

    /// Applies a configuration, as it was loaded. If that has failed, or it cannot be applied, the
    /// old one stays and `/health` says why. Returns whether it was applied.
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

    /// Whatever can fail comes before the first change.
    async fn apply(&mut self, config: Config) -> anyhow::Result<()> {
        // An editor or a redirection has cut the file, which would take every interlock away.
        if config.has_no_keys {
            bail!("{} is empty; save it, and reload again", config.source.path().display());
        }
        if config.mqtt.id != self.mqtt.settings.id || config.state_dir != self.state_dir {
            bail!("`id` and `state_dir` change only with a restart");
        }
        let listener = match &self.http {
            Some(http) => http.listener_for(&config.http).await?,
            None => None,
        };
        config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let summary = config.summary();

        self.rules.prepare_reload(&config.rules).await;
        let is_unchanged = |bus: &Bus| {
            let is_its_plan = |plan: &BusPlan| plan.name() == bus.running.name();
            let plan = config.buses.iter().find(|plan| is_its_plan(plan));
            plan.is_some_and(|plan| plan.fingerprint() == bus.fingerprint)
        };
        let stopped = self.stop_buses(|bus| !is_unchanged(bus)).await;
        let untouched = self.buses.len();

        // With no await in between, so that Home Assistant never sees a device gone that stays.
        stopped.iter().for_each(|name| self.hub.remove_bus(name));
        diagnostics::describe(&self.device, &config);
        self.clock.set_zone(config.zone);
        self.start_missing_buses(config.buses);
        self.rules.reconfigure(config.rules);
        self.source = self.store.has_unread_files().then_some(config.source);

        if let Some((listener, http)) = listener.zip(self.http.as_mut()) {
            http.stop().await;
            *http = Service::http(config.http, &config.mqtt.id, listener, &self.hub);
        }
        if config.mqtt != self.mqtt.settings {
            self.mqtt.stop().await;
            self.start_mqtt(config.mqtt);
        }
        tracing::info!(
            "the configuration is reloaded: {summary}; {untouched} of the buses ran on untouched"
        );
        Ok(())
    }

    /// Waits until the gateway needs its owner. Safe to cancel.
    pub async fn next_interruption(&mut self) -> Interruption {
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
        tokio::select! {
            biased;
            _ = self.tasks.join_next() => ended("a task of the gateway"),
            () = self.mqtt.ended() => ended("the MQTT bridge"),
            () = http_end => ended("the HTTP server"),
            Some(part) = bus_ends.next() => Interruption::Ended(part),
            () = self.store.wait_for_late_documents() => Interruption::LateState,
        }
    }

    /// Hands each state file that could not be read at the start to the part that owns it.
    pub async fn load_late_state(&mut self) {
        let mut of_buses = Vec::new();
        for document in self.store.late_documents() {
            if self.buses.iter().any(|bus| bus.places.stores(&document)) {
                of_buses.push(document);
            } else if bus2mqtt_mqtt::stores(&document) {
                self.mqtt.stop().await;
                self.store.adopt(&document);
                self.start_mqtt(self.mqtt.settings.clone());
            } else {
                self.store.adopt(&document);
                if Rules::stores(&document) {
                    self.rules.load_late(&document);
                } else if EventLog::stores(&document) {
                    self.hub.events().restore(&self.storage());
                }
            }
        }
        if !of_buses.is_empty() {
            self.restart_buses_with(&of_buses).await;
        }
        self.source.take_if(|_| !self.store.has_unread_files());
    }

    /// A driver loads its state when it starts, so it starts again.
    async fn restart_buses_with(&mut self, documents: &[String]) {
        let config = match self.source.clone() {
            Some(source) => Config::read_in_background(move || Config::read(source)).await,
            None => Err(anyhow::anyhow!("its configuration is not at hand")),
        };
        let plans = match config {
            Ok(config) => config.buses,
            Err(error) => {
                let problem = format!("restart the gateway, so that it loads its state: {error:#}");
                self.hub.set_problem("late state", Some(problem));
                documents.iter().for_each(|document| self.store.keep_for_next_start(document));
                return;
            }
        };
        let is_owner = |bus: &Bus| documents.iter().any(|document| bus.places.stores(document));
        let stopped = self.stop_buses(is_owner).await;
        stopped.iter().for_each(|name| self.hub.remove_bus(name));
        documents.iter().for_each(|document| self.store.adopt(document));
        self.start_missing_buses(plans);
    }

    /// Whether every bus answers, for a watchdog.
    pub async fn is_responsive(&self) -> bool {
        let pings = join_all(self.buses.iter().map(|bus| bus.running.is_alive()));
        let answers = tokio::time::timeout(PING_TIMEOUT, pings).await;
        answers.is_ok_and(|answers| answers.into_iter().all(|is_alive| is_alive))
    }

    /// Switches timed outputs off, signs off at the broker, and stores what is left.
    pub async fn stop(mut self) {
        tracing::info!("stopping");
        self.rules.prepare_stop().await;
        self.stop_buses(|_| true).await;
        self.rules.save();
        // Events go to the broker once they are stored, and leave the log once it has them.
        self.hub.events().store(&self.storage()).await;
        let stop_http = async {
            if let Some(http) = &mut self.http {
                http.stop().await;
            }
        };
        tokio::join!(self.mqtt.stop(), stop_http);
        self.rules.save();
        self.hub.events().store(&self.storage()).await;
        self.store.close().await;
    }

    fn storage(&self) -> Arc<dyn Storage> {
        self.store.clone()
    }

    fn start_mqtt(&mut self, settings: bus2mqtt_mqtt::Settings) {
        self.mqtt = Service::mqtt(settings, self.broker.clone(), &self.hub, self.storage());
    }

    /// `plans` are all the buses of a configuration.
    fn start_missing_buses(&mut self, plans: Vec<BusPlan>) {
        renames::carry_state_over(&plans, &self.storage());
        for plan in plans {
            if !self.buses.iter().any(|bus| bus.running.name() == plan.name()) {
                self.start_bus(plan);
            }
        }
    }

    fn start_bus(&mut self, plan: BusPlan) {
        let transport = (self.transports)(plan.port());
        let (fingerprint, places) = (plan.fingerprint(), plan.places());
        let running = plan.start_on(transport, &self.environment);
        self.buses.push(Bus { running, fingerprint, places });
    }

    /// Returns their names. Their devices stay in the hub.
    async fn stop_buses(&mut self, is_chosen: impl Fn(&Bus) -> bool) -> Vec<Name> {
        let chosen = self.buses.extract_if(.., |bus| is_chosen(bus));
        let buses: Vec<RunningBus> = chosen.map(|bus| bus.running).collect();
        let names = buses.iter().map(|bus| bus.name().clone()).collect();
        join_all(buses.into_iter().map(RunningBus::stop)).await;
        names
    }
}

async fn keep_events(hub: Hub, storage: Arc<dyn Storage>) {
    hub.events().keep(&storage).await;
}
