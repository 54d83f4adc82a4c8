//! The stored format of the rules' state. Later releases must still read it.

use serde::{Deserialize, Serialize};

use super::interlock::Condition;
use super::interlock_states::RuleState;
use crate::locations::{Location, Target};

/// The name of the stored document.
pub(crate) const DOCUMENT: &str = "rules";

/// What the rules keep through a restart or a reload, in version 2 of the format.
///
/// Locations and conditions are `None` in what was migrated from version 1.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Document {
    /// The boot that the timers count from.
    pub(crate) boot: Option<String>,
    pub(crate) timers: Vec<StoredTimer>,
    /// The tripped rules. Clear rules on the same outputs are stored too, so that after an edit
    /// they are not mistaken for the tripped ones.
    pub(crate) interlocks: Vec<StoredRule>,
    pub(crate) releases: Vec<StoredRelease>,
}

/// A timer, with all that is needed to find its output again after an edit.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredTimer {
    pub(crate) output: Target,
    pub(crate) location: Option<Location>,
    /// The identity of the output's device.
    pub(crate) identity: Option<String>,
    /// Whether `output` had a `max_on`. This tells a limit that the user has removed from one that
    /// runs on under a new name.
    #[serde(default)]
    pub(crate) has_max_on: bool,
    /// The deadline from `max_on`, in milliseconds since the boot.
    pub(crate) max_on_until: Option<u64>,
    /// The deadline from `for`, in milliseconds since the boot.
    pub(crate) for_until: Option<u64>,
}

/// An interlock's state, with all that is needed to recognise the rule after an edit.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredRule {
    pub(crate) state: RuleState,
    /// The key of the gateway's entity that showed the rule.
    pub(crate) key: Option<String>,
    pub(crate) id: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) source: Target,
    pub(crate) source_location: Option<Location>,
    pub(crate) condition: Option<Condition>,
    pub(crate) output: Target,
    pub(crate) output_location: Option<Location>,
    pub(crate) to: String,
    pub(crate) release: Option<String>,
}

/// A `release` that its output has yet to confirm.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredRelease {
    pub(crate) output: Target,
    pub(crate) location: Option<Location>,
    pub(crate) to: String,
}

/// Converts a document from version 1 to version 2.
///
/// Version 1 knew an output only by its name, and a tripped rule by its source, output and `to`.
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
