//! `share`: serves a bus to other programs, as a Modbus TCP server.
//!
//! | File | Job |
//! |---|---|
//! | [`server`] | listens, and decides who may connect |
//! | [`connection`] | one client's frames and its queue |
//! | [`line`] | gives the clients turns, and carries out their requests |
//! | [`settings`] | the keys `share`, `share_writes` and `share_with` |
//! | [`network`] | an entry of `share_with` |

mod connection;
mod line;
mod network;
mod server;
mod settings;
#[cfg(test)]
mod time_limit_tests;

pub(crate) use line::SharedLine;
pub(crate) use server::serve;
pub(crate) use settings::{ShareKeys, ShareSettings};
