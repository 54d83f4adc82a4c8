//! A Yuying aquarium controller.

mod send_queue;
mod tank;

use std::time::Duration;

use bus2mqtt_codec_aquarium::{
    Attribute, CalendarTime, Command, Connection, Feature, Identity, SwitchTimers, Switching,
    Timer, ToController, ToGateway, Wanted,
};
use tokio::time::Instant;

use crate::{Device, Fact, Inbox, Outbox};
use send_queue::SendQueue;
pub use tank::Readings;
use tank::{Output, Tank};

/// After power-up it ignores the line for this long.
const BOOT_TIME: Duration = Duration::from_secs(2);
const REPORT_PERIOD: Duration = Duration::from_secs(3);

/// Ways in which a controller may deviate from the vendor's document.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Quirks {
    /// Requests that it neither answers nor carries out, such as the optional ones.
    pub ignores: Vec<Command>,
    /// Requests that it answers with ERROR.
    pub refuses: Vec<Command>,
    /// It lists attributes, not bare type codes, when it asks for its state.
    pub packed_restore: bool,
}

/// A controller with every reading and setting of the document. It starts by registering.
#[derive(Debug)]
pub struct Controller {
    /// How it differs from the document.
    pub quirks: Quirks,
    /// What it measures.
    pub readings: Readings,
    tank: Tank,
    /// What its display shows, for each timer switch.
    timers: Vec<[Timer; 2]>,
    time: CalendarTime,
    connection: Option<Connection>,
    queue: SendQueue,
    inbox: Inbox,
    booting_until: Option<Instant>,
    next_report: Option<Instant>,
}

impl Controller {
    /// A controller with these numbers of switches, up to seven of each kind.
    pub fn new(timer_switches: u8, plain_switches: u8) -> Self {
        let tank = Tank::new(timer_switches.min(7), plain_switches.min(7));
        let mut controller = Self {
            quirks: Quirks::default(),
            readings: Readings::default(),
            timers: vec![Default::default(); tank.count(Feature::TimerSwitch).into()],
            tank,
            time: CalendarTime::default(),
            connection: None,
            queue: SendQueue::default(),
            inbox: Inbox::default(),
            booting_until: None,
            next_report: None,
        };
        controller.boot();
        controller
    }

    /// Two timer switches and two plain ones, with every output set on the panel once it has booted.
    pub fn example() -> Self {
        let mut controller = Self::new(2, 2);
        for (switch, on) in [(1, true), (2, false), (3, true), (4, false)] {
            controller.press_switch(switch, on);
        }
        controller.press_cabinet_light(false);
        controller.press_target(255);
        controller
    }

    /// Skips the boot, as if it had happened before the gateway started. It then only reports.
    #[must_use]
    pub fn already_running(mut self) -> Self {
        self.queue.clear();
        self
    }

    /// Switches a switch on the panel. Timer switches come first.
    pub fn press_switch(&mut self, switch: u8, on: bool) {
        let change = Switching { switch, on };
        self.queue.push_request(if switch <= self.tank.count(Feature::TimerSwitch) {
            ToGateway::TimerSwitchChanged(change)
        } else {
            ToGateway::SwitchChanged(change)
        });
    }

    /// Switches the cabinet light on the panel.
    pub fn press_cabinet_light(&mut self, on: bool) {
        self.queue.push_request(ToGateway::CabinetLightChanged(on));
    }

    /// Sets the heater's target on the panel, in tenths of a degree.
    pub fn press_target(&mut self, tenths: u16) {
        self.queue.push_request(ToGateway::TargetChanged(tenths));
    }

    /// Whether a switch is really on.
    pub fn is_on(&self, switch: u8) -> bool {
        self.tank.get(Output::Switch(switch)) == 1
    }

    /// The value that it holds for a stored feature other than a switch, as on the wire.
    pub fn setting(&self, feature: Feature) -> u16 {
        self.tank.get(Output::Other(feature))
    }

    /// The timers that its display shows for a switch.
    pub fn timers(&self, switch: u8) -> Option<[Timer; 2]> {
        self.timers.get(usize::from(switch).checked_sub(1)?).copied()
    }

    /// The time that the gateway last gave it.
    pub fn time(&self) -> CalendarTime {
        self.time
    }

    /// The connection state that the gateway last sent.
    pub fn connection(&self) -> Option<Connection> {
        self.connection
    }

    /// Queues the requests that follow power-up.
    fn boot(&mut self) {
        let features = || (0..).map_while(Feature::from_code);
        let attribute = |feature| Attribute::new(feature, self.tank.count(feature));
        let attributes = features().map(attribute).collect();
        let wanted =
            features().filter(|feature| feature.is_stored()).map(|feature| Wanted(feature.code()));
        let identity = Identity { vendor: 1, model: 1, version: 6, binding: 0, attributes };
        self.queue.push_request(ToGateway::Register(identity));
        self.queue.push_request(ToGateway::Restore(wanted.collect()));
        for switch in 1..=self.tank.count(Feature::TimerSwitch) {
            self.queue.push_request(ToGateway::ReadTimers(switch));
        }
    }

    /// Called just before a request is first sent. A press on the panel takes effect only now, so
    /// that the restore at boot does not undo it.
    fn prepare_request(&mut self, request: &mut ToGateway) {
        match request {
            ToGateway::Restore(wanted) if self.quirks.packed_restore => {
                let stored = (0..).map_while(Feature::from_code).filter(|it| it.is_stored());
                let attribute = |feature| Attribute::new(feature, self.tank.count(feature));
                *wanted = stored.map(|feature| Wanted(attribute(feature).0)).collect();
            }
            ToGateway::WriteTimers(timers) => self.show_timers(*timers),
            _ => {
                if let Some((output, value)) = Output::pressed(request) {
                    self.tank.set(output, value);
                }
            }
        }
    }

    fn show_timers(&mut self, SwitchTimers { switch, timers }: SwitchTimers) {
        if let Some(shown) = self.timers.get_mut(usize::from(switch).wrapping_sub(1)) {
            *shown = timers;
        }
    }

    fn handle_reply(&mut self, reply: ToController) {
        match reply {
            ToController::Restore(records) => self.tank.restore(&records),
            ToController::Time(time) => self.time = time,
            ToController::Timers(timers) => self.show_timers(timers),
            _ => {}
        }
    }

    /// Carries out a request of the gateway, and returns the reply.
    fn handle_request(&mut self, request: ToController) -> ToGateway {
        let command = request.command();
        let ok = match request {
            _ if self.quirks.refuses.contains(&command) && command.is_acknowledged() => false,
            ToController::Status => return ToGateway::Status(self.readings.records()),
            ToController::Connection { state, .. } => {
                let previous = self.connection.replace(state);
                if state == Connection::Connected && previous != Some(state) {
                    self.queue.push_request(ToGateway::Time(self.time));
                }
                true
            }
            ToController::TimersChanged(timers) => {
                self.show_timers(timers);
                self.timers(timers.switch).is_some()
            }
            ToController::SetTimerSwitch(change) if self.timers(change.switch).is_none() => false,
            _ => self.set_output(&request),
        };
        ToGateway::Ack { command, ok }
    }

    /// Returns false if the request sets no output that this controller has.
    fn set_output(&mut self, request: &ToController) -> bool {
        let Some((output, value)) = Output::commanded(request) else { return false };
        // Repeating an older press of this output would give the gateway an outdated value.
        self.queue
            .give_up_if(|open| Output::pressed(open).is_some_and(|(pressed, _)| pressed == output));
        self.tank.set(output, value)
    }
}

impl Device for Controller {
    fn hear(&mut self, bytes: &[u8], now: Instant, _: &mut Outbox) {
        if self.booting_until.is_some_and(|until| now < until) {
            return;
        }
        for frame in self.inbox.frames(&ToController::parse, bytes, now) {
            let command = frame.as_ref().map_or_else(|bad| bad.command, ToController::command);
            if command.is_asked_by_controller() {
                let Ok(reply) = frame else { continue };
                let was_awaited = self.queue.close(command, now);
                if was_awaited {
                    self.handle_reply(reply);
                }
                continue;
            }
            match frame {
                _ if self.quirks.ignores.contains(&command) => {}
                Ok(request) => {
                    let reply = self.handle_request(request);
                    self.queue.push_reply(reply, now);
                    self.next_report = Some(now + REPORT_PERIOD);
                }
                Err(_) if command.is_acknowledged() => {
                    self.queue.push_reply(ToGateway::Ack { command, ok: false }, now);
                }
                Err(_) => {}
            }
        }
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        if let Some(until) = self.booting_until.filter(|until| now < *until) {
            return Some(until);
        }
        self.queue.expire(now);
        if self.queue.is_idle() && self.next_report.is_none_or(|due| now >= due) {
            self.queue.push_request(ToGateway::Report(self.readings.records()));
        }
        if let Some(mut request) = self.queue.next_request() {
            self.prepare_request(&mut request);
            // A report or a change on the panel postpones the next report. These requests do not.
            let postpones_report = !matches!(
                request.command(),
                Command::Register | Command::Restore | Command::ReadTimers | Command::Time
            );
            if postpones_report {
                self.next_report = Some(now + REPORT_PERIOD);
            }
            self.queue.open(request, now);
        }
        let busy_until = self.queue.send_due(now, out);
        busy_until.into_iter().chain(self.next_report.filter(|due| *due > now)).min()
    }

    fn reboot(&mut self, now: Instant) {
        self.tank.lose_power();
        self.timers.fill(Default::default());
        self.queue.clear();
        self.time = CalendarTime::default();
        self.connection = None;
        self.booting_until = Some(now + BOOT_TIME);
        self.next_report = None;
        self.boot();
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        self.readings.drift(self.setting(Feature::TargetTemperature), random);
    }

    /// An output is listed once it was commanded or pressed: until then no gateway can know it.
    fn facts(&self) -> Vec<Fact> {
        self.readings.facts().into_iter().chain(self.tank.facts()).collect()
    }
}
