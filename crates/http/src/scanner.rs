//! What the routes for ports and scans ask of the gateway, and what it answers.

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

/// Lists ports and scans them.
pub trait Scanner: Send + Sync {
    /// The serial ports, and the ports of the buses.
    fn ports(&self) -> BoxFuture<'_, Result<Vec<PortView>, ScanRefusal>>;
    /// Runs a scan to its end. Dropping the future cancels it.
    fn scan(&self, request: ScanRequest) -> BoxFuture<'_, Result<ScanResult, ScanRefusal>>;
    /// Ends the scan soon, and returns whether one was running.
    fn cancel(&self) -> bool;
}

/// Why there is no result.
#[derive(Debug)]
pub enum ScanRefusal {
    /// The request has a mistake, or its port cannot be scanned.
    Invalid(String),
    /// The value of this key has a mistake.
    BadKey(&'static str, String),
    /// No bus has this name.
    UnknownBus(String),
    /// It may work later.
    Busy(String),
    /// The gateway is stopping.
    Stopping,
}

/// A port that a bus can use.
#[derive(Debug, Serialize, ToSchema)]
pub struct PortView {
    /// The name to configure. It stays the same after a reboot, if the port has such a name.
    pub port: String,
    /// The device that it leads to.
    pub path: String,
    /// What adapter it is.
    pub description: String,
    /// The bus that uses it.
    pub bus: Option<String>,
}

/// What to scan. `protocol`, `baud`, `parity` and `address` each take one value or a list.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ScanRequest {
    /// A serial port, or `tcp://host:port`.
    pub port: Option<String>,
    /// In place of `port`: the name of a bus.
    pub bus: Option<String>,
    /// Try only these protocols.
    pub protocol: Value,
    /// Try only these baud rates. A running bus keeps its own.
    pub baud: Value,
    /// Try only these, of `none`, `even` and `odd`. A running bus keeps its own.
    pub parity: Value,
    /// Try only these addresses. Text may have ranges, as in `1-10,0x90`.
    pub address: Value,
    /// End within this time, such as `2min`. The default is `70s`, or no limit with `all`.
    pub time: Option<String>,
    /// Try every address at every baud rate, which takes minutes.
    pub all: bool,
}

/// What a scan has found.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct ScanResult {
    /// Always true.
    pub ok: bool,
    /// The name of the port in a configuration.
    pub port: String,
    /// Whether it was stopped before its end.
    pub cancelled: bool,
    /// Null if no bus has the port and nothing was found.
    pub bus: Option<ScannedBus>,
    /// The devices that are not set up yet. Any choice of them works.
    pub devices: Vec<ScannedDevice>,
    /// What else the user should know.
    pub warnings: Vec<String>,
    /// What to try, if nothing was found.
    pub diagnosis: Option<String>,
    /// The same tables in TOML, with comments.
    pub configuration: String,
}

/// The bus for the devices that were found.
#[derive(Debug, Serialize, ToSchema)]
pub struct ScannedBus {
    /// A free name, unless it exists.
    pub name: String,
    /// Whether it is running already, and needs no change.
    pub exists: bool,
    /// For `PATCH /api/setup`; null if it exists.
    pub table: Value,
}

/// A device that was found.
#[derive(Debug, Serialize, ToSchema)]
pub struct ScannedDevice {
    /// A free name.
    pub name: String,
    /// What it is.
    pub description: String,
    /// For `PATCH /api/setup`. It has a `template` if one is certain.
    pub table: Value,
    /// The templates that may suit a Modbus device, the best first.
    pub templates: Vec<String>,
}
