//! Scans of simulated lines, whose devices understand only their own baud rate and parity.

mod adding;
mod bench;
mod beside_bhm;
mod finds;
mod modbus_tcp;
mod nothing;
mod running_bus;
mod safety;
mod templates;
mod unknown_devices;
