//! Telling the user of registers that give no value.

use std::time::Duration;

use bus2mqtt_codec_modbus::Exception;
use bus2mqtt_model::{DeviceHandle, Name};
use tokio::time::Instant;

use super::format::UnnamedNumber;
use super::map::Register;
use crate::polled::blank;

/// A problem ends only after this long without it, so that one that comes and goes is logged once.
const CLEAR_AFTER: Duration = Duration::from_secs(60);

/// Why a register has no value.
#[derive(Clone, Copy)]
pub(super) enum Cause {
    Refused(Exception),
    Ignored,
    Unnamed(UnnamedNumber),
    /// On a bus that only listens, with what was seen instead.
    NotHeard(&'static str),
}

/// The problems of one device's registers that `/health` shows.
#[derive(Default)]
pub(super) struct RegisterProblems(Vec<Problem>);

struct Problem {
    entity: Name,
    last_failure: Instant,
    /// Whether the register's latest read gave no value.
    is_failing: bool,
}

impl RegisterProblems {
    /// Publishes the value in a register's words, or reports that they hold none. Returns whether
    /// it has a value again after a read that had failed.
    pub(super) fn publish(
        &mut self,
        device: &DeviceHandle,
        register: &Register,
        words: &[u16],
    ) -> bool {
        let key = &register.entity.key;
        match register.format.decode(words) {
            Ok(value) => {
                device.set(key, value);
                self.record_value(device, key)
            }
            Err(number) => {
                self.report(device, key, Cause::Unnamed(number));
                false
            }
        }
    }

    /// Blanks the entity, and tells the user why unless it has a problem already.
    pub(super) fn report(&mut self, device: &DeviceHandle, entity: &Name, cause: Cause) {
        blank(device, [entity.as_str()]);
        let problem =
            Problem { entity: entity.clone(), last_failure: Instant::now(), is_failing: true };
        if let Some(index) = self.index_of(entity) {
            self.0[index] = problem;
        } else {
            self.0.push(problem);
            let message = format!("{entity} has no value: {}", explain(cause));
            device.set_problem(&problem_key(entity), Some(message));
        }
    }

    /// Notes that the entity has a value. Returns whether its previous read had failed.
    fn record_value(&mut self, device: &DeviceHandle, entity: &Name) -> bool {
        let Some(index) = self.index_of(entity) else { return false };
        let problem = &mut self.0[index];
        let was_failing = problem.is_failing;
        problem.is_failing = false;
        if problem.last_failure.elapsed() >= CLEAR_AFTER {
            self.0.swap_remove(index);
            device.set_problem(&problem_key(entity), None);
        }
        was_failing
    }

    fn index_of(&self, entity: &Name) -> Option<usize> {
        self.0.iter().position(|problem| problem.entity == *entity)
    }
}

fn explain(cause: Cause) -> String {
    match cause {
        Cause::Refused(exception) => {
            format!("the device refuses it with {exception}; check its address, table and type")
        }
        Cause::Ignored => "the device answers other reads, but not this one; check its address \
                           and table, or lower max_read"
            .to_owned(),
        Cause::NotHeard(explanation) => explanation.to_owned(),
        Cause::Unnamed(UnnamedNumber(number)) => {
            format!("it reads {number}, so add a name for that to its options")
        }
    }
}

fn problem_key(entity: &Name) -> String {
    format!("register/{entity}")
}
