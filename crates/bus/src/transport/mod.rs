//! Where a bus's bytes go: a serial port, a TCP connection, or a simulation.

mod close;
mod connection;
mod format;
mod holders;
mod permission;
mod port;
mod port_thread;
mod serial;
mod tcp;
mod tty;

pub use connection::{Connection, Stream, Transport};
pub use port::Port;
pub use port_thread::wait_for_ports_to_close;
