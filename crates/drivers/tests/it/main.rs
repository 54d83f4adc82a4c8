//! The drivers, with the real bus actor, on simulated lines and simulated time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod alarms;
mod examples;
mod field_faults;
mod freshness;
mod identities;
mod places;
mod real_lines;
mod rig;
mod second_master;
mod supervision;
mod unreadable_outputs;
mod unreadable_state;

mod aquarium;

mod bh4p;

mod bhm;

mod bps;

mod modbus;

mod rly8;

mod scan;
