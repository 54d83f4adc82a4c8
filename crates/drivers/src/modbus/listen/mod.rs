//! `listen_only`: takes values from the reads of another master, and sends nothing.
//!
//! | File | Job |
//! |---|---|
//! | `plan.rs` | the configured devices |
//! | `task.rs` | the one task of the bus, which passes what it hears to the devices |
//! | `device.rs` | one device's values, problems and availability |
//! | `reasons.rs` | what was seen on the line, and what that says about a missing value |
//! | `pairing.rs` | which reply answers which request |
//! | `frames.rs` | the master's requests, and the parser of both directions |

mod device;
mod frames;
mod pairing;
mod plan;
mod reasons;
mod task;

pub(super) use plan::plan;
