//! An entry of [`EXAMPLES`](crate::EXAMPLES): a simulated device with its configuration.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::device::Device;
use crate::line::{Attached, Line};
use crate::output_log::OutputLog;

/// In the keys of an [`ExampleDevice`], this is replaced by the name that the device is given.
pub(crate) const DEVICE_NAME: &str = "<device>";

/// Enough for a device that is polled once a second.
const DEFAULT_REFRESH_TIME: Duration = Duration::from_secs(4);

/// One model of simulated device, and what the tests that cover every protocol need to know of it.
#[non_exhaustive]
pub struct Example {
    /// Its protocol, as a configuration names it.
    pub protocol: &'static str,
    /// Its name for `simulate --model`, which also names the device in the printed configuration.
    pub model: &'static str,
    /// The addresses that it can have, if it has one.
    pub addresses: Option<RangeInclusive<u8>>,
    /// The output that tests send commands to. A pure sensor has none.
    #[doc(hidden)]
    pub output: Option<ExampleOutput>,
    /// On a line without faults, the gateway shows any change at the device within this time.
    #[doc(hidden)]
    pub refresh_time: Duration,
    /// For a checksum of 8 bits or less: how many of 1000 damaged frames may publish a false value.
    #[doc(hidden)]
    pub max_false_values: Option<u64>,
    /// The requests that `scan` sends in this protocol, as its explainer names them. None of them
    /// may change anything.
    #[doc(hidden)]
    pub scan_requests: &'static [&'static str],
    build: BuildDevice,
}

/// Makes the device, at the address that the user has chosen, if any.
type BuildDevice = fn(Option<u8>) -> ExampleDevice;

/// An entity that commands can set, and that is among the device's [facts](Device::facts).
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct ExampleOutput {
    /// Its key, such as `relay_1`.
    pub entity: &'static str,
    /// Two valid values. The device does not start with the first.
    pub payloads: [&'static str; 2],
}

/// A new simulated device, and the configuration that goes with it.
#[doc(hidden)]
pub struct ExampleDevice {
    /// The device, ready for [`Line::attach`].
    pub device: Box<dyn Device>,
    /// The lines of its `[device]` table, apart from `bus`.
    keys: String,
    /// The same device with newer firmware, if that behaves differently.
    newer: Option<Box<dyn Device>>,
}

impl Example {
    /// An example with no address and no output. The `with_` methods add what it has.
    pub(crate) const fn new(
        protocol: &'static str,
        model: &'static str,
        build: BuildDevice,
    ) -> Self {
        Self {
            protocol,
            model,
            addresses: None,
            output: None,
            refresh_time: DEFAULT_REFRESH_TIME,
            max_false_values: None,
            scan_requests: &[],
            build,
        }
    }

    /// Sets [`Example::addresses`].
    pub(crate) const fn with_addresses(mut self, addresses: RangeInclusive<u8>) -> Self {
        self.addresses = Some(addresses);
        self
    }

    /// Sets [`Example::output`].
    pub(crate) const fn with_output(
        mut self,
        entity: &'static str,
        payloads: [&'static str; 2],
    ) -> Self {
        self.output = Some(ExampleOutput { entity, payloads });
        self
    }

    /// Sets [`Example::refresh_time`].
    pub(crate) const fn with_refresh_time(mut self, time: Duration) -> Self {
        self.refresh_time = time;
        self
    }

    /// Sets [`Example::max_false_values`].
    pub(crate) const fn with_weak_checksum(mut self, max_false_values: u64) -> Self {
        self.max_false_values = Some(max_false_values);
        self
    }

    /// Sets [`Example::scan_requests`]. One example of each protocol needs it.
    pub(crate) const fn with_scan_requests(mut self, names: &'static [&'static str]) -> Self {
        self.scan_requests = names;
        self
    }

    /// Makes a new device of this model. With no `address`, it has its default.
    #[doc(hidden)]
    pub fn build(&self, address: Option<u8>) -> ExampleDevice {
        (self.build)(address)
    }

    /// Puts a new device on `line`, where it logs each change of an output. Also returns the tables
    /// that configure it on the bus of this name.
    pub fn attach(
        &self,
        line: &Line,
        address: Option<u8>,
        bus: &str,
    ) -> (Attached<dyn Device>, String) {
        let built = self.build(address);
        let tables = built.device_table(self.model, bus);
        (built.attach(line), tables)
    }
}

impl ExampleDevice {
    /// A device that needs no keys in its `[device]` table.
    pub(crate) fn new(device: impl Device) -> Self {
        Self { device: Box::new(device), keys: String::new(), newer: None }
    }

    /// A device that `make` builds for an address, which is 1 by default, with its `address` key.
    pub(crate) fn addressed<D: Device>(make: impl FnOnce(u8) -> D, address: Option<u8>) -> Self {
        let address = address.unwrap_or(1);
        Self::new(make(address)).with_keys(&format!("address = {address}\n"))
    }

    /// Adds lines to its `[device]` table. Each must end in a newline.
    pub(crate) fn with_keys(mut self, keys: &str) -> Self {
        self.keys += keys;
        self
    }

    /// Sets what [`ExampleDevice::with_newer_firmware`] gives.
    pub(crate) fn or_newer(self, newer: impl Device) -> Self {
        Self { newer: Some(Box::new(newer)), ..self }
    }

    /// The same device with newer firmware. Only BHM devices differ.
    #[must_use]
    pub fn with_newer_firmware(self) -> Self {
        Self { device: self.newer.unwrap_or(self.device), keys: self.keys, newer: None }
    }

    /// Puts it on `line`, where it logs each change of an output.
    pub fn attach(self, line: &Line) -> Attached<dyn Device> {
        line.attach(OutputLog::new(self.device)).any()
    }

    /// The TOML that configures it as the device `name` on `bus`.
    pub fn device_table(&self, name: &str, bus: &str) -> String {
        let keys = self.keys.replace(DEVICE_NAME, name);
        format!("[device.{name}]\nbus = \"{bus}\"\n{keys}")
    }
}
