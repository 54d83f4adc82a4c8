//! The set-up, through the editor that the HTTP routes use.

mod changes;
mod disks;
mod files;
mod limits;

use std::time::Duration;

use bus2mqtt_gateway::config::{Source, Variables};
use bus2mqtt_gateway::{Config, Disk};
use bus2mqtt_http::editing::{Change, Changed, Edit, Overview, Reason, Refusal, Section};
use serde_json::{Value, json};

use crate::fixture::{Running, Site};
use crate::machine::serve;

const FILE: &str = "setup.toml";
const HEAD: &str = "state_dir = '/state'\nhttp.setup = true\n";
/// The relay board's port. To the API it looks like an adapter that is unplugged.
const PORT: &str = "/dev/ttyUSB97";
const TANK: &str = "
[bus.sensors]
port = '/sensors'
protocol = 'modbus'
[device.tank]
bus = 'sensors'
address = 1
register.level = { address = 0 }
register.leak = { address = 0, table = 'discrete' }
";
/// The relay board, as `setup.toml` has it.
const PUMPS: &str = "
[bus.relays]
port = '/dev/ttyUSB97'
protocol = 'rly8'
[device.pumps]
bus = 'relays'
";

fn site() -> Site {
    let site = Site::new();
    site.machine.plug(PORT, site.lines[0].transport());
    site
}

fn source(tables: &str) -> Source {
    Source::of_text(format!("{HEAD}{tables}"), "/config.toml", Variables::default())
}

/// Starts a gateway as `run` does, with the `setup.toml` that the disk has.
async fn start_from(site: &Site, source: Source) -> Running {
    let config = Config::for_start_with(source, site.machine.disk.read(FILE)).await.unwrap();
    let gateway = site.machine.start_from(config).await;
    let mut running = Running { hub: gateway.hub().clone(), gateway };
    running.serve(500).await;
    running
}

async fn start(site: &Site, tables: &str) -> Running {
    start_from(site, source(tables)).await
}

/// Why a start with these two files fails.
async fn start_error(tables: &str, setup: &str) -> String {
    let reading = async { Ok(setup.as_bytes().to_vec()) };
    Config::for_start_with(source(tables), reading).await.err().unwrap().to_string()
}

/// A change from the body of a `PATCH`.
fn change(body: Value) -> Change {
    let mut edits = Vec::new();
    for (section, tables) in body.as_object().unwrap() {
        for (name, table) in tables.as_object().unwrap() {
            let section = Section::find(section).unwrap();
            edits.push(Edit { section, name: name.clone(), table: table.as_object().cloned() });
        }
    }
    Change { edits, if_match: None }
}

fn add_pumps() -> Value {
    json!({
        "buses": {"relays": {"port": PORT, "protocol": "rly8"}},
        "devices": {"pumps": {"bus": "relays"}},
    })
}

fn fan() -> Value {
    json!({"output": "pumps/relay_1", "sensor": "tank/level", "on_above": 60, "without_reading": "OFF"})
}

fn leak() -> Value {
    json!({"when": "tank/leak", "set": "pumps/relay_2", "to": "OFF", "when_offline": false})
}

impl Running {
    async fn serve(&mut self, millis: u64) {
        serve(&mut self.gateway, Duration::from_millis(millis)).await;
    }

    /// Runs the gateway's main loop until `work` is done.
    async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        tokio::select! {
            result = work => result,
            () = self.serve(600_000) => panic!("no answer in ten minutes"),
        }
    }

    async fn overview(&mut self) -> Overview {
        let editor = self.gateway.backend().editor.clone();
        self.during(editor.overview()).await.unwrap()
    }

    async fn send(&mut self, change: Change) -> Result<Changed, Refusal> {
        let editor = self.gateway.backend().editor.clone();
        self.during(editor.change(change)).await
    }

    async fn patch(&mut self, body: Value) -> Changed {
        self.send(change(body)).await.unwrap()
    }

    async fn refused(&mut self, body: Value, reason: Reason, cause: &str) -> Refusal {
        let refusal = self.send(change(body)).await.unwrap_err();
        assert!(refusal.reason == reason && refusal.message.contains(cause), "{refusal:?}");
        refusal
    }

    /// Reloads both files, as SIGHUP does.
    async fn hang_up(&mut self, source: Source) {
        self.gateway.request_reload(Ok(source));
        self.serve(5000).await;
    }

    fn has(&self, device: &str) -> bool {
        self.hub.device(device).is_some()
    }
}
