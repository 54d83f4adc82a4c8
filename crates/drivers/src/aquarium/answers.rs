//! Handles the frames that the controller sends by itself, and answers its requests.

use std::ops::Range;
use std::time::Duration;

use bus2mqtt_bus::{Lane, Listener};
use bus2mqtt_codec::Parser;
use bus2mqtt_codec_aquarium::{
    CalendarTime, Command, Feature, GatewayCodec, Identity, Malformed, ResetMode, SwitchTimers,
    ToController, ToGateway, Wanted,
};
use bus2mqtt_model::Json;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::capabilities::{Capabilities, Registration};
use super::control::{Control, TimerId};
use super::device::Controller;
use super::live::LiveState;
use super::switch_reports::accept_timer_switch;
use super::wire_time::{from_calendar, to_calendar};
use crate::context::Save;

/// How long the controller waits for an answer.
const ANSWER_TIMEOUT: Duration = Duration::from_millis(500);
/// How much of that time may go to the disk. At 1200 baud, an earlier frame can take 180 ms more.
const MAX_SAVE_WAIT: Duration = Duration::from_millis(150);
/// A controller asks one thing at a time, so only one that floods the line fills the queue.
const QUEUE_LEN: usize = 32;
/// How long our own requests wait after a registration, for the controller to ask for its state.
const BOOT_TIMEOUT: Duration = Duration::from_secs(1);
/// A controller whose clock is set gives one of these years. Its protocol dates from 2016.
const PLAUSIBLE_YEARS: Range<i16> = 2016..2100;

type Frame = Result<ToGateway, Malformed>;

enum Answer {
    Nothing,
    Message(ToController),
    /// Built just before it is sent, so that it includes every command confirmed by then.
    Restore(Vec<Wanted>),
}

impl Controller {
    /// Each frame changes the state at once, to keep its order with the replies to our commands.
    /// Only its answer is queued, and waits for the disk. Never returns.
    pub(super) async fn answer_requests(&self, mut frames: Listener<impl Parser<Message = Frame>>) {
        let (queue, mut queued) = mpsc::channel(QUEUE_LEN);
        let receive = async {
            loop {
                let frame = frames.next().await;
                let (answer, save) = self.change_on_frame(|state| self.handle(state, frame));
                let _ = queue.try_send((answer, save, Instant::now()));
            }
        };
        let send = async {
            while let Some((answer, save, asked_at)) = queued.recv().await {
                self.send_answer(answer, save, asked_at).await;
            }
        };
        tokio::join!(receive, send);
    }

    async fn send_answer(&self, answer: Answer, save: Option<Save>, asked_at: Instant) {
        self.publish(save, asked_at + MAX_SAVE_WAIT).await;
        // A send fails only if the port is lost, and then the controller asks again.
        let send = |lane, message| self.link.tell(lane, GatewayCodec, message, Duration::ZERO);
        match answer {
            Answer::Nothing => {}
            Answer::Message(message) => {
                // Late answers lose their priority, so that a flood of them cannot block commands.
                let is_late = asked_at.elapsed() > ANSWER_TIMEOUT;
                let _ = send(if is_late { Lane::Confirm } else { Lane::Answer }, message).await;
            }
            Answer::Restore(wanted) => {
                let (records, save) = self.change(|state| self.restore(state, &wanted));
                let _ = send(Lane::Answer, ToController::Restore(records)).await;
                self.state.lock().volatile.booting_until = None;
                self.wake_tasks();
                self.publish(save, Instant::now()).await;
            }
        }
    }

    /// Applies a frame to the state, and returns its answer.
    fn handle(&self, state: &mut LiveState, frame: Frame) -> Answer {
        let message = match frame {
            Ok(message) => message,
            Err(Malformed { command, cause, .. }) => return self.refuse(command, cause),
        };
        let command = message.command();
        let ok = || Answer::Message(ToController::Ack { command, ok: true });
        let ok_if = |is_accepted: bool| {
            let cause = "a value is implausible, or there is no such switch";
            if is_accepted { ok() } else { self.refuse(command, cause) }
        };
        let answer = |result: Result<(), &str>| match result {
            Ok(()) => ok(),
            Err(cause) => self.refuse(command, cause),
        };
        match message {
            ToGateway::Register(identity) => {
                self.register(state, identity);
                ok()
            }
            ToGateway::Restore(wanted) => Answer::Restore(wanted),
            ToGateway::Report(records) => ok_if(self.accept_records(state, &records).is_some()),
            ToGateway::Reset(mode) => {
                self.reset(state, mode);
                ok()
            }
            ToGateway::Time(time) => Answer::Message(ToController::Time(sync_time(state, time))),
            ToGateway::ReadTimers(switch) => {
                infer_timer_switch(state, switch);
                Answer::Message(ToController::Timers(state.switch_timers(switch)))
            }
            ToGateway::WriteTimers(timers) => ok_if(accept_timers(state, timers)),
            ToGateway::SwitchChanged(change) => answer(self.accept_plain_switch(state, change)),
            ToGateway::TimerSwitchChanged(change) => {
                infer_timer_switch(state, change.switch);
                answer(accept_timer_switch(state, change))
            }
            ToGateway::TargetChanged(tenths) => {
                ok_if(state.accept_output(Control::Single(Feature::TargetTemperature), tenths))
            }
            ToGateway::CabinetLightChanged(on) => {
                ok_if(state.accept_output(Control::Single(Feature::CabinetLight), on.into()))
            }
            // These two are replies that no request waits for any more.
            ToGateway::Status(records) => {
                self.accept_records(state, &records);
                Answer::Nothing
            }
            ToGateway::Ack { .. } => Answer::Nothing,
        }
    }

    /// Logs an invalid frame. Its answer is ERROR, where the protocol has that for the command.
    fn refuse(&self, command: Command, cause: &str) -> Answer {
        if self.warnings.allows(command.name()) {
            tracing::warn!(
                "{} sent an invalid {:?} message (0x{:02X}): {cause}; run `bus2mqtt monitor` to see \
                 whether it repeats",
                self.handle.name(),
                command.name(),
                command.code()
            );
        }
        if command.is_asked_by_controller() && command.is_acknowledged() {
            return Answer::Message(ToController::Ack { command, ok: false });
        }
        Answer::Nothing
    }

    fn register(&self, state: &mut LiveState, identity: Identity) {
        let Identity { vendor, model, version, attributes, .. } = identity;
        let attributes = attributes.iter().map(|attribute| attribute.0).collect();
        let registration = Registration { vendor, model, version, attributes };
        if state.stored.registration.as_ref() != Some(&registration) {
            state.capabilities = Capabilities::registered(&registration);
            state.stored.registration = Some(registration);
        }
        state.volatile.booting_until = Some(Instant::now() + BOOT_TIMEOUT);
        state.volatile.sent_connection = None;
        state.volatile.failed_edges.clear();
        let details = json!({"vendor": vendor, "model": model, "version": version});
        self.raise_once(state, "registered", details);
    }

    fn reset(&self, state: &mut LiveState, mode: ResetMode) {
        state.volatile.sent_connection = None;
        // Holds our own requests back until the answer to the reset has been sent.
        state.volatile.booting_until = Some(Instant::now() + MAX_SAVE_WAIT * 2);
        if mode == ResetMode::Factory {
            let timer_switches = 1..=state.capabilities.timer_switches;
            let erased = timer_switches.filter(|switch| state.stored.timers.contains_key(switch));
            state.volatile.unsent_timers.extend(erased);
            state.stored.erase_values_and_timers();
            self.raise_once(state, "factory_reset", Json::Null);
        }
    }
}

/// Keeps the controller's time as a fallback, and returns the time that it should use.
fn sync_time(state: &mut LiveState, offered: CalendarTime) -> CalendarTime {
    if let Some(time) = from_calendar(offered)
        && PLAUSIBLE_YEARS.contains(&time.year())
    {
        state.clock.set_fallback(time);
    }
    state.clock.now().map_or(offered, to_calendar)
}

/// Stores timers that were edited on the panel. Returns false if there is no such timer switch.
fn accept_timers(state: &mut LiveState, SwitchTimers { switch, timers }: SwitchTimers) -> bool {
    infer_timer_switch(state, switch);
    if !state.capabilities.has_timer_switch(switch) {
        return false;
    }
    for (slot, timer) in timers.into_iter().enumerate() {
        state.set_timer(TimerId { switch, slot }, timer.into());
    }
    true
}

/// Records that a switch has timers. Without a registration, only its stored entry shows that.
fn infer_timer_switch(state: &mut LiveState, switch: u8) {
    state.capabilities.infer_timer_switch(switch);
    if state.capabilities.has_timer_switch(switch) && !state.capabilities.is_registered() {
        state.stored.timers.entry(switch).or_default();
    }
}
