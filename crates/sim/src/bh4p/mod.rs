//! A simulated BH-4P gas detector.

mod channel;

use std::time::Duration;

use bus2mqtt_codec_bh4p::{Gas, Info, Replies, Reply, Request, Requests, Status, Unit};
use tokio::time::Instant;

use crate::device::on_off;
use crate::{Device, Fact, Inbox, Outbox};
pub use channel::Channel;

/// A BH-4P gas detector.
#[derive(Debug)]
#[non_exhaustive]
pub struct Detector {
    /// Its channels, in order.
    pub channels: Vec<Channel>,
    /// Whether its buzzer is muted.
    pub muted: bool,
    /// Whether a PC has connected since it started, and has not disconnected.
    pub connected: bool,
    /// How it differs from its document.
    pub quirks: Quirks,
    inbox: Inbox,
    last_request: Option<Instant>,
}

/// How a [`Detector`] differs from its document.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Quirks {
    /// Its live replies say that a working channel is not enabled, as a real one's do.
    pub live_says_disabled: bool,
    /// It answers nothing else until a PC has connected.
    pub needs_connect: bool,
    /// It ignores a request that follows the last one sooner than this.
    pub min_gap: Duration,
    /// It acknowledges mute, and stays as it is.
    pub ignores_mute: bool,
    /// These requests get no reply.
    pub ignored: Vec<Request>,
}

impl Detector {
    /// The usual four gases in clean air, with a few records.
    pub fn example() -> Self {
        let mut channels = vec![
            Channel::new(Gas::CARBON_MONOXIDE, Unit(6), 0, [50.0, 150.0, 1000.0], 1.388_884),
            Channel::new(Gas(1), Unit(3), 1, [10.0, 35.0, 100.0], 0.2),
            Channel::new(Gas(2), Unit(2), 0, [20.0, 50.0, 100.0], 1.0),
            Channel::new(Gas::OXYGEN, Unit(1), 1, [19.5, 23.5, 30.0], 20.9),
        ];
        channels[0].log(5086, Status::HighAlarm, [16, 7, 25, 14, 38, 26]);
        channels[0].log(624, Status::LowAlarm, [16, 7, 25, 14, 41, 2]);
        channels[3].log(189, Status::LowAlarm, [16, 7, 26, 9, 5, 0]);
        let quirks = Quirks { live_says_disabled: true, needs_connect: true, ..Quirks::default() };
        let inbox = Inbox::default();
        Self { channels, muted: false, connected: false, quirks, inbox, last_request: None }
    }

    /// The payload of `alarm`: on if any channel is in alarm, and otherwise unknown if any channel
    /// cannot tell.
    fn alarm(&self) -> &'static str {
        let enabled = self.channels.iter().filter(|channel| channel.enabled);
        let alarms: Vec<_> = enabled.map(|channel| channel.status().is_alarm()).collect();
        if alarms.contains(&Some(true)) {
            "ON"
        } else if alarms.is_empty() || alarms.contains(&None) {
            "None"
        } else {
            "OFF"
        }
    }

    /// Carries out a request. Returns `None` if the detector stays silent.
    fn answer(&mut self, request: Request) -> Option<Reply> {
        let awaits_connect = self.quirks.needs_connect && !self.connected;
        if self.quirks.ignored.contains(&request) || (awaits_connect && request != Request::Connect)
        {
            return None;
        }
        let channel = |number: u8| self.channels.get(usize::from(number));
        Some(match request {
            Request::Connect | Request::Disconnect => {
                self.connected = request == Request::Connect;
                if self.connected { Reply::Connected } else { Reply::Disconnected }
            }
            Request::Info => {
                let channels = self.channels.len().try_into().ok()?;
                Reply::Info(Info { version: 1, channels, model: "BH-4P".to_owned() })
            }
            Request::Parameters(number) => Reply::Parameters(channel(number)?.parameters(number)),
            Request::Live(number) => {
                let mut live = channel(number)?.live(number, self.muted);
                live.enabled &= !self.quirks.live_says_disabled;
                Reply::Live(live)
            }
            Request::RecordCount(number) => Reply::RecordCount(channel(number)?.record_count()),
            Request::Record { channel: number, index } => {
                Reply::Record(channel(number)?.record(number, index)?)
            }
            Request::ClearRecords(number) => {
                self.channels.get_mut(usize::from(number))?.clear_records();
                Reply::RecordsCleared(number)
            }
            Request::Mute(muted) => {
                if !self.quirks.ignores_mute {
                    self.muted = muted;
                }
                Reply::Mute(muted)
            }
        })
    }
}

impl Device for Detector {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        for request in self.inbox.frames(&Requests, bytes, now) {
            let is_too_soon =
                self.last_request.is_some_and(|last| now - last < self.quirks.min_gap);
            self.last_request = Some(now);
            if is_too_soon {
                continue;
            }
            if let Some(reply) = self.answer(request) {
                out.send(Replies, reply);
            }
        }
    }

    fn reboot(&mut self, _: Instant) {
        self.connected = false;
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        for channel in &mut self.channels {
            channel.drift(random);
        }
    }

    fn facts(&self) -> Vec<Fact> {
        let mut facts = Vec::new();
        for (number, channel) in (1..).zip(&self.channels) {
            if channel.enabled {
                facts.extend(channel.facts(number));
            }
        }
        facts.push(Fact::reading("alarm", self.alarm()));
        facts.push(Fact::output("mute", on_off(self.muted)));
        facts
    }
}
