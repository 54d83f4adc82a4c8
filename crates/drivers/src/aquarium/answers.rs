//! What the controller asks, and what it is answered.

use std::time::Duration;

use bus2mqtt_bus::{Lane, Listener};
use bus2mqtt_codec::Parser;
use bus2mqtt_codec_aquarium::{
    Command, Feature, GatewayCodec, Identity, Malformed, ResetMode, SwitchTimers, Switching,
    ToController, ToGateway, Wanted,
};
use bus2mqtt_model::Json;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::control::Control;
use super::controller::{Controller, Saving, State};
use super::layout::Layout;
use super::memory::Registration;
use super::window::TimerId;

/// At 1200 baud a frame of ours and its gap may take 180 ms more, of the 500 ms that we have.
const DISK_TIMEOUT: Duration = Duration::from_millis(150);
/// The controller has stopped waiting by then.
const LATE_AFTER: Duration = Duration::from_millis(500);
/// It asks one thing at a time; only one that babbles fills this.
const BACKLOG: usize = 32;
/// How long a controller that has registered is left in peace to ask for its state.
const BOOT_TIMEOUT: Duration = Duration::from_secs(1);

type Frame = Result<ToGateway, Malformed>;

enum Answer {
    Nothing,
    Ready(ToController),
    /// Made at the last moment, so that it holds every command that was confirmed by then.
    Restore(Vec<Wanted>),
}

impl Controller {
    /// Frames are taken at once, to keep their order with the replies to commands. Only their
    /// answers wait for the disk.
    pub(super) async fn answer(&self, mut frames: Listener<impl Parser<Message = Frame>>) {
        let (owe, mut owed) = mpsc::channel(BACKLOG);
        let listen = async {
            loop {
                let frame = frames.next().await;
                let (answer, saving) = self.hear(|state| self.take(state, frame));
                let _ = owe.try_send((answer, saving, Instant::now()));
            }
        };
        let reply = async {
            while let Some((answer, saving, asked_at)) = owed.recv().await {
                self.send_answer(answer, saving, asked_at).await;
            }
        };
        tokio::join!(listen, reply);
    }

    async fn send_answer(&self, answer: Answer, saving: Saving, asked_at: Instant) {
        self.publish(saving, asked_at + DISK_TIMEOUT).await;
        let (message, restored) = match answer {
            Answer::Nothing => return,
            Answer::Ready(message) => (message, None),
            Answer::Restore(wanted) => {
                let (records, saving) = self.change(|state| self.restore(state, &wanted));
                (ToController::Restore(records), Some(saving))
            }
        };
        // Answers to a controller that babbles must leave room for commands.
        let is_late = asked_at.elapsed() > LATE_AFTER && restored.is_none();
        let lane = if is_late { Lane::Confirm } else { Lane::Answer };
        // If the port is lost, the controller asks again.
        let _ = self.link.tell(lane, GatewayCodec, message, Duration::ZERO).await;
        if let Some(saving) = restored {
            self.state.lock().run.booting_until = None;
            self.news.send_replace(());
            self.publish(saving, Instant::now()).await;
        }
    }

    fn take(&self, state: &mut State, frame: Frame) -> Answer {
        let message = match frame {
            Ok(message) => message,
            Err(Malformed { command, cause, .. }) => return self.refuse(state, command, cause),
        };
        let command = message.command();
        let is_taken = match message {
            ToGateway::Ack { .. } => return Answer::Nothing,
            ToGateway::Status(records) => {
                self.take_records(state, &records);
                return Answer::Nothing;
            }
            ToGateway::Restore(wanted) => return Answer::Restore(wanted),
            ToGateway::Time(time) => {
                return Answer::Ready(ToController::Time(state.clock.exchange(time)));
            }
            ToGateway::ReadTimers(switch) => {
                admit_timer_switch(state, switch);
                return Answer::Ready(ToController::Timers(self.timers_of(state, switch)));
            }
            ToGateway::Register(identity) => {
                self.register(state, identity);
                true
            }
            ToGateway::Reset(mode) => {
                self.reset(state, mode);
                true
            }
            ToGateway::Report(records) => self.take_records(state, &records),
            ToGateway::WriteTimers(timers) => self.take_timers(state, timers),
            ToGateway::SwitchChanged(Switching { switch, on })
            | ToGateway::TimerSwitchChanged(Switching { switch, on }) => {
                if command == Command::TimerSwitchChanged {
                    admit_timer_switch(state, switch);
                }
                self.take_from_panel(state, Control::Switch(switch), on.into())
            }
            ToGateway::TargetChanged(tenths) => {
                self.take_from_panel(state, Control::Single(Feature::TargetTemperature), tenths)
            }
            ToGateway::CabinetLightChanged(on) => {
                self.take_from_panel(state, Control::Single(Feature::CabinetLight), on.into())
            }
        };
        if !is_taken {
            return self.refuse(
                state,
                command,
                "a value is implausible, or there is no such switch",
            );
        }
        Answer::Ready(ToController::Ack { command, ok: true })
    }

    fn refuse(&self, state: &mut State, command: Command, cause: &str) -> Answer {
        if state.run.complained_of.insert(command) {
            let (device, name, code) = (self.device.name(), command.name(), command.code());
            tracing::warn!(
                "{device} sent a wrong {name:?} (0x{code:02X}): {cause}; `bus2mqtt monitor` shows any more"
            );
        }
        if command.is_asked_by_controller() && command.is_acknowledged() {
            return Answer::Ready(ToController::Ack { command, ok: false });
        }
        Answer::Nothing
    }

    /// Takes an output's new value from the controller, if it can be so.
    pub(super) fn take_from_panel(&self, state: &mut State, control: Control, raw: u16) -> bool {
        if !control.is_plausible(raw) || !state.layout.admit(control) {
            return false;
        }
        if state.memory.value(control).is_some_and(|stored| stored != raw) {
            self.settle(state, self.standing(state, control));
        }
        state.memory.confirm(control, raw);
        true
    }

    fn take_timers(
        &self,
        state: &mut State,
        SwitchTimers { switch, timers }: SwitchTimers,
    ) -> bool {
        let exists = admit_timer_switch(state, switch);
        if exists {
            for (timer, window) in TimerId::both(switch).into_iter().zip(timers) {
                self.set_timer(state, timer, window.into());
            }
        }
        exists
    }

    fn register(&self, state: &mut State, identity: Identity) {
        let Identity { vendor, model, version, .. } = identity;
        let registration = Registration::from(identity);
        if state.memory.registration.as_ref() != Some(&registration) {
            state.layout = Layout::described(&registration);
            state.memory.registration = Some(registration);
        }
        state.run.booting_until = Some(Instant::now() + BOOT_TIMEOUT);
        state.run.told_connection = None;
        state.run.setbacks.clear();
        self.raise(
            state,
            "registered",
            json!({"vendor": vendor, "model": model, "version": version}),
        );
    }

    fn reset(&self, state: &mut State, mode: ResetMode) {
        state.run.told_connection = None;
        // The answer goes first, and waits for the disk no longer than this.
        state.run.booting_until = Some(Instant::now() + DISK_TIMEOUT * 2);
        if mode == ResetMode::Factory {
            let timer_switches = 1..=state.layout.timer_switches();
            let erased = timer_switches.filter(|switch| state.memory.timers.contains_key(switch));
            state.run.untold_timers.extend(erased);
            state.memory.erase_values_and_timers();
            self.raise(state, "factory_reset", Json::Null);
        }
    }
}

/// With no description, an entry for its timers is how a timer switch is remembered as one.
fn admit_timer_switch(state: &mut State, switch: u8) -> bool {
    let exists = state.layout.admit_timer_switch(switch);
    if exists && !state.layout.is_described() {
        state.memory.timers.entry(switch).or_default();
    }
    exists
}
