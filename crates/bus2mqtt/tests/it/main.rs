//! The real binary, over real ptys and the embedded broker.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../../src/demo/broker.rs"]
mod broker;
mod harness;
mod observer;

mod check;
mod client;
mod decode;
mod demo;
mod import;
mod kills;
mod permissions;
mod port_format;
mod released;
mod run;
mod scan;
mod scan_api;
mod setup;
mod simulate;
mod spelling;
mod stuck_io;
mod templates;
