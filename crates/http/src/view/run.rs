//! The end of a timed run as JSON.

use bus2mqtt_model::TimedRun;
use serde::Serialize;
use utoipa::ToSchema;

use super::duration::seconds;

/// Has no fields unless the output is in a timed run.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = Run)]
pub(crate) struct RunView {
    /// When the gateway switches the output off, because of `for`, `max_on` or a control's pulse.
    /// It is in the past if that is overdue, and left out if there is no timed run.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = DateTime)]
    ends_at: Option<String>,
    /// The time until `ends_at`, which holds even if a clock is wrong. It is 0 if that is overdue.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0)]
    ends_in_seconds: Option<f64>,
}

impl RunView {
    pub(crate) fn of(run: Option<TimedRun>) -> Self {
        Self {
            ends_at: run.map(|run| run.ends_at().to_string()),
            ends_in_seconds: run.map(|run| seconds(run.time_left())),
        }
    }
}
