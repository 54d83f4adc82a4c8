//! Simulated devices and lines for the tests and the demo of bus2mqtt.
//!
//! A simulated protocol is a type that implements [`Device`], and an entry in [`EXAMPLES`]. That
//! entry puts it into `simulate`, the demo, the chaos run, the fuzzer, and the tests of field faults
//! and of `scan`.
//!
//! [`Line::new`] makes an ideal line, on which frames queue up and devices hear a request at once.
//! `Line::half_duplex` makes it behave as RS-485 does, behind one of the adapters in use.
//!
//! Devices that share the gateway's codecs prove its logic, but not that its bytes are right.

pub mod aquarium;

pub mod bh4p;

pub mod bhm;

pub mod bps;

pub mod modbus;

pub mod rly8;

mod adapter;
mod broker;
mod device;
mod example;
mod faults;
mod line;
mod master;
mod medium;
mod output_log;
mod pty;
mod stall;
mod tcp;
mod wire;

use std::time::Duration;

#[doc(hidden)]
pub use adapter::Adapter;
#[doc(hidden)]
pub use broker::{Broker, BrokerMessage};
pub use device::{Device, Fact, Inbox, Outbox};
pub use example::Example;
#[doc(hidden)]
pub use example::{ExampleDevice, ExampleOutput};
pub use faults::Faults;
pub use line::{Attached, Line};
#[doc(hidden)]
pub use master::Master;
pub use medium::Frame;
pub use pty::Pty;

/// Every model of simulated device. The first of a protocol is the default of `simulate`.
pub static EXAMPLES: &[Example] = &[
    bhm::CO2_EXAMPLE.with_scan_requests(&["roll call"]),
    bhm::SHT30_EXAMPLE,
    bhm::STATION_EXAMPLE,
    bhm::LIGHT_EXAMPLE,
    bhm::UNKNOWN_EXAMPLE,
    Example::new("rly8", "relays", |at| ExampleDevice::addressed(rly8::Board::example, at))
        .with_addresses(0..=255)
        .with_output("relay_1", ["ON", "OFF"])
        .with_scan_requests(&["get relays"])
        .with_weak_checksum(0),
    Example::new("rly8-json", "lan_relays", |_| ExampleDevice::new(rly8::Board::example_json()))
        .with_output("relay_1", ["ON", "OFF"])
        .with_scan_requests(&["get relays"])
        .with_weak_checksum(0),
    Example::new("bh4p", "detector", |_| ExampleDevice::new(bh4p::Detector::example()))
        .with_output("mute", ["ON", "OFF"])
        .with_scan_requests(&["connect request", "disconnect request"])
        .with_weak_checksum(10),
    Example::new("aquarium", "tank", |_| ExampleDevice::new(aquarium::Controller::example()))
        .with_output("backlight", ["17", "18"])
        .with_scan_requests(&["status"])
        .with_refresh_time(Duration::from_secs(15))
        .with_weak_checksum(10),
    // A BP-S signal that the device does not report is read only now and then.
    Example::new("bps", "module", |at| ExampleDevice::addressed(bps::Module::example, at))
        .with_addresses(1..=14)
        .with_output("heartbeat", ["45", "46"])
        .with_scan_requests(&["ping request"])
        .with_refresh_time(Duration::from_secs(30))
        .with_weak_checksum(10),
    Example::new("bps-module", "boiler", |_| {
        let signals = bps::Appliance::example_signals(example::DEVICE_NAME);
        ExampleDevice::new(bps::Appliance::example()).with_keys(&format!("\n{signals}"))
    })
    .with_addresses(1..=1)
    .with_output("mode", ["off", "comfort"])
    .with_scan_requests(&["get signals request"])
    .with_refresh_time(Duration::from_secs(30))
    .with_weak_checksum(10),
    modbus::METER_EXAMPLE.with_scan_requests(&[
        "read coils",
        "read discrete inputs",
        "read holding registers",
        "read input registers",
    ]),
    modbus::SENSOR_EXAMPLE,
    modbus::COILS_EXAMPLE,
    modbus::THERMOSTAT_EXAMPLE,
    modbus::TCP_METER_EXAMPLE.with_scan_requests(&["read holding registers"]),
    modbus::TCP_SENSOR_EXAMPLE,
    modbus::TCP_COILS_EXAMPLE,
    modbus::TCP_THERMOSTAT_EXAMPLE,
];

/// The examples of the protocol with this name.
#[doc(hidden)]
pub fn examples_of(protocol: &str) -> impl Iterator<Item = &'static Example> {
    EXAMPLES.iter().filter(move |example| example.protocol == protocol)
}

/// The example that represents a protocol wherever each protocol gets one device: its first with
/// an output, or else its first. The error tells a developer what to add.
#[doc(hidden)]
pub fn main_example(protocol: &str) -> Result<&'static Example, String> {
    let with_output = examples_of(protocol).find(|example| example.output.is_some());
    with_output.or(examples_of(protocol).next()).ok_or_else(|| {
        format!(
            "the protocol {protocol} has no simulated device; add one to EXAMPLES in \
             crates/sim/src/lib.rs"
        )
    })
}
