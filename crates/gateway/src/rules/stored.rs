//! What the rules keep through a restart. A reload carries it over in the same form.

use serde::{Deserialize, Serialize};

use super::engine::Engine;
use super::timer::Timer;
use super::tripping::RuleState;
use super::{Condition, Interlock};
use crate::BootClock;
use crate::locations::{Location, Target};

pub(crate) const DOCUMENT: &str = "rules";

/// Version 2 of the format. A location or a condition is missing where version 1 had none.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Document {
    /// The boot that the timers count from.
    pub(super) boot: Option<String>,
    pub(super) timers: Vec<StoredTimer>,
    /// The tripped rules, and the clear ones on the same outputs, which must not be taken for them.
    pub(super) interlocks: Vec<StoredRule>,
    pub(super) releases: Vec<StoredRelease>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredTimer {
    pub(super) output: Target,
    pub(super) location: Option<Location>,
    /// The identity of the output's device.
    pub(super) identity: Option<String>,
    /// Whether `output` has a `max_on`. A limit also runs on under a new name that has none.
    #[serde(default)]
    pub(super) has_max_on: bool,
    /// Both in milliseconds since the boot.
    pub(super) max_on_until: Option<u64>,
    pub(super) for_until: Option<u64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StoredRule {
    pub(super) state: RuleState,
    /// The entity that showed it.
    pub(super) key: Option<String>,
    pub(super) id: Option<String>,
    pub(super) name: Option<String>,
    pub(super) source: Target,
    pub(super) source_location: Option<Location>,
    pub(super) condition: Option<Condition>,
    pub(super) output: Target,
    pub(super) output_location: Option<Location>,
    pub(super) to: String,
    pub(super) release: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredRelease {
    pub(super) output: Target,
    pub(super) location: Option<Location>,
    pub(super) to: String,
}

impl Engine {
    pub(super) fn to_document(&self, clock: &BootClock) -> Document {
        let stored_timer = |output: &Target, location, identity, timer: &Timer| StoredTimer {
            output: output.clone(),
            location,
            identity,
            has_max_on: self.max_on.contains_key(output),
            max_on_until: timer.max_on_until.map(|at| clock.millis_since_boot(at)),
            for_until: timer.for_until.map(|at| clock.millis_since_boot(at)),
        };
        let mut document =
            Document { boot: clock.boot_id().map(str::to_owned), ..Document::default() };
        for (output, timer) in &self.timers {
            let identity = self.identities.current(&output.device).map(str::to_owned);
            document.timers.push(stored_timer(
                output,
                self.locations.locate(output),
                identity,
                timer,
            ));
        }
        for it in &self.unreachable {
            let timer = stored_timer(&it.name, it.location.clone(), it.identity.clone(), &it.timer);
            document.timers.push(timer);
        }
        for (rule, state) in self.interlocks.rules.iter().zip(&self.interlocks.states) {
            if state.is_tripped() || self.interlocks.holder(&rule.output).is_some() {
                document.interlocks.push(self.to_stored_rule(rule, *state));
            }
        }
        for (output, to) in &self.releases {
            let location = self.locations.locate(output);
            document.releases.push(StoredRelease {
                output: output.clone(),
                location,
                to: to.clone(),
            });
        }
        document
    }

    pub(super) fn to_stored_rule(&self, rule: &Interlock, state: RuleState) -> StoredRule {
        StoredRule {
            state,
            key: Some(rule.key()),
            id: rule.id.as_ref().map(ToString::to_string),
            name: rule.name.clone(),
            source: rule.source.clone(),
            source_location: self.locations.locate(&rule.source),
            condition: Some(rule.condition),
            output: rule.output.clone(),
            output_location: self.locations.locate(&rule.output),
            to: rule.to.clone(),
            release: rule.release.clone(),
        }
    }
}

/// Version 1 knew outputs by name alone, and a tripped rule by its source, output and `to`.
pub(crate) fn migrate_version_1(json: &str) -> serde_json::Result<String> {
    #[derive(Deserialize)]
    struct Version1 {
        boot: Option<String>,
        timers: Vec<StoredTimer>,
        tripped: Vec<Tripped>,
        releases: Vec<StoredRelease>,
    }

    #[derive(Deserialize)]
    struct Tripped {
        source: Target,
        output: Target,
        to: String,
    }

    let Version1 { boot, mut timers, tripped, releases } = serde_json::from_str(json)?;
    for timer in &mut timers {
        timer.has_max_on = timer.max_on_until.is_some();
    }
    let rule = |Tripped { source, output, to }| StoredRule {
        state: RuleState::Tripped,
        key: None,
        id: None,
        name: None,
        source,
        source_location: None,
        condition: None,
        output,
        output_location: None,
        to,
        release: None,
    };
    let interlocks = tripped.into_iter().map(rule).collect();
    serde_json::to_string(&Document { boot, timers, interlocks, releases })
}
