//! A command's payload, all the way through the hub and a real driver to a simulated device.
//!
//! The first byte picks an entity or an action. The rest is the payload; or, after a newline, the
//! values of an action's arguments, a line each, which spares the fuzzer the JSON around them.
#![no_main]

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_drivers::{Environment, PROTOCOLS, RunningBus, plan_buses};
use bus2mqtt_model::{Action, ErrorCode, Hub, Json, MemoryStorage, Origin, Request};
use bus2mqtt_settings::ConfigTable;
use bus2mqtt_sim::{Device, Line, bhm, main_example, modbus};
use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};

thread_local! {
    static RUNTIME: Runtime =
        Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    static GATEWAY: RefCell<Option<Gateway>> = const { RefCell::new(None) };
}

/// One device of each protocol. It is kept from one input to the next while it is unchanged.
struct Gateway {
    hub: Hub,
    targets: Vec<Target>,
    _buses: Vec<RunningBus>,
}

/// An entity that can be set, or an action.
struct Target {
    device: String,
    name: String,
    /// `None` for an entity.
    action: Option<Action>,
}

fn line_with(device: impl Device) -> Line {
    let line = Line::new(None);
    line.attach(device);
    line
}

/// The configuration, and the line of each of its buses by name.
fn configuration_and_lines() -> (String, BTreeMap<&'static str, Line>) {
    let written = include_str!("payload.toml");
    let mut text = written.to_owned();
    let mut lines = BTreeMap::from([
        ("light", line_with(bhm::Module::example_light(1))),
        ("slave", line_with(modbus::Slave::new(1).with(modbus::Table::Holding, 0, &[0; 16]))),
    ]);
    for protocol in PROTOCOLS {
        let name = protocol.name();
        let protocol_key = format!("protocol = \"{name}\"");
        if written.contains(&protocol_key) {
            continue;
        }
        let example = main_example(name).unwrap().build(None);
        // The port is never opened, but each bus must name another one.
        let port = format!("tcp://127.0.0.1:{}", lines.len());
        text += &format!("[bus.{name}]\nport = \"{port}\"\n{protocol_key}\npoll = \"1h\"\n");
        text += &example.device_table(name, name);
        lines.insert(name, line_with(example.device));
    }
    (text, lines)
}

fn targets_of(hub: &Hub) -> Vec<Target> {
    let mut targets = Vec::new();
    for device in hub.devices() {
        assert!(device.is_online(), "{} is not online", device.name());
        let description = device.description();
        let mut add = |name: &str, action| {
            targets.push(Target { device: device.name().to_string(), name: name.into(), action });
        };
        for entity in description.entities.iter().filter(|entity| entity.writable) {
            add(&entity.key, None);
        }
        for action in description.actions.iter() {
            add(action.name, Some(action.clone()));
        }
    }
    assert!(targets.len() <= 256, "one byte cannot pick among so many targets");
    targets
}

impl Gateway {
    async fn start() -> Self {
        let (text, lines) = configuration_and_lines();
        let plans = plan_buses(&mut ConfigTable::parse(&text, "payload.toml").unwrap()).unwrap();
        let hub = Hub::default();
        let noon: jiff::ZonedDateTime = "2026-06-01T12:00[UTC]".parse().unwrap();
        let clock = Arc::new(move || noon.clone());
        let environment = Environment::new(hub.clone(), Arc::<MemoryStorage>::default(), clock);
        let mut buses = Vec::new();
        for plan in plans {
            let line = &lines[plan.name().as_str()];
            buses.push(plan.start_on(line.transport(), &environment));
        }
        sleep(Duration::from_secs(3)).await;
        Self { targets: targets_of(&hub), hub, _buses: buses }
    }

    /// Sends one command. Returns whether the gateway and its devices are still as they were set up.
    async fn command(&self, pick: u8, payload: &[u8]) -> bool {
        let Target { device, name: target, action } =
            &self.targets[usize::from(pick) % self.targets.len()];
        let request = match (action, payload) {
            (None, _) => Request::set_from_payload(device, target, payload, Origin::Http),
            (Some(action), [b'\n', values @ ..]) => {
                let payload = with_values(action, &String::from_utf8_lossy(values)).to_string();
                Request::call_from_payload(device, target, payload.as_bytes(), Origin::Http)
            }
            (Some(_), _) => Request::call_from_payload(device, target, payload, Origin::Http),
        };
        let outcome = timeout(Duration::from_secs(600), self.hub.submit(request).outcome()).await;
        let outcome = outcome.expect("a command has no result");
        serde_json::to_string(&outcome).unwrap();
        match outcome.result {
            Ok(_) => action.as_ref().is_none_or(|action| !action.maintenance),
            Err(failure) => {
                assert!(!failure.message.contains(char::is_control), "{failure:?}");
                matches!(
                    failure.code,
                    ErrorCode::Invalid | ErrorCode::Forbidden | ErrorCode::Refused
                )
            }
        }
    }
}

/// The payload of an action, with a line of `values` for each argument.
fn with_values(action: &Action, values: &str) -> Json {
    let given = action.arguments.iter().zip(values.lines()).filter(|(_, value)| !value.is_empty());
    given.map(|(argument, value)| (argument.name, value)).chain([("confirm", "true")]).collect()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [pick, payload @ ..] = data else { return };
    RUNTIME.with(|runtime| {
        runtime.block_on(async {
            let gateway = match GATEWAY.take() {
                Some(gateway) => gateway,
                None => Gateway::start().await,
            };
            if gateway.command(*pick, payload).await {
                GATEWAY.set(Some(gateway));
            } else {
                for bus in gateway.hub.buses() {
                    gateway.hub.remove_bus(bus.name());
                }
            }
        });
    });
});
