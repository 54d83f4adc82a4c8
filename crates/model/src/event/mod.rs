//! Events, kept until the broker has acknowledged them.
//!
//! | File | Job |
//! |---|---|
//! | `persistence.rs` | stores the log, and restores it after a restart |
//! | `write_limiter.rs` | spaces out those writes |
//! | `log.rs` | the [`EventLog`]: raising, reading and acknowledging |
//! | `state.rs` | the waiting events and their numbers |
//! | `pages.rs` | the stored format |
//! | `record.rs` | one [`Event`] |

mod log;
mod pages;
mod persistence;
mod record;
mod state;
mod write_limiter;

pub use log::EventLog;
pub use record::Event;
pub use state::MAX_KEPT_EVENTS;
pub(crate) use state::Retention;
