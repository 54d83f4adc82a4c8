//! Tells the drivers, the hub and the log whether the port is open.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bus2mqtt_model::{BusMonitor, WarningLimiter};
use tokio::sync::{Notify, watch};

use crate::watchdog::REOPEN_INTERVAL;

/// A port that keeps failing and recovering gets so many lines in the log in each period.
const MAX_LOGGED_FAULTS: usize = 4;
const LOG_PERIOD: Duration = Duration::from_secs(600);

/// The port's state, which the actor writes and every [`Bus`](crate::Bus) reads.
#[derive(Default)]
pub(crate) struct PortState {
    /// Why the port is not open; `None` while it is, or is first being opened.
    pub(crate) fault: watch::Sender<Option<Arc<str>>>,
    /// Wakes drivers in the order in which they wait. `fault` would shuffle them, and no simulated
    /// run could be repeated.
    pub(crate) fault_changed: Notify,
    pub(crate) times_opened: AtomicU64,
}

/// The actor's side of a [`PortState`].
pub(crate) struct PortStatus {
    pub(crate) state: Arc<PortState>,
    monitor: BusMonitor,
    /// `None` if nothing is to be logged.
    fault_log: Option<WarningLimiter>,
    /// Set at the start, and after a fault was logged.
    logs_next_open: bool,
}

impl PortStatus {
    pub(crate) fn new(monitor: BusMonitor) -> Self {
        let fault_log = Some(WarningLimiter::new(MAX_LOGGED_FAULTS, LOG_PERIOD));
        Self { state: Arc::default(), monitor, fault_log, logs_next_open: true }
    }

    pub(crate) fn disable_log(&mut self) {
        self.fault_log = None;
        self.logs_next_open = false;
    }

    pub(crate) fn fault(&self) -> Option<Arc<str>> {
        self.state.fault.borrow().clone()
    }

    pub(crate) fn report_open(&mut self, warnings: Vec<String>) {
        if self.logs_next_open {
            self.logs_next_open = false;
            tracing::info!("bus {}: {} is open", self.monitor.name(), self.monitor.port());
            for warning in &warnings {
                tracing::warn!("bus {}: {warning}", self.monitor.name());
            }
        }
        self.monitor.update(|status| {
            status.open = true;
            status.error = None;
            status.warnings = warnings;
        });
        self.state.times_opened.fetch_add(1, Ordering::Relaxed);
        self.state.fault.send_if_modified(|fault| fault.take().is_some());
        self.state.fault_changed.notify_waiters();
    }

    /// Replaces one of the warnings that the port was opened with.
    pub(crate) fn replace_warning(&self, old: Option<String>, new: Option<String>) {
        if old == new {
            return;
        }
        if let Some(warning) = &new
            && self.fault_log.as_ref().is_some_and(|log| log.allows(warning))
        {
            tracing::warn!("bus {}: {warning}", self.monitor.name());
        }
        self.monitor.update(|status| {
            status.warnings.retain(|warning| Some(warning) != old.as_ref());
            status.warnings.extend(new);
        });
    }

    /// Logs that a silent port is opened again. To the drivers and the hub it stays open.
    pub(crate) fn report_silence(&self) {
        let Some(log) = &self.fault_log else { return };
        log.warn(&format!(
            "bus {}: nothing at all is received on {}, so it is opened again every {} s in case \
             the adapter has stalled; if the devices have power and this goes on, unplug the \
             adapter and plug it back in",
            self.monitor.name(),
            self.monitor.port(),
            REOPEN_INTERVAL.as_secs(),
        ));
    }

    pub(crate) fn report_fault(&mut self, fault: Arc<str>) {
        let is_new = self.fault().as_ref() != Some(&fault);
        if is_new && self.fault_log.as_ref().is_some_and(|log| log.allows(&fault)) {
            tracing::warn!("bus {}: {fault}", self.monitor.name());
            self.logs_next_open = true;
        }
        self.monitor.update(|status| {
            status.open = false;
            status.error = Some(fault.to_string());
        });
        // Drivers are told when the port goes down, but not when only the reason changes.
        self.state.fault.send_if_modified(|old| old.replace(fault).is_none());
        self.state.fault_changed.notify_waiters();
    }
}
