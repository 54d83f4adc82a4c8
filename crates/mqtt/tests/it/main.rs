//! The bridge against a scripted broker on loopback, and against the simulated one.

#![allow(clippy::unwrap_used, clippy::panic)]

mod broker;
mod cleanup;
mod commands;
mod connection;
mod denied;
mod discovery;
mod events;
mod rig;
mod simulated;
mod state;
mod tls;
