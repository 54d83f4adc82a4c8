//! The rules with real drivers, with the broker away throughout.

mod edits;
mod floods;
mod identities;
mod interlocks;
mod modbus_outputs;
mod outdated_state;
mod pairs;
mod power_cuts;
mod restarts;
mod slow_devices;
mod stored_formats;
mod time_limits;
mod timed_runs;
mod unreadable_outputs;
