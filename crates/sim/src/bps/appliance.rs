//! A simulated appliance, for the driver `bps-module`.

use std::collections::VecDeque;
use std::time::Duration;

use bus2mqtt_codec_bps::{HOST, Message, Reply, Request, Route, Signal, SignalError, SignalValue};
use tokio::time::Instant;

use super::endpoint::{Endpoint, Quirks};
use super::point::{self, Point};
use crate::{Device, Fact, Outbox};

/// How many reports are kept while no gateway is connected.
const MAX_UNSENT: usize = 16;

/// The controller of an appliance that was built for a BP-S module at address 1.
#[derive(Debug)]
#[non_exhaustive]
pub struct Appliance {
    /// How it differs from the document.
    pub quirks: Quirks,
    /// Its signals. Only outputs take a command.
    pub points: Vec<Point>,
    /// How long after acknowledging a command it applies it.
    pub apply_after: Duration,
    /// The last data that the module passed on to it.
    pub received: Vec<u8>,
    endpoint: Endpoint,
    /// Acknowledged commands, each with the time at which it is applied.
    unapplied: VecDeque<(Instant, Signal)>,
}

impl Appliance {
    /// An appliance with these signals. It pings its module and reports them all, as after any boot.
    pub fn new(points: Vec<Point>) -> Self {
        let mut appliance = Self {
            quirks: Quirks::default(),
            points,
            apply_after: Duration::ZERO,
            received: Vec::new(),
            endpoint: Endpoint::new(Route { from: HOST, to: 1 }),
            unapplied: VecDeque::new(),
        };
        appliance.boot();
        appliance
    }

    /// A boiler, whose signals [`Appliance::example_signals`] describes.
    pub fn example() -> Self {
        Self::new(vec![
            Point::reading(1, SignalValue::Float(48.5)).named("flow_temperature", &[]),
            Point::output(2, SignalValue::Float(55.0)).named("target_temperature", &[]),
            Point::output(3, SignalValue::Enum(1)).named("mode", &["off", "eco", "comfort"]),
            Point::output(4, SignalValue::Bool(true)).named("hot_water", &[]),
            Point::reading(5, SignalValue::U32(1204)).named("burner_starts", &[]),
        ])
    }

    /// The signal tables that configure [`Appliance::example`] under this device name.
    pub fn example_signals(device: &str) -> String {
        let temperature = "type = \"float\"\nprecision = 1\nunit = \"°C\"\nclass = \"temperature\"";
        format!(
            "[device.{device}.signal.flow_temperature]\nid = 1\n{temperature}\n\n\
             [device.{device}.signal.target_temperature]\nid = 2\n{temperature}\n\
             writable = true\nmin = 30\nmax = 80\n\n\
             [device.{device}.signal.mode]\nid = 3\ntype = \"enum\"\nwritable = true\n\
             options = {{ 0 = \"off\", 1 = \"eco\", 2 = \"comfort\" }}\n\n\
             [device.{device}.signal.hot_water]\nid = 4\ntype = \"bool\"\nwritable = true\n\n\
             [device.{device}.signal.burner_starts]\nid = 5\ntype = \"u32\"\n"
        )
    }

    /// Changes a value at the appliance, which then reports it.
    pub fn report(&mut self, id: u16, value: SignalValue) {
        let signal = Signal { id, value };
        point::apply(&mut self.points, &signal);
        self.endpoint.queue_request(Request::Report(vec![signal]));
    }

    fn boot(&mut self) {
        self.unapplied.clear();
        self.endpoint.unsent.clear();
        self.endpoint.queue_request(Request::Ping);
        self.endpoint
            .queue_request(Request::Report(self.points.iter().filter_map(Point::signal).collect()));
    }

    fn value_of(&self, id: u16) -> Result<Signal, SignalError> {
        let point = self.points.iter().find(|point| point.id == id);
        point.ok_or(SignalError::unknown(id))?.signal().ok_or(SignalError::FAILED)
    }
}

impl Device for Appliance {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        for message in self.endpoint.receive(&self.quirks, bytes, now, out) {
            let reply = match message {
                Message::Request(Request::Set(signals)) => {
                    let result = point::check(&self.points, &signals);
                    if result.is_ok() {
                        let due = now + self.apply_after;
                        self.unapplied.extend(signals.into_iter().map(|signal| (due, signal)));
                    }
                    Reply::Set(result)
                }
                Message::Request(Request::Get(ids)) => {
                    Reply::Get(ids.into_iter().map(|id| self.value_of(id)).collect())
                }
                Message::DataToHost(data) => {
                    self.received = data;
                    continue;
                }
                _ => continue,
            };
            self.endpoint.reply(&self.quirks, reply, out);
        }
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        while let Some((_, signal)) = self.unapplied.pop_front_if(|(due, _)| *due <= now) {
            point::apply(&mut self.points, &signal);
        }
        self.endpoint.flush(&self.quirks, out);
        self.unapplied.front().map(|(due, _)| *due)
    }

    fn reboot(&mut self, _: Instant) {
        self.boot();
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        let measured = self.points.iter().filter(|point| !point.is_output);
        for Signal { id, value } in measured.filter_map(Point::signal).collect::<Vec<_>>() {
            if let SignalValue::Float(old) = value {
                let tenths = (old * 10.0).round() + f32::from(random.i8(-2..=2));
                self.report(id, SignalValue::Float(tenths.clamp(200.0, 800.0) / 10.0));
            }
        }
        let surplus = self.endpoint.unsent.len().saturating_sub(MAX_UNSENT);
        self.endpoint.unsent.drain(..surplus);
    }

    fn facts(&self) -> Vec<Fact> {
        self.points.iter().filter_map(Point::fact).collect()
    }
}
