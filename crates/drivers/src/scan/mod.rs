//! Finds out what is on a line, by listening and with requests that change nothing.
//!
//! It knows no protocol by name: each brings a probe. The plan orders their requests by
//! likelihood, and the search follows it until a device is heard and then sweeps that line.

mod ear;
mod format;
mod found;
mod plan;
mod probe;
mod report;
mod search;
mod wire;

use std::cell::{Cell, RefCell};
use std::time::Duration;

use bus2mqtt_bus::{Parity, Transport};
use tokio::time::Instant;

pub(crate) use format::SerialFormat;
use found::Found;
pub(crate) use probe::{Addresses, DeviceInfo, Probe, Sender, encode};
pub use report::Report;
pub(crate) use wire::Wire;

use crate::Protocol;

const PROGRESS_EVERY: Duration = Duration::from_millis(200);

/// What a scan tries. An empty list leaves the choice to each protocol.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Scope {
    /// The protocols.
    pub protocols: Vec<&'static Protocol>,
    /// The baud rates.
    pub bauds: Vec<u32>,
    /// The parities.
    pub parities: Vec<Parity>,
    /// The addresses.
    pub addresses: Vec<u8>,
    /// How long it may take, if there is a limit.
    pub time: Option<Duration>,
    /// Whether it also tries what is unlikely, and waits for slow devices.
    pub all: bool,
}

/// How far a scan has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it is trying.
    pub step: String,
    /// How long it has run.
    pub elapsed: Duration,
    /// How long it will have run at its end, as far as it can tell.
    pub total: Duration,
}

/// What the search shares with those who watch it.
struct Clock {
    /// Nothing new is begun after this, which leaves time to examine what was heard.
    last_call: Cell<Option<Instant>>,
    end: Cell<Option<Instant>>,
    step: RefCell<String>,
    expected_end: Cell<Instant>,
}

impl Clock {
    fn is_late(&self) -> bool {
        self.last_call.get().is_some_and(|at| Instant::now() >= at)
    }

    fn is_over(&self) -> bool {
        self.end.get().is_some_and(|at| Instant::now() >= at)
    }
}

impl Scope {
    /// Says why, if it leaves nothing to try on such a port.
    pub fn check(&self, transport: &dyn Transport) -> Result<(), String> {
        plan::Planner::new(self, transport.is_network()).check()
    }

    /// Scans a line. Once `interrupt` is ready it ends soon, with what it has found. The error says
    /// why the port cannot be opened.
    pub async fn scan(
        &self,
        transport: &dyn Transport,
        interrupt: impl Future<Output = ()>,
        mut show: impl FnMut(Progress),
    ) -> Result<Report, String> {
        let began = Instant::now();
        let share = |share| Cell::new(self.time.map(|time| began + time.mul_f64(share)));
        let clock = Clock {
            last_call: share(0.9),
            end: share(0.96),
            step: RefCell::default(),
            expected_end: Cell::new(began),
        };
        let stop = async {
            interrupt.await;
            clock.last_call.set(Some(Instant::now()));
            clock.end.set(Some(Instant::now()));
            std::future::pending().await
        };
        let watch = async {
            loop {
                tokio::time::sleep(PROGRESS_EVERY).await;
                let (step, elapsed) = (clock.step.borrow().clone(), began.elapsed());
                let expected = clock.expected_end.get();
                let end = clock.last_call.get().map_or(expected, |limit| limit.min(expected));
                if !step.is_empty() {
                    show(Progress { step, elapsed, total: elapsed.max(end - began) });
                }
            }
        };
        tokio::select! {
            report = search::run(self, transport, &clock) => report,
            never = stop => never,
            never = watch => never,
        }
    }
}
