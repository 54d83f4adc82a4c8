//! The state that the rules want an output in, and their progress in getting it there.

use bus2mqtt_model::{ErrorCode, Failure, Origin};
use tokio::time::Instant;

/// The state that the rules want an output in.
#[derive(Clone, PartialEq)]
pub(crate) struct Demand {
    /// The state, as a command's payload such as `OFF`.
    pub(crate) to: String,
    pub(crate) cause: Cause,
}

/// Why the rules want an output in a state.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    /// A tripped interlock holds the output.
    Hold,
    /// Its `max_on` or `for` has run out.
    TimeLimit,
    /// An interlock has cleared, and its `release` has yet to be applied.
    Release,
    /// Its control has yet to bring it to the state that it should have.
    Control,
}

/// The failure of a write whose demand has changed while it waited.
pub(crate) fn superseded() -> Failure {
    Failure::new(ErrorCode::Superseded, "the rules no longer ask for it")
}

impl Cause {
    /// The origin that writes for this cause carry.
    pub(crate) fn origin(self) -> Origin {
        match self {
            Self::Hold | Self::Release => Origin::Interlock,
            Self::TimeLimit => Origin::TimeLimit,
            Self::Control => Origin::Control,
        }
    }

    /// Whether it keeps an output safe, and so wins over what people ask for.
    pub(crate) fn is_binding(self) -> bool {
        matches!(self, Self::Hold | Self::TimeLimit)
    }
}

/// The progress of the rules' writes for one demand.
pub(crate) struct Enforcement {
    pub(crate) demand: Demand,
    /// When the demand began. A release begins once the last write of its hold has ended.
    pub(crate) since: Instant,
    /// Whether the running write was started for this demand, and not for an earlier one.
    pub(crate) is_being_written: bool,
    /// When the device last confirmed a write for this demand.
    pub(crate) last_success: Option<Instant>,
    /// Whether an opposing write was cut short. No reading shows yet what that one has done.
    pub(crate) follows_overruled_write: bool,
    /// No write starts before this time. The pause carries over from an earlier demand.
    pub(crate) paused_until: Option<Instant>,
}
