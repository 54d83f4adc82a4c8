//! Starts a scan, on a port of its own or on a running bus.

use std::time::Duration;

use bus2mqtt_bus::{Actor, Bus, Transport};
use bus2mqtt_model::Hub;

use super::clock::{Clock, Progress};
use super::detect;
use super::format::SerialFormat;
use super::plan::{Planner, can_share};
use super::report::Report;
use super::scope::{ASSUMED_BAUD, InUse, PortScope, Scope};
use super::search::Search;
use crate::{PROTOCOLS, Protocol};

/// The line's timeout on a port of our own. Every request has its own, so this is only how long a
/// line that is never silent holds up each request.
const BUSY_LINE_TIMEOUT: Duration = Duration::from_millis(70);
const BUS_STOPPED: &str = "the bus has stopped";

impl Scope {
    /// Opens a port and scans it. Once `interrupt` is ready it ends soon, with what it has found.
    /// The error says why the port cannot be opened.
    pub async fn scan(
        &self,
        transport: &dyn Transport,
        interrupt: impl Future<Output = ()>,
        show: impl FnMut(Progress),
    ) -> Result<Report, String> {
        let clock = Clock::start(self.time);
        let port = PortScope::new(self, transport.is_network());
        port.check()?;
        let first_step = Planner::new(port).find_first_device().into_iter().next();
        let format = first_step.map_or(SerialFormat::no_parity(ASSUMED_BAUD), |step| step.format);
        let mut line = format.line();
        line.timeout = BUSY_LINE_TIMEOUT;
        let monitor = Hub::default().add_bus("scan".into(), "the port".into(), String::new());
        let explainer = Protocol::explainer_of([]);
        let (actor, bus) = Actor::for_scan(transport, line, monitor.clone(), explainer);

        let search = async {
            // It has this format already, so this only waits until the port is open.
            bus.try_format(format.baud, format.parity).await?;
            let port_warnings = monitor.status().warnings;
            let mut report = search_own_port(port, &clock, &bus, format).await;
            report.warnings.splice(..0, port_warnings);
            Ok(report)
        };
        tokio::select! {
            biased;
            report = clock.supervise(search, interrupt, show) => report,
            () = actor => Err(BUS_STOPPED.to_owned()),
        }
    }

    /// Like [`Scope::scan`], on a bus that is in use. Its requests take turns with the polls.
    ///
    /// The line keeps its baud rate and parity, whatever the scope says. The devices that drivers
    /// have polled or heard on this bus are neither asked nor listed. Only protocols that can share
    /// a line with those that are `running` are tried.
    #[doc(hidden)]
    pub async fn scan_bus(
        &self,
        bus: &Bus,
        running: &[&'static Protocol],
        interrupt: impl Future<Output = ()>,
        show: impl FnMut(Progress),
    ) -> Result<Report, String> {
        let clock = Clock::start(self.time);
        let info = bus.info().await.ok_or(BUS_STOPPED)?;
        if info.line.listen_only {
            return Err("the bus has listen_only = true, and a scan would transmit".to_owned());
        }
        if let Some(fault) = bus.port_fault() {
            return Err(fault.to_string());
        }
        let baud = info.line.baud.unwrap_or(ASSUMED_BAUD);
        let format = SerialFormat { baud, parity: info.line.parity };
        let protocols = self.protocols_beside(running)?;
        let scope =
            Self { protocols, bauds: vec![baud], parities: vec![format.parity], ..self.clone() };
        let port = PortScope {
            scope: &scope,
            is_network: info.is_network,
            has_envelope: info.has_envelope,
        };
        port.check()?;
        let mut in_use = InUse { protocols: running.to_vec(), addresses: info.devices };
        let search = Search::run(port, &clock, bus, format, in_use.clone());
        let mut report = clock.supervise(search, interrupt, show).await;
        // A BHM device that has registered meanwhile looks like a new Modbus device.
        in_use.addresses = bus.info().await.map_or(in_use.addresses, |info| info.devices);
        report.devices.retain(|device| !in_use.includes(device.protocol, device.info.address));
        Ok(report)
    }

    /// The protocols of this scope that can share a line with all that are `running`.
    fn protocols_beside(&self, running: &[&Protocol]) -> Result<Vec<&'static Protocol>, String> {
        let mut protocols = self.protocols.clone();
        if protocols.is_empty() {
            protocols = PROTOCOLS.to_vec();
        }
        for own in running {
            protocols.retain(|protocol| can_share(own, protocol));
            if protocols.is_empty() {
                return Err(format!(
                    "there is nothing to try: the bus speaks {}, and no such device can share its \
                     line; use another port",
                    own.name
                ));
            }
        }
        Ok(protocols)
    }
}

/// Scans for Modbus TCP if the peer speaks that, and otherwise for the other protocols.
async fn search_own_port(
    port: PortScope<'_>,
    clock: &Clock,
    bus: &Bus,
    format: SerialFormat,
) -> Report {
    let enveloped = PortScope { has_envelope: true, ..port };
    let Some(protocol) = enveloped.enveloped_protocol() else {
        return Search::run(port, clock, bus, format, InUse::default()).await;
    };
    let detection = async {
        if !port.has_envelope && detect::is_other_network_device(bus, port).await {
            return false;
        }
        bus.set_envelope(protocol.envelope);
        port.has_envelope || detect::is_spoken(bus, enveloped, protocol).await
    };
    let is_spoken = clock.stop.run_until_cancelled(detection).await.unwrap_or(port.has_envelope);
    if !is_spoken {
        bus.set_envelope(None);
        return Search::run(port, clock, bus, format, InUse::default()).await;
    }

    let mut scope = port.scope.clone();
    let check = clock.stop.run_until_cancelled(detect::answers_at_any_address(bus, protocol));
    if scope.addresses.is_empty() && check.await == Some(true) {
        // It would be listed once for each address.
        scope.addresses = vec![1];
    }
    Search::run(PortScope { scope: &scope, ..enveloped }, clock, bus, format, InUse::default())
        .await
}
