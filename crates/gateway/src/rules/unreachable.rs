//! Timers whose output we can no longer switch off.
//!
//! An edit has left the output out of the configuration, or another device answers in its device's
//! place. Such a timer is stored and shown in `/health` until the output is within reach again, or
//! the user dismisses it.

use super::engine::Engine;
use super::timer::Timer;
use crate::locations::{Location, Target};

pub(super) struct UnreachableTimer {
    /// What the output was last called.
    pub(super) name: Target,
    /// None for one that a release without locations has stored.
    pub(super) location: Option<Location>,
    /// The identity of its device, if that has one.
    pub(super) identity: Option<String>,
    pub(super) timer: Timer,
}

impl UnreachableTimer {
    pub(super) fn message(&self) -> String {
        let name = &self.name;
        let location = self.location.as_ref().map(|location| format!(" ({location})"));
        format!(
            "{name}{} may still be on: it had a time limit, but the gateway can no longer reach \
             it. Switch it off by hand, then run `bus2mqtt call bridge dismiss`",
            location.unwrap_or_default()
        )
    }
}

impl Engine {
    /// Gives each timer back to its output if that is within reach again, and reports the others.
    pub(super) fn review_unreachable_timers(&mut self) {
        for unreachable in std::mem::take(&mut self.unreachable) {
            match self.find_output(&unreachable) {
                Some(output) => {
                    let running = self.timers.get(&output).copied().unwrap_or_default();
                    self.set_timer(&output, Some(unreachable.timer.merged_with(&running)));
                    self.is_unsaved = true;
                }
                None => self.unreachable.push(unreachable),
            }
        }
        let messages = self.unreachable.iter().map(UnreachableTimer::message).collect();
        self.problems.set_unreachable(messages);
    }

    pub(super) fn find_output(&self, unreachable: &UnreachableTimer) -> Option<Target> {
        let UnreachableTimer { name, location, identity, .. } = unreachable;
        let Some(location) = location else {
            return self.locations.find_switch(&self.locations.locate(name)?);
        };
        let in_place = self.locations.find_switch(location);
        let Some(identity) = identity else { return in_place };

        let has_that_device = |output: &Target| {
            self.identities.current(&output.device).is_none_or(|current| current == identity)
        };
        in_place.filter(has_that_device).or_else(|| {
            // When two adapters swap their names, the device turns up in another's place.
            let new_place = self.identities.turned_up_at(identity, location.protocol())?;
            self.locations.find_switch(&location.on_device(new_place))
        })
    }
}
