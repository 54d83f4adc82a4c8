//! The gateway's surroundings: ports, broker, disk and clocks. Tests replace them.

use std::io;
use std::sync::Arc;

use anyhow::bail;
use bus2mqtt_bus::{Port, Transport};
use bus2mqtt_model::wait_for_disk;
use bus2mqtt_mqtt::{Connector, NetworkConnector};
use jiff::Timestamp;
use tokio::net::TcpListener;

use crate::clock::BootClock;
use crate::config::Config;
use crate::locations::absolute;
use crate::state::{Disk, Folder};

/// Gives the transport that opens a configured port.
pub type Transports = Box<dyn Fn(&Port) -> Arc<dyn Transport> + Send + Sync>;

/// The gateway's surroundings: ports, broker, disk and clocks.
pub struct Host {
    /// Opens the ports.
    pub transports: Transports,
    /// Connects to the MQTT broker.
    pub broker: Arc<dyn Connector>,
    /// Where the HTTP server listens; with none, there is no server.
    pub listener: Option<TcpListener>,
    /// The state folder.
    pub state_folder: Arc<dyn Disk>,
    /// A folder in RAM, which outlasts a crash of the gateway but not a reboot.
    pub runtime_folder: Arc<dyn Disk>,
    /// The clock that time limits go by.
    pub boot_clock: BootClock,
    /// The clock that schedules go by.
    pub wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
}

impl Host {
    /// The real surroundings, with no listener yet. This locks the state folder, and fails only if
    /// another gateway holds that lock.
    pub async fn of_machine(config: &Config) -> anyhow::Result<Self> {
        let state_folder = Folder::for_state(absolute(&config.state_dir));
        // Listing takes the lock. The running gateway reports any other error, and retries.
        let listing = wait_for_disk(async { state_folder.list().await.map(drop) }).await;
        if let Err(error) = listing
            && error.kind() == io::ErrorKind::WouldBlock
        {
            bail!(
                "another bus2mqtt uses the state folder {}; stop it, or give each its own \
                 `state_dir`",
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
