//! One configured bus on a simulated line. Tests that use it start with the clock paused.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::Transport;
use bus2mqtt_drivers::{BusPlan, Environment, RunningBus, WallClock, plan_buses};
use bus2mqtt_model::{
    BusStatus, Device, ErrorCode, Event, Hub, Json, MemoryStorage, Origin, Pending, Request,
};
use bus2mqtt_settings::{ConfigError, ConfigTable};
use bus2mqtt_sim::Line;
use futures_util::FutureExt;
use tokio::time::Instant;

/// A running bus, with the hub and the storage that its drivers use.
pub(crate) struct Rig {
    pub(crate) hub: Hub,
    pub(crate) storage: Arc<MemoryStorage>,
    pub(crate) bus: RunningBus,
}

/// Reads the buses of a configuration.
pub(crate) fn plan(toml: &str) -> Result<Vec<BusPlan>, ConfigError> {
    let mut root = ConfigTable::parse(toml, "config.toml")?;
    let plans = plan_buses(&mut root)?;
    root.finish().map(|()| plans)
}

/// The message with which a configuration is refused.
pub(crate) fn refusal(toml: &str) -> String {
    plan(toml).err().expect("the configuration was accepted").to_string()
}

/// Lets so many milliseconds pass.
pub(crate) async fn pass(millis: u64) {
    tokio::time::sleep(Duration::from_millis(millis)).await;
}

/// Waits for `condition`, and fails if that takes more than so many milliseconds.
#[track_caller]
pub(crate) fn within(millis: u64, mut condition: impl FnMut() -> bool) -> impl Future<Output = ()> {
    let caller = std::panic::Location::caller();
    let began = Instant::now();
    async move {
        while !condition() {
            assert!(
                began.elapsed().as_millis() < millis.into(),
                "not within {millis} ms, at {caller}"
            );
            pass(5).await;
        }
    }
}

impl Rig {
    /// Starts the first bus of `toml` on `line`, with nothing stored, at noon on a day in June.
    pub(crate) fn start(toml: &str, line: &Line) -> Self {
        Self::resume(toml, line, Arc::default())
    }

    /// Like [`Rig::start`], with what an earlier run stored.
    pub(crate) fn resume(toml: &str, line: &Line, storage: Arc<MemoryStorage>) -> Self {
        let noon: jiff::ZonedDateTime = "2026-06-01T12:00[UTC]".parse().unwrap();
        let began = Instant::now();
        Self::with_clock(toml, line, storage, Arc::new(move || &noon + began.elapsed()))
    }

    /// Like [`Rig::resume`], with another wall clock.
    pub(crate) fn with_clock(
        toml: &str,
        line: &Line,
        storage: Arc<MemoryStorage>,
        clock: WallClock,
    ) -> Self {
        let hub = Hub::default();
        let environment = Environment::new(hub.clone(), storage.clone(), clock);
        let plan = plan(toml).unwrap_or_else(|error| panic!("{error}")).remove(0);
        Self { hub, storage, bus: plan.start_on(line.transport(), &environment) }
    }

    /// Starts the first bus of `toml` on any transport, with nothing stored.
    pub(crate) fn start_on(toml: &str, transport: Arc<dyn Transport>) -> Self {
        let hub = Hub::default();
        let storage = Arc::<MemoryStorage>::default();
        let clock = Arc::new(jiff::ZonedDateTime::default);
        let environment = Environment::new(hub.clone(), storage.clone(), clock);
        let plan = plan(toml).unwrap_or_else(|error| panic!("{error}")).remove(0);
        Self { hub, storage, bus: plan.start_on(transport, &environment) }
    }

    /// Ends it as a kill would, and returns what it stored.
    pub(crate) fn kill(self) -> Arc<MemoryStorage> {
        self.storage
    }

    pub(crate) fn device(&self, name: &str) -> Device {
        self.hub.device(name).unwrap_or_else(|| panic!("there is no device {name}"))
    }

    pub(crate) fn is_online(&self, name: &str) -> bool {
        self.hub.device(name).is_some_and(|device| device.is_online())
    }

    /// The payload of `device/entity`; empty if it has none yet.
    pub(crate) fn value(&self, path: &str) -> String {
        let (device, entity) = path.split_once('/').unwrap();
        let value = self.hub.device(device).and_then(|device| device.value(entity));
        value.map(|value| value.to_string()).unwrap_or_default()
    }

    pub(crate) fn status(&self) -> BusStatus {
        self.hub.buses()[0].status()
    }

    /// Sends a command for `device/entity`, and does not wait for it.
    pub(crate) fn submit(&self, path: &str, payload: &str) -> Pending {
        let (device, entity) = path.split_once('/').unwrap();
        self.hub.submit(Request::set_from_payload(device, entity, payload.as_bytes(), Origin::Http))
    }

    pub(crate) async fn set(&self, path: &str, payload: &str) -> Result<(), ErrorCode> {
        self.submit(path, payload).outcome().await.result.map(drop).map_err(|failure| failure.code)
    }

    /// Calls `device/action`.
    pub(crate) async fn call(&self, path: &str, arguments: Json) -> Result<Json, ErrorCode> {
        let (device, action) = path.split_once('/').unwrap();
        let payload = arguments.to_string();
        let request = Request::call_from_payload(device, action, payload.as_bytes(), Origin::Http);
        self.hub.submit(request).outcome().await.result.map_err(|failure| failure.code)
    }

    /// Every event so far.
    pub(crate) fn events(&self) -> Vec<Arc<Event>> {
        let after = |seq| self.hub.events().next_after(seq).now_or_never();
        std::iter::successors(after(0), |event| after(event.seq)).collect()
    }
}
