//! The real gateway on a simulated machine, with simulated devices and simulated time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod appearance;
mod chaos;
mod controls;
mod disk;
mod fixture;
mod listen_only;
mod machine;
mod recipes;
mod rules;
mod setup;
mod share;
mod state;
