//! Pairs each command with its result, and checks that the result is true.

use std::time::Duration;

use bus2mqtt_model::{COMMAND_DEADLINE, ErrorCode};
use tokio::time::Instant;

use super::checks::{DeviceChecks, Round};
use super::devices::WRITE_DELAY;
use super::record::CommandResult;
use super::site::{DEVICES, RULES};
use super::site_controls::CONTROLS;
use super::user::{Intent, SentCommand};

/// From the last moment at which a write may be sent until the device has applied it.
pub(super) const APPLY_TIME: Duration = WRITE_DELAY.saturating_add(Duration::from_millis(200));

/// A command with its result.
pub(super) struct FinishedCommand<'a> {
    pub(super) sent: &'a SentCommand,
    /// When the result came.
    pub(super) at: Instant,
    pub(super) result: CommandResult,
    /// Whether it ran beside an action that sets its output too. Either may reach the wire first.
    raced_with_action: bool,
}

impl FinishedCommand<'_> {
    /// Whether the write may have reached the device. The other errors promise that it was not sent.
    pub(super) fn may_be_applied(&self) -> bool {
        match self.result {
            Ok(()) | Err(ErrorCode::Timeout | ErrorCode::Refused) => true,
            Err(ErrorCode::Superseded) => self.raced_with_action,
            Err(_) => false,
        }
    }

    /// Whether this command may be why its output took `value` at this time.
    pub(super) fn explains(&self, value: &str, at: Instant) -> bool {
        self.may_ask_for(value) && self.may_take_effect_at(at)
    }

    pub(super) fn may_ask_for(&self, value: &str) -> bool {
        self.sent.intent == Intent::Toggle || self.sent.value() == Some(value)
    }

    pub(super) fn may_take_effect_at(&self, at: Instant) -> bool {
        let last_sent = match self.sent.intent {
            // Once the first frame of an action is answered, the others have no deadline.
            Intent::ValueInAction(_) => self.at,
            _ => self.at.min(self.sent.at + COMMAND_DEADLINE),
        };
        let is_in_time = (self.sent.at..=last_sent + APPLY_TIME).contains(&at);
        self.may_be_applied() && is_in_time
    }
}

impl Round<'_> {
    /// Prints what each command on the bus of `CHAOS_TRACE` asked for, and how it ended.
    pub(super) fn trace_commands(&self) {
        let Ok(bus) = std::env::var("CHAOS_TRACE") else { return };
        let seconds = |at: Instant| (at - self.began).as_secs_f64();
        for SentCommand { id, at, device, entity, intent, .. } in self.commands {
            let control = CONTROLS.iter().find(|control| control.name == *device);
            let on_bus = control.map_or(*device, |control| control.output.0);
            if DEVICES.iter().any(|spec| spec.name == on_bus && spec.bus == bus) {
                print!("{:.3} s command {device}/{entity} #{id}: {intent:?}", seconds(*at));
                for (ended, result) in self.record.results.get(id).into_iter().flatten() {
                    print!(", {result:?} at {:.3} s", seconds(*ended));
                }
                println!();
            }
        }
    }
}

impl<'a> DeviceChecks<'a> {
    /// Every command has exactly one result, and an `ok` is true.
    pub(super) fn check_results(&self) {
        for sent in self.sent_commands() {
            let results = self.round.record.results.get(&sent.id).map_or(&[][..], Vec::as_slice);
            match results {
                [(at, result)] if self.is_right_result(sent, *result, *at) => {}
                [(at, result)] => {
                    let finding = format!("wrong result: {result:?} for {:?}", sent.intent);
                    self.report(*at, sent.entity, &finding);
                }
                [] if sent.may_be_lost || self.was_sent_at_crash(sent) => {}
                _ => {
                    let finding = format!("wrong result: it has {}", results.len());
                    self.report(sent.at, sent.entity, &finding);
                }
            }
        }
    }

    /// A command that is still at the broker when the gateway crashes never arrives.
    fn was_sent_at_crash(&self, sent: &SentCommand) -> bool {
        let mut restarts = self.round.log.restarts.iter();
        sent.is_over_mqtt && restarts.any(|restart| !restart.is_clean && restart.ended == sent.at)
    }

    fn is_right_result(&self, sent: &SentCommand, result: CommandResult, at: Instant) -> bool {
        let may_fail = sent.at < self.round.last_commands;
        match result {
            Ok(()) => {
                let device_had = |value| self.truth(sent.entity).had(value, sent.at..=at);
                sent.intent != Intent::Invalid && sent.value().is_none_or(device_had)
            }
            Err(ErrorCode::Invalid) => sent.intent == Intent::Invalid,
            Err(ErrorCode::Interlock) => {
                may_fail && RULES.iter().any(|rule| rule.set == (self.device, sent.entity))
            }
            Err(_) => may_fail,
        }
    }

    /// The commands for this device.
    pub(super) fn sent_commands(&self) -> impl Iterator<Item = &'a SentCommand> + Clone {
        self.round.commands.iter().filter(|sent| sent.device == self.device)
    }

    /// The commands for an entity that have a result.
    pub(super) fn finished(&self, entity: &str) -> impl Iterator<Item = FinishedCommand<'a>> {
        let commands = self.sent_commands().filter(move |sent| sent.entity == entity);
        let actions =
            commands.clone().filter(|sent| matches!(sent.intent, Intent::ValueInAction(_)));
        commands.filter_map(move |sent| {
            let &(at, result) = self.round.record.results.get(&sent.id)?.first()?;
            let raced_with_action = result == Err(ErrorCode::Superseded)
                && actions.clone().any(|action| (sent.at..=at).contains(&action.at));
            Some(FinishedCommand { sent, at, result, raced_with_action })
        })
    }
}
