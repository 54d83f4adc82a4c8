//! What the schedules of controls and the timers of aquariums share.

mod local_time;
mod times;

pub use local_time::{is_plausible, moment_of, schedule_time};
pub use times::parse_start_and_end;
