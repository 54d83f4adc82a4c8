//! Everything outside the gateway that it runs on.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::bail;
use bus2mqtt_bus::{Port, Transport};
use bus2mqtt_mqtt::{Connector, NetworkConnector};
use jiff::Timestamp;
use tokio::net::TcpListener;
use tokio::time::timeout;

use crate::state::{Folder, WAIT_AT_START};
use crate::{BootClock, Config, Disk};

/// Gives the way to open a port.
pub type Transports = Box<dyn Fn(&Port) -> Arc<dyn Transport> + Send + Sync>;

/// Everything outside the gateway that it runs on.
pub struct Host {
    /// The ports.
    pub transports: Transports,
    /// The way to the broker.
    pub broker: Arc<dyn Connector>,
    /// Where the HTTP server listens; with none, there is no server.
    pub listener: Option<TcpListener>,
    /// The state folder.
    pub state_folder: Arc<dyn Disk>,
    /// A folder in RAM, which outlasts a crash of the gateway but not a reboot.
    pub runtime_folder: Arc<dyn Disk>,
    /// The clock of time limits.
    pub boot_clock: BootClock,
    /// The clock of schedules.
    pub wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
}

impl Host {
    /// The machine that we run on, with no listener yet. It locks the state folder, and fails only
    /// if another gateway has done so.
    pub async fn of_machine(config: &Config) -> anyhow::Result<Self> {
        let state_folder = Folder::for_state(absolute(&config.state_dir));
        // The gateway reports any other error, and tries again.
        if let Ok(Err(error)) = timeout(WAIT_AT_START, state_folder.list()).await
            && error.kind() == io::ErrorKind::WouldBlock
        {
            bail!(
                "another bus2mqtt uses the state folder {}; stop it, or give each its own `state_dir`",
                state_folder.path()
            );
        }
        Ok(Self {
            transports: Box::new(|port| Arc::new(port.clone())),
            broker: Arc::new(NetworkConnector),
            listener: None,
            state_folder: Arc::new(state_folder),
            runtime_folder: Arc::new(Folder::for_runtime(config.runtime_dir.clone())),
            boot_clock: BootClock::of_machine(),
            wall_clock: Box::new(Timestamp::now),
        })
    }
}

/// The same path wherever the gateway was started from. Symlinks stay as they are.
pub(crate) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}
