//! Lists ports and scans them for the API, while the gateway runs.
//!
//! | File | Job |
//! |---|---|
//! | `routes` | what the routes ask for |
//! | `task` | one scan, in a task of its own |
//! | `result` | its outcome, as the API gives it |
//! | `slot` | allows one scan at a time, and ends it when its port is needed |
//! | `request` | checks a request |
//! | `ports` | the list of ports, and whether two names mean one port |
//! | `serial_ports` | the serial ports of this machine |

mod ports;
mod request;
mod result;
mod routes;
pub mod serial_ports;
mod slot;
mod task;

pub(crate) use routes::{ScanHost, Scans};
pub(crate) use slot::ScanSlot;
