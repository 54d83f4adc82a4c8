//! `bps`: the gateway is the host of up to 14 modules.
//!
//! Each file imports only from those below it:
//!
//! - [`plan`](mod@plan): says what the bus can have, and starts the tasks
//! - [`discovery`]: finds modules, and hands incoming frames to their module
//! - [`commands`]: sets entities; [`actions`], [`firmware`] and [`reconfigure`] carry out actions
//! - [`poll`]: reads a module; [`answers`]: answers its requests
//! - [`identity`]: checks a module's serial number
//! - [`line`](mod@line): the modules of the bus, by address
//! - [`device`]: one running module
//! - [`entities`]: a module's entities and actions
//! - [`state`]: what is stored
//! - [`settings`]: the configuration of the bus

mod actions;
mod answers;
mod commands;
mod device;
mod discovery;
mod entities;
mod firmware;
mod identity;
mod line;
mod plan;
mod poll;
mod reconfigure;
mod settings;
mod state;

pub(super) use plan::plan;
