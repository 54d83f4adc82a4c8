//! The hub through its public face, on simulated time.
#![allow(clippy::unwrap_used)]

mod commands;
mod event_storage;
mod events;
mod offsets;
mod thermostats;
