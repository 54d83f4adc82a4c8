//! Timers whose output the gateway cannot switch off.
//!
//! Either an edit has removed the output from the configuration, or another device answers in its
//! device's place. Such a timer is stored and shown in `/health` until the output is within reach
//! again, or the user dismisses it.

use super::engine::Engine;
use super::types::timer::UnreachableTimer;
use crate::locations::Target;

impl Engine {
    /// Gives each timer back to its output if that is within reach again, and reports the others.
    pub(super) fn review_unreachable_timers(&mut self) {
        for unreachable in std::mem::take(&mut self.unreachable) {
            match self.find_output(&unreachable) {
                Some(output) => {
                    let running = self.timers.get(&output).copied().unwrap_or_default();
                    self.set_timer(&output, unreachable.timer.merged_with(&running));
                    self.is_unsaved = true;
                }
                None => self.unreachable.push(unreachable),
            }
        }
        let messages = self.unreachable.iter().map(UnreachableTimer::message).collect();
        self.problems.set_unreachable(messages);
    }

    /// The name that the running configuration has for a timer's physical output, if any.
    pub(super) fn find_output(&self, unreachable: &UnreachableTimer) -> Option<Target> {
        let UnreachableTimer { name, location, identity, .. } = unreachable;
        let Some(location) = location else {
            // With no stored location, the name is all that there is to go by.
            let location = self.locations.locate(name)?;
            return self.locations.find_switch(&location);
        };
        let in_place = self.locations.find_switch(location);
        let Some(identity) = identity else { return in_place };

        if let Some(output) = in_place {
            let current_identity = self.identities.current(&output.device);
            if current_identity.is_none_or(|current| current == identity) {
                return Some(output);
            }
        }
        // When two adapters swap their names, the device answers in the other one's place.
        let new_location = self.identities.new_location_of(identity, location.protocol())?;
        self.locations.find_switch(&location.on_device(new_location))
    }
}
