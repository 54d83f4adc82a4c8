//! Reads a module regularly, and tells a dead module from one that ignores some requests.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_bps::{Class, Command, NETWORK_STATES, Reply, Request};
use tokio::time::{Instant, sleep};

use super::device::{Module, class_or_basic};
use super::entities::{HEARTBEAT, NETWORK_STATE, PAIRING};
use super::identity;
use crate::bps::exchange::SHORT_TIMEOUTS;
use crate::context::Context;
use crate::freshness::Freshness;
use crate::polled::{Misses, Outcome, Poll, Schedule, blank, keep_polling};

/// The pause after a restart. A ping that a booting module misses would keep commands waiting.
const BOOT_TIME: Duration = Duration::from_secs(1);
const HEARTBEAT_PERIOD: Duration = Duration::from_secs(15);
/// The period of the signal table and the info, and the longest delay after misses.
const SLOW_PERIOD: Duration = Duration::from_secs(600);
/// The delay after a read's first miss. It doubles with each further miss.
const FIRST_RETRY_DELAY: Duration = Duration::from_secs(1);
/// The network state of a module that is pairing.
const STATE_PAIRING: u8 = 1;

/// A request that is repeated on its own schedule.
struct PeriodicRead {
    request: Request,
    /// The entities whose values it gives.
    entities: &'static [&'static str],
    schedule: Schedule,
    misses: Misses,
}

struct Poller {
    module: Arc<Module>,
    freshness: Freshness,
    /// Empty until a ping has given the module's class.
    reads: Vec<PeriodicRead>,
    last_request_failed: bool,
    last_network_state: Option<u8>,
}

/// Polls a module. Never returns.
pub(super) fn run(module: Arc<Module>, context: &Context) -> impl Future<Output = ()> + use<> {
    let period = module.settings.poll;
    let freshness = context.expiry.watch(&module.handle, move |entity| match entity.key.as_str() {
        NETWORK_STATE | PAIRING => Some(period),
        HEARTBEAT => Some(HEARTBEAT_PERIOD.max(period)),
        _ => None,
    });
    let poller = Poller {
        module,
        freshness: freshness.clone(),
        reads: Vec::new(),
        last_request_failed: false,
        last_network_state: None,
    };
    keep_polling(poller, freshness, context.bus.clone(), period)
}

impl Poll for Poller {
    async fn poll(&mut self) -> Result<(), BusError> {
        let module = self.module.clone();
        loop {
            let lock = module.upgrade_lock.read().await;
            let is_restarting = std::mem::take(&mut module.state.lock().is_restarting);
            if !is_restarting {
                return self.read_what_is_due().await;
            }
            drop(lock);
            self.reads.clear();
            sleep(BOOT_TIME).await;
            module.identity.make_due();
        }
    }

    async fn after_poll(&mut self, outcome: Outcome) {
        // A module that has never given its serial number is asked again only after an outage. It
        // may miss polls often, just because it ignores some reads.
        let identity = &self.module.identity;
        if outcome == Outcome::Offline || (outcome == Outcome::Missed && identity.is_known()) {
            identity.make_due();
        }
    }

    async fn wait_for_early_poll(&mut self) {
        self.module.poll_now.notified().await;
    }
}

impl Poller {
    async fn read_what_is_due(&mut self) -> Result<(), BusError> {
        let was_offline = !self.module.handle.is_online();
        if was_offline {
            self.reads.clear();
        }
        let is_any_due = self.reads.iter().any(|read| read.schedule.is_due());
        let starts_with_ping = self.last_request_failed || !is_any_due;
        if starts_with_ping {
            self.ping().await?;
            self.check_identity().await?;
        }
        for index in 0..self.reads.len() {
            if !self.reads[index].schedule.is_due() {
                continue;
            }
            match self.read(index).await {
                Ok(()) => {}
                // Unfinished firmware ignores requests that it does not know, so only another ping
                // can tell whether the module is alive.
                Err(BusError::Timeout(_)) if starts_with_ping => {
                    self.ping().await?;
                    if was_offline {
                        for unread in self.reads.iter().skip(index) {
                            blank(&self.module.handle, unread.entities.iter().copied());
                        }
                    }
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Checks the identity if that is due. That reads the info, so its periodic read can wait.
    async fn check_identity(&mut self) -> Result<(), BusError> {
        if !self.module.identity.is_due() {
            return Ok(());
        }
        identity::check(&self.module).await?;
        let has_given_info = self.module.state.lock().answered.contains(&Command::Info);
        let info = self.reads.iter_mut().find(|read| read.request == Request::Info);
        if has_given_info && let Some(info) = info {
            info.schedule.postpone(SLOW_PERIOD);
        }
        Ok(())
    }

    /// Pings the module, and sets up the reads of its class.
    async fn ping(&mut self) -> Result<(), BusError> {
        let sent_at = Instant::now();
        let reply = self.ask(Request::Ping, None).await?;
        self.module.state.lock().round_trip = sent_at.elapsed();

        let letter = if let Some(Reply::Ping(letter)) = reply { letter } else { 0 };
        let problem = || format!("its class 0x{letter:02X} is not B, T or C; it is taken for B");
        self.module.handle.set_problem("class", Class::of(letter).is_none().then(problem));
        let class = class_or_basic(letter);
        let class_letter = Some(class.letter().into());
        let saving = self.module.update_record(|record| record.class_letter = class_letter);
        let has_changed = saving.is_some();
        if has_changed || self.reads.is_empty() {
            self.reads = reads_of(class);
            self.last_network_state = None;
        }
        Ok(())
    }

    async fn read(&mut self, index: usize) -> Result<(), BusError> {
        let request = self.reads[index].request.clone();
        let command = request.command();
        let result = self.ask(request, self.short_timeout(&self.reads[index])).await;
        self.module.state.lock().set_answered(command, result.is_ok());
        if result.is_ok() {
            identity::check(&self.module).await?;
        }
        match result {
            Ok(Some(reply)) => {
                let read = &mut self.reads[index];
                read.schedule.postpone(read.schedule.period());
                read.misses.reset();
                self.publish(reply);
                return Ok(());
            }
            Err(error @ BusError::PortDown(_)) => return Err(error),
            Ok(None) | Err(_) => {}
        }

        let device = &self.module.handle;
        let read = &mut self.reads[index];
        let delay = FIRST_RETRY_DELAY * 2u32.saturating_pow(read.misses.count().into());
        read.schedule.postpone(delay.min(SLOW_PERIOD));
        read.misses.record(device, read.entities.iter().copied());
        self.freshness.record_miss_if_online();
        // A malformed reply had a good checksum, so a repeat is unlikely to do better.
        let is_malformed = result.is_ok();
        if is_malformed {
            blank(device, read.entities.iter().copied());
        }
        if is_malformed || read.misses.are_too_many() {
            let name = command.name();
            self.module.remote().warn(&format!("it answers other requests, but gives no {name}"));
        }
        result.map(drop)
    }

    /// The timeout of a read that the module may ignore, or `None` for the bus's full timeout.
    ///
    /// Commands wait behind an open request, so such a read gets little more time than a ping takes.
    /// The first read of the table gets the full timeout, since no signal can be set without it.
    fn short_timeout(&self, read: &PeriodicRead) -> Option<Duration> {
        let state = self.module.state.lock();
        let misses = usize::from(read.misses.count());
        let is_first_table = read.request == Request::SignalTable && misses == 0;
        if is_first_table || state.answered.contains(&read.request.command()) {
            return None;
        }
        Some(SHORT_TIMEOUTS[misses % SHORT_TIMEOUTS.len()] + state.round_trip)
    }

    async fn ask(
        &mut self,
        request: Request,
        short_timeout: Option<Duration>,
    ) -> Result<Option<Reply>, BusError> {
        let mut remote = self.module.remote();
        if let Some(timeout) = short_timeout {
            remote.timeout = remote.timeout.min(timeout);
        }
        let result = remote.ask(Lane::Poll, request).await;
        self.last_request_failed = result.is_err();
        result
    }

    fn publish(&mut self, reply: Reply) {
        match reply {
            Reply::SignalTable(entries) => self.module.record_table(&entries),
            Reply::Info(items) => identity::take_info(&self.module, &items),
            Reply::Heartbeat(seconds) => self.module.handle.set(HEARTBEAT, seconds),
            Reply::NetworkState(state) => self.publish_network_state(state),
            _ => {}
        }
    }

    fn publish_network_state(&mut self, state: u8) {
        let device = &self.module.handle;
        match NETWORK_STATES.get(usize::from(state)) {
            Some(name) => device.set(NETWORK_STATE, *name),
            None => device.set(NETWORK_STATE, format!("state_{state}")),
        }
        // Not every module shows pairing in its state, so only a change overrules what a user set.
        let is_pairing = match device.value(PAIRING).and_then(|value| value.as_bool()) {
            Some(shown) if self.last_network_state == Some(state) => shown,
            _ => state == STATE_PAIRING,
        };
        device.set(PAIRING, is_pairing);
        self.last_network_state = Some(state);
    }
}

/// The reads of a module of this class, all due at once.
fn reads_of(class: Class) -> Vec<PeriodicRead> {
    let read = |request, period, entities| PeriodicRead {
        request,
        entities,
        schedule: Schedule::every(period),
        misses: Misses::default(),
    };
    let info = read(Request::Info, SLOW_PERIOD, &[]);
    if class != Class::C {
        return vec![info];
    }
    vec![
        read(Request::SignalTable, SLOW_PERIOD, &[]),
        // This one is due in every poll.
        read(Request::NetworkState, Duration::ZERO, &[NETWORK_STATE, PAIRING]),
        read(Request::Heartbeat(None), HEARTBEAT_PERIOD, &[HEARTBEAT]),
        info,
    ]
}
