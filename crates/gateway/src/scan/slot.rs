//! Allows one scan at a time, and ends it when its port is needed.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::Port;
use bus2mqtt_drivers::BusPlan;
use bus2mqtt_model::Name;
use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

/// How long a reload waits for a scan to close its port. After that the bus tries by itself.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);

/// Holds the scan that is running, if one is. Cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct ScanSlot(Arc<Mutex<Option<ActiveScan>>>);

#[derive(Clone)]
struct ActiveScan {
    /// With its links followed.
    port: Port,
    /// The running bus that it uses. With none, it has opened the port itself.
    bus: Option<Name>,
    cancel: CancellationToken,
    ended: CancellationToken,
}

/// The right to scan. Dropping it frees the slot.
pub(super) struct Claim {
    slot: ScanSlot,
    pub(super) cancel: CancellationToken,
}

impl ScanSlot {
    /// The error is the port that is being scanned already.
    pub(super) fn claim(&self, port: Port, bus: Option<Name>) -> Result<Claim, Port> {
        let mut slot = self.0.lock();
        if let Some(active) = &*slot {
            return Err(active.port.clone());
        }
        let cancel = CancellationToken::new();
        *slot = Some(ActiveScan { port, bus, cancel: cancel.clone(), ended: Default::default() });
        Ok(Claim { slot: self.clone(), cancel })
    }

    /// Ends the scan soon, and returns whether one was running.
    pub(crate) fn cancel(&self) -> bool {
        self.0.lock().as_ref().inspect(|active| active.cancel.cancel()).is_some()
    }

    /// Ends the scan if it is in the way of a change to `plans`, in which only the buses that are
    /// `kept` run on.
    pub(crate) async fn make_way_for(&self, plans: &[BusPlan], kept: &[Name]) {
        let Some(active) = self.0.lock().clone() else { return };
        let mut starting = plans.iter().filter(|plan| !kept.contains(plan.name()));
        let is_in_the_way = match &active.bus {
            Some(bus) => !kept.contains(bus),
            None => starting.any(|plan| may_be_same(plan.real_port(), &active.port)),
        };
        if is_in_the_way {
            active.cancel.cancel();
            let _ = timeout(RELEASE_TIMEOUT, active.ended.cancelled()).await;
        }
    }
}

/// A reload cannot wait for a host's name to be looked up, so any two may be of one host.
fn may_be_same(one: &Port, other: &Port) -> bool {
    let is_address = |host: &str| host.parse::<std::net::IpAddr>().is_ok();
    match (one, other) {
        (Port::Tcp { host, port }, Port::Tcp { host: other_host, port: other_port }) => {
            port == other_port
                && (host == other_host || !is_address(host) || !is_address(other_host))
        }
        _ => one == other,
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some(active) = self.slot.0.lock().take() {
            active.ended.cancel();
        }
    }
}
