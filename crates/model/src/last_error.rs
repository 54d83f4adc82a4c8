//! The last command that failed on a device.

use jiff::{SignedDuration, Timestamp};

use crate::text::one_line;
use crate::{ErrorCode, Failure, Name, Origin, Outcome};

/// The longest state that Home Assistant takes.
const MAX_SUMMARY_CHARS: usize = 255;
const MAX_MESSAGE_CHARS: usize = 1000;
/// A rule repeats a write that fails. Such a repeat is recorded no more often than this.
const REPEAT_INTERVAL: SignedDuration = SignedDuration::from_mins(1);

/// The last command that failed on a device. Its texts have no control characters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LastError {
    /// The entity or action, as the user named it.
    pub command: String,
    /// The kind of failure.
    pub code: ErrorCode,
    /// The cause, for people.
    pub message: String,
    /// When it failed.
    pub time: Timestamp,
}

impl LastError {
    /// `None` unless something went wrong.
    pub(crate) fn of(outcome: &Outcome) -> Option<Self> {
        let Failure { code, message, .. } = outcome.result.as_ref().err()?;
        // A slider sends many values, and only the last is meant.
        let is_replaced = *code == ErrorCode::Superseded;
        let has_given_way = *code == ErrorCode::Interlock && outcome.origin == Origin::Control;
        if is_replaced || has_given_way {
            return None;
        }
        Some(Self {
            command: one_line(&outcome.command, Name::MAX_LEN),
            code: *code,
            message: one_line(message, MAX_MESSAGE_CHARS),
            time: Timestamp::now(),
        })
    }

    /// The command and the cause, short enough for a state in Home Assistant.
    pub fn summary(&self) -> String {
        one_line(&format!("{}: {}", self.command, self.message), MAX_SUMMARY_CHARS)
    }

    /// Whether it says nothing new after `earlier`.
    pub(crate) fn repeats(&self, earlier: &Self) -> bool {
        let is_recent = self.time.duration_since(earlier.time).abs() < REPEAT_INTERVAL;
        is_recent && self.command == earlier.command && self.message == earlier.message
    }
}
