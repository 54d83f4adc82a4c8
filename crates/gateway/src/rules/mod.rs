//! Switches outputs without the network: `max_on`, `for`, interlocks and controls.
//!
//! The rules compare what each output should be with what its device confirms, and write until the
//! two agree. As the hub's guard, they also check every write before it is sent. `docs/safety.md`
//! says what they promise.
//!
//! # Words
//!
//! - An interlock watches a *source*. While it is *tripped* it *holds* its output in one state.
//!   When it *clears*, it may write its *release* once.
//! - A *timer* has the deadlines, from `max_on` and `for`, of an output that is or may be on.
//! - A *control* decides whether its output should be on, and sets it each time that changes.
//! - A *demand* is the state that a hold, a due timer, a control or a release wants an output in.
//! - A *review* brings the rules up to date for one entity. The *agenda* says which are due.
//!
//! # Files
//!
//! Each file uses only those below it. Those from `review` to `time_limits` add methods to the
//! engine, which decides everything and never waits. Start with `review.rs`.
//!
//! | File | Job |
//! |---|---|
//! | `guard` | what the hub calls before and after every write |
//! | `dismiss` | the action `dismiss` |
//! | `control_settings` | the commands for a control's `enabled` and `threshold` |
//! | `kept_controls` | keeps the settings of controls while `setup.toml` cannot be read |
//! | `task` | [`Rules`]: the task that runs the engine, sends its writes and saves its state |
//! | `review` | which entities a change concerns, and the steps of a review |
//! | `restore`, `matching` | takes up stored state, under a configuration that may be edited |
//! | `control_restore` | the same for controls |
//! | `control_review` | updates a control's decision, and notices when it is overruled |
//! | `control_display` | a control's `status` and `next_change` |
//! | `stored` | turns the engine's state into the stored document |
//! | `admission` | lets a write through or refuses it, and starts its timer |
//! | `write_results` | updates timers and releases when a write has ended |
//! | `outputs` | works out each output's demand, and writes until it is met |
//! | `control_writes` | a control's demand, and what it learns from each write |
//! | `tripping` | trips and clears interlocks |
//! | `names` | reports names in the rules that no device has |
//! | `identity_changes` | notices that another device answers in a device's place |
//! | `unreachable` | keeps the timers whose output is out of reach |
//! | `time_limits` | starts and ends timers on readings, a stop or a reload |
//! | `engine` | the state of the rules, and look-ups in the hub |
//! | `control/`, `types/` | the data that this state is made of |

mod admission;
mod control;
mod control_display;
mod control_restore;
mod control_review;
mod control_settings;
mod control_writes;
mod dismiss;
mod engine;
mod guard;
mod identity_changes;
mod kept_controls;
mod matching;
mod names;
mod outputs;
mod restore;
mod review;
mod stored;
mod task;
mod time_limits;
mod tripping;
mod types;
mod unreachable;
mod write_results;

use std::sync::Arc;

use bus2mqtt_model::{DeviceHandle, Storage};

pub(crate) use self::control::definition::{Control, Sensor, Threshold};
pub(crate) use self::control::device::describe as describe_control;
pub(crate) use self::control::schedule::{DailyWindow, Pulses, Schedule};
use self::control_settings::serve_controls;
use self::dismiss::DismissHandler;
pub(crate) use self::dismiss::dismiss_action;
pub(crate) use self::task::Rules;
pub(crate) use self::types::document::{DOCUMENT, migrate_version_1};
pub(crate) use self::types::interlock::{Condition, Interlock};
pub(crate) use self::types::problems::UNREACHABLE_PROBLEMS;
pub(crate) use self::types::rule_set::RuleSet;
use crate::clock::{BootClock, LocalClock};

/// Makes the rules from their configuration and stored state, and has them guard the hub's writes.
///
/// `gateway` is the gateway's own device. The caller must spawn [`Rules::run`].
pub(crate) fn install(
    gateway: &DeviceHandle,
    rule_set: RuleSet,
    storage: Arc<dyn Storage>,
    clock: BootClock,
    local_clock: &Arc<LocalClock>,
) -> Arc<Rules> {
    let rules = Arc::new(Rules::new(gateway.clone(), rule_set, storage, clock, local_clock));
    gateway.hub().set_guard(&rules);
    gateway.serve(Arc::new(DismissHandler::new(&rules)));
    serve_controls(&rules);
    rules
}

/// Changes the rules. Timers, tripped rules and controls go on, as they do through a restart.
pub(crate) fn reconfigure(rules: &Arc<Rules>, rule_set: RuleSet) {
    rules.reconfigure(rule_set);
    serve_controls(rules);
}
