//! Reading a module, and telling a dead one from one that ignores a command.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_bps::{Class, Command, Reply, Request};
use bus2mqtt_model::Value;
use tokio::time::{Instant, sleep};

use super::describe::{HEARTBEAT, NETWORK_STATE, PAIRING};
use super::module::Module;
use crate::bps::remote::{Remote, SHORT_TIMEOUTS};
use crate::freshness::Freshness;
use crate::pace::Pace;

/// A ping that a booting module misses would keep its commands waiting.
const BOOT_TIME: Duration = Duration::from_secs(1);
const HEARTBEAT_EVERY: Duration = Duration::from_secs(15);
const SELDOM: Duration = Duration::from_secs(600);
/// A request that gets no reply rests this long, and twice as long after each further miss.
const FIRST_REST: Duration = Duration::from_secs(1);
const NO_READING_AFTER_MISSES: u32 = 3;

/// Something that is read again and again.
struct Chore {
    request: Request,
    every: Duration,
    /// What it keeps up to date.
    entities: &'static [&'static str],
    due: Instant,
    misses: u32,
}

struct Poller<'a> {
    module: &'a Module,
    freshness: Freshness,
    chores: Vec<Chore>,
    /// The last request went unanswered.
    is_in_doubt: bool,
    network_state: Option<u8>,
}

impl Module {
    pub(super) async fn keep_polling(&self) {
        let poll = self.settings.poll;
        let expiry = &self.line.context.expiry;
        let freshness = expiry.watch(&self.device, move |entity| match entity.key.as_str() {
            NETWORK_STATE | PAIRING => Some(poll),
            HEARTBEAT => Some(HEARTBEAT_EVERY.max(poll)),
            _ => None,
        });
        let mut pace = Pace::new(&freshness, &self.line.context.bus, poll);
        let mut poller = Poller {
            module: self,
            freshness,
            chores: Vec::new(),
            is_in_doubt: false,
            network_state: None,
        };
        loop {
            tokio::select! {
                () = pace.due() => {}
                () = self.wake.notified() => {}
            }
            let turn = self.turn.read().await;
            if std::mem::take(&mut self.state.lock().is_restarting) {
                drop(turn);
                poller.chores.clear();
                sleep(BOOT_TIME).await;
                self.identity.make_due();
                pace.set_due(Instant::now());
            } else {
                let outcome = poller.poll().await;
                let has_failed = outcome.is_err();
                pace.record(outcome);
                // A module that ignores some reads often misses a poll, and may ignore this one too.
                if has_failed && (self.identity.is_known() || !self.device.is_online()) {
                    self.identity.make_due();
                }
            }
        }
    }

    /// It was told to start again, or may have been.
    pub(super) fn expect_restart(&self) {
        self.state.lock().is_restarting = true;
        self.wake.notify_one();
    }

    /// Takes the reply to a ping. Returns the class, and whether that is news.
    pub(super) fn take_class(&self, letter: u8) -> (Class, bool) {
        let class = Class::of(letter);
        let unknown = || format!("its class is 0x{letter:02X}, not B, T or C; it is taken for B");
        self.device.set_problem("class", class.is_none().then(unknown));
        let class = class.unwrap_or(Class::B);
        (class, self.note(|record| record.letter = Some(class.letter().into())).is_some())
    }
}

impl Poller<'_> {
    async fn poll(&mut self) -> Result<(), BusError> {
        let is_returning = !self.module.device.is_online();
        if is_returning {
            self.chores.clear();
        }
        let now = Instant::now();
        let has_pinged = self.is_in_doubt || self.chores.iter().all(|chore| chore.due > now);
        if has_pinged {
            self.ping().await?;
            self.identify().await?;
        }
        for at in 0..self.chores.len() {
            if self.chores[at].due > Instant::now() {
                continue;
            }
            match self.read(at).await {
                Ok(()) => {}
                // Unfinished firmware ignores what it does not know, so only a ping can tell.
                Err(BusError::Timeout(_)) if has_pinged => {
                    self.ping().await?;
                    let unread = self.chores.iter().skip(at).filter(|_| is_returning);
                    unread.for_each(|chore| self.blank(chore));
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Checks the identity if that is due. An answer to that saves the next read of the info.
    async fn identify(&mut self) -> Result<(), BusError> {
        if !self.module.identity.is_due() {
            return Ok(());
        }
        self.module.check_identity().await?;
        let has_given_info = self.module.state.lock().answered.contains(&Command::Info);
        let info = self.chores.iter_mut().find(|chore| chore.request == Request::Info);
        if has_given_info && let Some(info) = info {
            info.due = Instant::now() + info.every;
        }
        Ok(())
    }

    async fn ping(&mut self) -> Result<(), BusError> {
        let began = Instant::now();
        let reply = self.ask(Request::Ping, Duration::MAX).await?;
        self.module.state.lock().round_trip = began.elapsed();
        let letter = if let Some(Reply::Ping(letter)) = reply { letter } else { 0 };
        let (class, is_news) = self.module.take_class(letter);
        if is_news || self.chores.is_empty() {
            self.chores = chores_of(class);
            self.network_state = None;
        }
        Ok(())
    }

    async fn read(&mut self, at: usize) -> Result<(), BusError> {
        let request = self.chores[at].request.clone();
        let command = request.command();
        let reply = self.ask(request, self.patience(&self.chores[at])).await;
        self.module.state.lock().note_answer(command, reply.is_ok());
        if reply.is_ok() {
            self.module.check_identity().await?;
        }
        let chore = &mut self.chores[at];
        if let Ok(Some(reply)) = reply {
            (chore.due, chore.misses) = (Instant::now() + chore.every, 0);
            self.take(reply);
            return Ok(());
        } else if !matches!(reply, Err(BusError::PortDown(_))) {
            chore.due = Instant::now() + SELDOM.min(FIRST_REST * 2u32.saturating_pow(chore.misses));
            chore.misses = chore.misses.saturating_add(1);
            if self.module.device.is_online() {
                self.freshness.record_miss();
            }
            if chore.misses >= NO_READING_AFTER_MISSES || reply.is_ok() {
                let name = chore.request.command().name();
                let complaint = format!("it gives no {name}, though it answers otherwise");
                self.module.remote().complaints.raise(complaint);
                self.blank(&self.chores[at]);
            }
        }
        reply.map(drop)
    }

    /// Commands wait behind an open request, so a read that the module may ignore is given little
    /// more time than a ping takes. Without its table there is nothing to command.
    fn patience(&self, chore: &Chore) -> Duration {
        let is_first_table = chore.request == Request::SignalTable && chore.misses == 0;
        if is_first_table || self.module.state.lock().answered.contains(&chore.request.command()) {
            return Duration::MAX;
        }
        let round_trip = self.module.state.lock().round_trip;
        SHORT_TIMEOUTS[chore.misses as usize % SHORT_TIMEOUTS.len()] + round_trip
    }

    async fn ask(
        &mut self,
        request: Request,
        patience: Duration,
    ) -> Result<Option<Reply>, BusError> {
        let remote = self.module.remote();
        let remote = Remote { timeout: remote.timeout.min(patience), ..remote };
        let reply = remote.ask(Lane::Poll, request).await;
        self.is_in_doubt = reply.is_err();
        reply
    }

    fn take(&mut self, reply: Reply) {
        let device = &self.module.device;
        match reply {
            Reply::SignalTable(entries) => self.module.take_table(&entries),
            Reply::Info(items) => self.module.take_info(&items),
            Reply::Heartbeat(seconds) => device.set(HEARTBEAT, seconds),
            Reply::NetworkState(state) => {
                let word = ["connected", "pairing", "disconnected"].get(usize::from(state));
                device.set(NETWORK_STATE, word.map_or(format!("state_{state}"), |it| (*it).into()));
                // Not every module shows its pairing here, so only a change overrules a command.
                let held = device.value(PAIRING).and_then(|value| value.as_bool());
                let is_unchanged = self.network_state.replace(state) == Some(state);
                device.set(PAIRING, held.filter(|_| is_unchanged).unwrap_or(state == 1));
            }
            _ => {}
        }
    }

    /// What cannot be read must not go on showing its old value.
    fn blank(&self, chore: &Chore) {
        chore.entities.iter().for_each(|entity| self.module.device.set(entity, Value::None));
    }
}

fn chores_of(class: Class) -> Vec<Chore> {
    let chore = |request, every, entities| Chore {
        request,
        every,
        entities,
        due: Instant::now(),
        misses: 0,
    };
    let info = chore(Request::Info, SELDOM, &[]);
    if class != Class::C {
        return vec![info];
    }
    vec![
        chore(Request::SignalTable, SELDOM, &[]),
        chore(Request::NetworkState, Duration::ZERO, &[NETWORK_STATE, PAIRING]),
        chore(Request::Heartbeat(None), HEARTBEAT_EVERY, &[HEARTBEAT]),
        info,
    ]
}
