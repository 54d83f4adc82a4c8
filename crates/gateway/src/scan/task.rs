//! One scan. It has a task of its own, so that it can still end a device's session when its client
//! has gone.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Bus, Transport};
use bus2mqtt_drivers::Protocol;
use bus2mqtt_drivers::scan::{Progress, Report, Scope};
use bus2mqtt_http::Notices;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::slot::Claim;

/// How long a cancelled scan may take to end. It takes longer only if its port does not open.
const CANCEL_TIMEOUT: Duration = Duration::from_millis(800);
/// Progress with nothing new but its time is sent this often.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

/// How a scan reaches its line.
pub(super) enum Access {
    /// It opens the port itself.
    Port(Arc<dyn Transport>),
    /// It takes turns with the polls of a bus, which runs these protocols.
    Bus(Bus, Vec<&'static Protocol>),
}

pub(super) struct ScanTask {
    pub(super) scope: Scope,
    pub(super) access: Access,
    /// For the log and the events.
    pub(super) port: String,
    pub(super) notices: Notices,
    pub(super) claim: Claim,
}

pub(super) struct Ending {
    /// `None` if it was cancelled before its port had opened.
    pub(super) report: Option<Report>,
    pub(super) is_cancelled: bool,
}

impl ScanTask {
    /// The error says why the port cannot be scanned.
    pub(super) async fn run(self) -> Result<Ending, String> {
        let Self { scope, access, port, notices, claim } = self;
        tracing::info!("scanning {port}");
        let began = Instant::now();
        let send = |running: bool, step: &str, total: Duration, found: &[String]| {
            let total = total.as_secs().max(1);
            let done = if running { began.elapsed().as_secs().min(total) } else { total };
            let event = json!({
                "port": port, "running": running, "step": step, "done": done, "total": total,
                "found": found,
            });
            notices.send("scan", event);
        };
        send(true, "opening the port", scope.time.unwrap_or_default(), &[]);

        let mut last_sent_at = began;
        let mut last_found = Vec::new();
        let show = |Progress { step, total, found, .. }| {
            if found != last_found || last_sent_at.elapsed() >= PROGRESS_INTERVAL {
                send(true, &step, total, &found);
                last_sent_at = Instant::now();
                last_found = found;
            }
        };
        let scan = async {
            let interrupt = claim.cancel.cancelled();
            match &access {
                Access::Port(transport) => scope.scan(&**transport, interrupt, show).await,
                Access::Bus(bus, running) => scope.scan_bus(bus, running, interrupt, show).await,
            }
        };
        let give_up = async {
            claim.cancel.cancelled().await;
            sleep(CANCEL_TIMEOUT).await;
        };
        let outcome = tokio::select! {
            outcome = scan => outcome.map(Some),
            () = give_up => Ok(None),
        };

        let report = outcome.as_ref().ok().and_then(Option::as_ref);
        let found = report.map(Report::descriptions).unwrap_or_default();
        // The client may have gone, and one of these may say that an address was changed.
        for warning in report.map(Report::warnings).unwrap_or_default() {
            tracing::info!("scan of {port}: {warning}");
        }
        tracing::info!("the scan of {port} has ended, with {} found", found.len());
        send(false, "ended", began.elapsed(), &found);
        Ok(Ending { report: outcome?, is_cancelled: claim.cancel.is_cancelled() })
    }
}
