//! The demo's simulated devices, and the configuration that fits them.
//!
//! `config.toml` describes a small site with named devices and rules. Each protocol that the site
//! does not use gets its simulated example, on a bus of its own.

use std::io;
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use bus2mqtt_drivers::{PROTOCOLS, Protocol};
use bus2mqtt_sim::{Device, Line, Pty, aquarium, bh4p, bhm, bps, main_example, modbus, rly8};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::tent;

const SITE_CONFIG: &str = include_str!("config.toml");
const DRIFT_INTERVAL: Duration = Duration::from_secs(2);

/// The simulated devices. They run until this is dropped.
pub(super) struct Devices {
    /// The text of the gateway's configuration file.
    pub(super) config: String,
    tasks: JoinSet<io::Result<()>>,
}

impl Devices {
    /// Starts them, with their serial ports in `folder`.
    pub(super) async fn start(folder: &Path) -> anyhow::Result<Self> {
        let mut devices = Self { config: String::new(), tasks: JoinSet::new() };
        devices.add_site(folder).await?;
        for protocol in PROTOCOLS {
            let is_in_site = SITE_CONFIG.contains(&format!("protocol = \"{}\"", protocol.name()));
            if !is_in_site {
                devices.add_example(folder, protocol).await?;
            }
        }
        Ok(devices)
    }

    /// Adds the devices that `config.toml` describes.
    async fn add_site(&mut self, folder: &Path) -> io::Result<()> {
        let greenhouse = line_with(Some(9600), bhm::Module::example_sht30(0x1234_5678));
        greenhouse.attach(bhm::Module::example_co2(0x2A00_C0DE));
        greenhouse.attach(bhm::Module::example_light(0x2A00_1167));
        // The configuration does not name this one, to show how devices register themselves.
        greenhouse.attach(bhm::Module::example_station(0x2A00_57A7));
        let cellar = line_with(Some(9600), rly8::Board::example(1));
        cellar.attach(modbus::Slave::example_thermostat(0x90));
        self.tasks.spawn(tent::simulate_air(cellar.attach(tent::device())));
        for (port, line) in [
            ("greenhouse", greenhouse),
            ("cellar", cellar),
            ("gas", line_with(Some(115_200), bh4p::Detector::example())),
            ("tank", line_with(Some(9600), aquarium::Controller::example())),
            ("modules", line_with(Some(9600), bps::Module::example(1))),
            ("heater", line_with(Some(9600), bps::Appliance::example())),
        ] {
            self.serve_on_pty(line, &folder.join(port))?;
        }
        let shed_address = self.serve_on_tcp(line_with(None, rly8::Board::example_json())).await?;
        let site_config = SITE_CONFIG.replace("SHED", &shed_address);
        self.config += &site_config.replace("06:00-22:00", &light_hours());
        self.config += &bps::Appliance::example_signals("boiler");
        Ok(())
    }

    /// Adds a protocol's example. Its bus and its device are both named as the protocol.
    async fn add_example(&mut self, folder: &Path, protocol: &Protocol) -> anyhow::Result<()> {
        let name = protocol.name();
        let example = main_example(name).map_err(anyhow::Error::msg)?.build(None);
        let device_table = example.device_table(name, name);
        let baud = protocol.line().baud;
        let line = line_with(baud, example.device);
        let port = if baud.is_some() {
            self.serve_on_pty(line, &folder.join(name))?;
            format!("./{name}")
        } else {
            format!("tcp://{}", self.serve_on_tcp(line).await?)
        };
        self.config +=
            &format!("\n[bus.{name}]\nport = \"{port}\"\nprotocol = \"{name}\"\n\n{device_table}");
        Ok(())
    }

    fn serve_on_pty(&mut self, line: Line, path: &Path) -> io::Result<()> {
        let pty = Pty::open(path)?;
        self.tasks.spawn(keep_drifting(line.clone()));
        self.tasks.spawn(pty.serve(line));
        Ok(())
    }

    /// Returns the address that it listens on.
    async fn serve_on_tcp(&mut self, line: Line) -> io::Result<String> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        self.tasks.spawn(keep_drifting(line.clone()));
        self.tasks.spawn(line.serve_tcp(listener));
        Ok(address.to_string())
    }
}

/// Sixteen hours from the next full minute, so that the user sees the lights go on.
fn light_hours() -> String {
    let now = TimeZone::system().to_datetime(Timestamp::now()).time();
    let start = now.wrapping_add(1.minute());
    let end = start.wrapping_add(16.hours());
    format!("{}-{}", start.strftime("%H:%M"), end.strftime("%H:%M"))
}

fn line_with(baud: Option<u32>, device: impl Device) -> Line {
    let line = Line::new(baud);
    line.attach(device);
    line
}

/// Lets the readings on a line move, as real ones would. It never returns.
async fn keep_drifting(line: Line) -> io::Result<()> {
    loop {
        tokio::time::sleep(DRIFT_INTERVAL).await;
        line.drift();
    }
}
