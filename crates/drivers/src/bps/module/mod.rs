//! `bps-module`: the gateway replaces the network module of one appliance.
//!
//! Each file imports only from those below it:
//!
//! - [`plan`](mod@plan): reads the configuration, and starts the task
//! - [`commands`]: sets signals and carries out actions
//! - [`answers`]: answers the appliance's requests
//! - [`poll`]: checks that the appliance is alive, and keeps its values fresh
//! - [`device`]: the running appliance
//! - [`state`]: what is stored
//! - [`entities`]: the appliance's entities and actions

mod answers;
mod commands;
mod device;
mod entities;
mod plan;
mod poll;
mod state;

pub(super) use plan::plan;
