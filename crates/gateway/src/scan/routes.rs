//! What the routes for ports and scans ask of the gateway.

use std::time::Duration;

use bus2mqtt_bus::Port;
use bus2mqtt_drivers::RunningBus;
use bus2mqtt_http::Notices;
use bus2mqtt_http::scanner::{PortView, ScanRefusal, ScanRequest, ScanResult, Scanner};
use bus2mqtt_model::{Hub, Name};
use futures_util::future::BoxFuture;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::ports;
use super::request::scope_of;
use super::result::result_of;
use super::slot::ScanSlot;
use super::task::{Access, ScanTask};
use crate::host::Transports;
use crate::remote::Remote;
use crate::setup::check_port;

/// How long paths and host names may take to look up.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(10);

/// The gateway, as far as a scan needs it.
pub(crate) trait ScanHost: 'static {
    fn buses(&self) -> impl Iterator<Item = &RunningBus>;
    fn transports(&self) -> &Transports;
}

pub(crate) struct Scans<Host> {
    pub(crate) host: Remote<Host>,
    pub(crate) hub: Hub,
    pub(crate) notices: Notices,
    pub(crate) slot: ScanSlot,
}

/// The port that a request means.
struct Target {
    /// Its name in a configuration.
    port: Port,
    /// With its links followed.
    resolved: Port,
    bus: Option<Name>,
}

impl<Host: ScanHost> Scanner for Scans<Host> {
    fn ports(&self) -> BoxFuture<'_, Result<Vec<PortView>, ScanRefusal>> {
        Box::pin(async {
            let buses = self.bus_ports().await?;
            look_up(move || ports::list(&buses)).await
        })
    }

    fn scan(&self, request: ScanRequest) -> BoxFuture<'_, Result<ScanResult, ScanRefusal>> {
        Box::pin(self.run(request))
    }

    fn cancel(&self) -> bool {
        self.slot.cancel()
    }
}

impl<Host: ScanHost> Scans<Host> {
    async fn run(&self, request: ScanRequest) -> Result<ScanResult, ScanRefusal> {
        let scope = scope_of(&request)?;
        let buses = self.bus_ports().await?;
        let known_buses = buses.clone();
        let target = look_up(move || find_target(&request, &known_buses)).await??;
        let port = target.port.to_string();
        let bus = target.bus.clone();

        // This runs between two reloads, so that each one after it sees the scan.
        let slot = self.slot.clone();
        let begin = self.host.call(move |host| {
            if bus_ports(host) != buses {
                return Err("the set-up has just changed; scan again".to_owned());
            }
            match slot.claim(target.resolved, target.bus) {
                Ok(claim) => Ok((claim, access_to(&target.port, host))),
                Err(other) => Err(format!("{other} is being scanned; wait for that, or stop it")),
            }
        });
        let (claim, access) =
            begin.await.ok_or(ScanRefusal::Stopping)?.map_err(ScanRefusal::Busy)?;

        let _cancel_if_client_leaves = claim.cancel.clone().drop_guard();
        let notices = self.notices.clone();
        let task = ScanTask { scope, access, port: port.clone(), notices, claim };
        let ending = tokio::spawn(task.run()).await.map_err(|_| ScanRefusal::Stopping)?;
        Ok(result_of(ending.map_err(ScanRefusal::Invalid)?, port, bus.as_ref(), &self.hub))
    }

    async fn bus_ports(&self) -> Result<Vec<(Name, Port)>, ScanRefusal> {
        self.host.call(|host| bus_ports(host)).await.ok_or(ScanRefusal::Stopping)
    }
}

/// The name and the configured port of each bus.
fn bus_ports(host: &impl ScanHost) -> Vec<(Name, Port)> {
    host.buses().map(|bus| (bus.name().clone(), bus.port().clone())).collect()
}

/// The way to a port: through the bus that is configured with it, if there is one.
fn access_to(port: &Port, host: &impl ScanHost) -> Access {
    match host.buses().find(|bus| bus.port() == port) {
        Some(running) => {
            let (bus, protocols) = running.for_scan();
            Access::Bus(bus, protocols)
        }
        None => Access::Port(host.transports()(port)),
    }
}

/// It may block.
fn find_target(request: &ScanRequest, buses: &[(Name, Port)]) -> Result<Target, ScanRefusal> {
    let invalid_port = |cause| ScanRefusal::BadKey("port", cause);
    let (name, port) = match (&request.port, &request.bus) {
        (None, Some(wanted)) => {
            let bus = buses.iter().find(|(name, _)| name == wanted.as_str());
            bus.ok_or_else(|| ScanRefusal::UnknownBus(wanted.clone()))?
        }
        (Some(text), None) => {
            let port: Port = text.parse().map_err(invalid_port)?;
            if !buses.iter().any(|(_, configured)| *configured == port) {
                check_port(text).map_err(invalid_port)?;
            }
            let Some(bus) = ports::bus_on(&port, buses) else {
                let resolved = ports::resolve(&port);
                return Ok(Target { port: ports::stable(&port), resolved, bus: None });
            };
            bus
        }
        _ => return Err(ScanRefusal::Invalid("give either `port` or `bus`".to_owned())),
    };
    Ok(Target { port: port.clone(), resolved: ports::resolve(port), bus: Some(name.clone()) })
}

/// Runs `work` on another thread, since a path or a host name may take any time to look up.
async fn look_up<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ScanRefusal> {
    match timeout(LOOKUP_TIMEOUT, spawn_blocking(work)).await {
        Ok(result) => result.map_err(|_| ScanRefusal::Stopping),
        Err(_) => Err(ScanRefusal::Busy("looking up the port takes too long; try again".into())),
    }
}
