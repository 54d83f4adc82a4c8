//! The API on loopback, in front of a hub that the tests fill.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod commands;
mod devices;
mod events;
mod firmware;
mod ingress;
mod openapi;
mod registers;
mod rig;
mod server;
mod status;
mod timed_runs;
