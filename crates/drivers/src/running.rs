//! A running bus: its actor and its drivers' tasks.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Actor, Bus, Port, Transport};
use bus2mqtt_codec_bhm::BhmParser;
use bus2mqtt_model::Name;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::task::JoinHandle;

use crate::context::{Context, Supervisor, Tasks};
use crate::device_addresses::DeviceAddresses;
use crate::freshness::Expiry;
use crate::modbus::share::SharedLine;
use crate::{BusPlan, Environment, Protocol, bhm, modbus};

/// How long the work of [`Context::on_stop`] may take.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a bus that stops waits for replies: two default timeouts.
const LATE_REPLY_TIMEOUT: Duration = Duration::from_secs(1);
const LATE_REPLY_CHECK_EVERY: Duration = Duration::from_millis(10);

/// A running bus. Dropping it ends its tasks at once, as a crash would.
pub struct RunningBus {
    name: Name,
    bus: Bus,
    protocols: Vec<&'static Protocol>,
    actor: JoinHandle<()>,
    tasks: Arc<Mutex<Tasks>>,
    supervisor: Supervisor,
    port: Port,
    /// Shared with the buses that start later. See [`Environment`].
    unsettled_ports: Arc<Mutex<HashSet<String>>>,
}

impl BusPlan {
    /// Starts the bus on its port. Its devices are in the hub when this returns.
    pub fn start(self, environment: &Environment) -> RunningBus {
        let port = Arc::new(self.port.clone());
        self.start_on(port, environment)
    }

    /// Starts it on a line other than the configured one.
    pub fn start_on(self, transport: Arc<dyn Transport>, environment: &Environment) -> RunningBus {
        let protocols: Vec<_> = self.plans.iter().map(|(protocol, _)| *protocol).collect();
        let names: Vec<_> = protocols.iter().map(|protocol| protocol.name).collect();
        let port = self.port.to_string();
        let monitor = environment.hub.add_bus(self.name.clone(), port.clone(), names.join("+"));
        self.apply_appearances(&environment.hub);
        let explainer = Protocol::explainer_of(&protocols);
        let reply_timeout = self.line.timeout;
        let is_listen_only = self.line.listen_only;
        let (actor, bus) = Actor::new(transport, self.line, monitor.clone(), explainer);

        let tasks = Arc::<Mutex<Tasks>>::default();
        let overrides = Arc::new(self.overrides);
        let thermostats = Arc::new(self.thermostats);
        let supervisor = Supervisor::default();
        let modbus_addresses = DeviceAddresses::default();
        if let Some(share) = self.share {
            let hub = environment.hub.clone();
            let addresses = modbus_addresses.clone();
            let line = SharedLine::new(&share, hub, bus.clone(), addresses, reply_timeout);
            let task_name = format!("the task that shares bus {}", self.name);
            let server = modbus::share::serve(share, line, monitor.clone());
            tasks.lock().running.spawn(supervisor.watch(task_name, server));
        }
        if names.contains(&modbus::PROTOCOL.name) && !names.contains(&bhm::PROTOCOL.name) {
            let frames = bus.listen(BhmParser);
            let report = bhm::report_registrations(frames, monitor.clone(), is_listen_only);
            let task_name = format!("the task that listens for BHM devices on bus {}", self.name);
            tasks.lock().running.spawn(supervisor.watch(task_name, report));
        }
        let expiry = Expiry::default();
        let expiry_name = format!("the task that expires the values of bus {}", self.name);
        tasks.lock().running.spawn(supervisor.watch(expiry_name, expiry.clone().run(monitor)));
        for (protocol, plan) in self.plans {
            if protocol.envelope.is_some() {
                bus.set_envelope(protocol.envelope);
            }
            if let Some(parser) = protocol.foreign_requests {
                bus.watch_for_masters(parser);
            }
            plan.start(&Context {
                environment: environment.clone(),
                bus: bus.clone(),
                bus_name: self.name.clone(),
                reply_timeout,
                protocol: protocol.name,
                framing: protocol.framing,
                overrides: overrides.clone(),
                thermostats: thermostats.clone(),
                tasks: tasks.clone(),
                supervisor: supervisor.clone(),
                expiry: expiry.clone(),
                modbus_addresses: modbus_addresses.clone(),
            });
        }
        let unsettled_ports = environment.unsettled_ports.clone();
        if unsettled_ports.lock().remove(&port) {
            bus.listen_first();
        }
        let actor_name = format!("the task that owns the port of bus {}", self.name);
        let actor = tokio::spawn(supervisor.watch(actor_name, actor.run()));
        RunningBus {
            name: self.name,
            bus,
            protocols,
            actor,
            tasks,
            supervisor,
            port: self.port,
            unsettled_ports,
        }
    }
}

impl RunningBus {
    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Its port, as configured.
    #[doc(hidden)]
    pub fn port(&self) -> &Port {
        &self.port
    }

    /// The arguments of [`Scope::scan_bus`](crate::scan::Scope::scan_bus). They do not keep it from
    /// stopping.
    #[doc(hidden)]
    pub fn for_scan(&self) -> (Bus, Vec<&'static Protocol>) {
        (self.bus.clone(), self.protocols.clone())
    }

    /// Whether its actor answers.
    pub async fn is_alive(&self) -> bool {
        self.bus.is_alive().await
    }

    /// Waits until its actor or a task of its drivers has ended or panicked, and says which. A task
    /// that is stopped on purpose does not count. Safe to cancel.
    #[doc(hidden)]
    pub async fn ended(&self) -> String {
        self.supervisor.ended().await
    }

    /// Stops its drivers, lets them end sessions, and closes the port. Its devices stay in the hub.
    pub async fn stop(mut self) {
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.running.shutdown().await;
        let _ = tokio::time::timeout(CLEANUP_TIMEOUT, join_all(tasks.on_stop)).await;
        // A command that is under way does not end with the drivers' tasks, and would send on.
        self.bus.stop_sending();
        let settling = tokio::time::timeout(LATE_REPLY_TIMEOUT, self.wait_until_settled());
        let is_settled = settling.await.unwrap_or(false);
        if !is_settled {
            self.unsettled_ports.lock().insert(self.port.to_string());
        }
        self.actor.abort();
        let _ = (&mut self.actor).await;
    }

    /// The bus that opens the port next knows nothing of our requests, and would take a late reply
    /// for the reply to one of its own. Returns false if another master may ask for more.
    async fn wait_until_settled(&self) -> bool {
        while let Some(info) = self.bus.info().await {
            if !info.awaits_replies {
                return !info.has_other_master;
            }
            tokio::time::sleep(LATE_REPLY_CHECK_EVERY).await;
        }
        true
    }
}

impl Drop for RunningBus {
    fn drop(&mut self) {
        self.actor.abort();
        // Taken out first, so that they are not dropped under the lock.
        let tasks = std::mem::take(&mut *self.tasks.lock());
        drop(tasks);
    }
}
