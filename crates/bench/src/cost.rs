//! What a poll costs, in CPU time and in delay, against the bare loop with one MQTT publish added.
//! That loop is the least that any gateway costs on the machine.
//!
//! Both figures drift with the host's load. So the two take turns, and see the same drift.

use std::path::Path;
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use rumqttc::Publish;

use crate::broker::Client;
use crate::line::LineSetup;
use crate::report::percentile_ms;
use crate::site::{POLL_NONSTOP, Site};
use crate::slaves::Slaves;

const TURN: Duration = Duration::from_secs(1);
/// The gateway is paused during the bare loop's turn. Its open request must outlast that.
const TIMEOUT: &str = "5s";

pub(crate) struct Cost {
    pub(crate) cpu_micros_per_poll: f64,
    /// The median time from a slave's reply to an MQTT subscriber.
    pub(crate) delay_ms: f64,
}

pub(crate) struct Comparison {
    pub(crate) gateway: Cost,
    pub(crate) bare_loop: Cost,
}

/// Lets each of the two run for `window` in all, on a line and a broker of its own.
pub(crate) fn compare(binary: &Path, setup: LineSetup, window: Duration) -> Result<Comparison> {
    let bare_site = Site::new(1, setup)?;
    let bare_subscriber = Subscriber::connect(&bare_site)?;
    let mut publisher = bare_site.broker.silent_client("nothing")?;
    let mut publish =
        |unit, counter: u16| publisher.publish(format!("gw/d0-{unit}/r0"), counter.to_string());

    let site = Site::new(1, LineSetup { timeout: TIMEOUT, ..setup })?;
    let gateway = site.start_gateway(binary, POLL_NONSTOP)?.process;
    let subscriber = Subscriber::connect(&site)?;

    let polls_before = site.lines[0].stats().polls;
    let cpu_before = gateway.cpu_micros()?;
    let mut bare_polls = 0.0;
    let mut bare_cpu_micros = 0.0;
    let began = Instant::now();
    while began.elapsed() < window * 2 {
        gateway.pause()?;
        let turn = bare_site.lines[0].run_bare_loop(TURN, &mut publish)?;
        bare_polls += turn.polls;
        bare_cpu_micros += turn.cpu_micros;
        gateway.resume()?;
        sleep(TURN);
    }
    let polls = (site.lines[0].stats().polls - polls_before) as f64;
    let cpu_micros = gateway.cpu_micros()? - cpu_before;

    Ok(Comparison {
        gateway: Cost {
            cpu_micros_per_poll: cpu_micros / polls,
            delay_ms: subscriber.median_delay_ms(),
        },
        bare_loop: Cost {
            cpu_micros_per_poll: bare_cpu_micros / bare_polls,
            delay_ms: bare_subscriber.median_delay_ms(),
        },
    })
}

/// An MQTT client that times each counter from the slave's reply to its own receipt.
struct Subscriber {
    _client: Client,
    delays: Arc<Mutex<Vec<Duration>>>,
}

impl Subscriber {
    fn connect(site: &Site) -> Result<Self> {
        let delays = Arc::<Mutex<Vec<Duration>>>::default();
        let shared_delays = delays.clone();
        let slaves = site.lines[0].slaves.clone();
        let client = site.broker.client("gw/#", move |message, arrived_at| {
            if let Some(delay) = delay_since_reply(&message, arrived_at, &slaves) {
                shared_delays.lock().push(delay);
            }
        })?;
        Ok(Self { _client: client, delays })
    }

    fn median_delay_ms(&self) -> f64 {
        percentile_ms(&self.delays.lock(), 50)
    }
}

/// `None` unless the message is a fresh value of a slave's counter.
fn delay_since_reply(
    message: &Publish,
    arrived_at: Instant,
    slaves: &Mutex<Slaves>,
) -> Option<Duration> {
    if message.retain {
        return None;
    }
    let unit: u8 = message.topic.strip_prefix("gw/d0-")?.strip_suffix("/r0")?.parse().ok()?;
    let reply = *slaves.lock().stats.last_reply.get(&unit)?;
    // If the slave has been read again meanwhile, this value took a whole round of polls or more.
    let is_latest = message.payload == reply.counter.to_string();
    Some(if is_latest { arrived_at - reply.sent_at } else { Duration::MAX })
}
