//! A command's payload, all the way through the hub and a real driver to a simulated device.
//!
//! The first byte picks an entity or an action. The rest is the payload; or, after a newline, the
//! values of an action's arguments, a line each, which spares the fuzzer the JSON around them.
#![no_main]

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_drivers::{Environment, RunningBus, plan_buses};
use bus2mqtt_model::{Action, ErrorCode, Hub, Json, MemoryStorage, Origin, Request};
use bus2mqtt_settings::ConfigTable;
use bus2mqtt_sim::{Device, Line, aquarium, bh4p, bhm, bps, modbus, rly8};
use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};

thread_local! {
    static RUNTIME: Runtime =
        Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    static GATEWAY: RefCell<Option<Gateway>> = const { RefCell::new(None) };
}

struct Gateway {
    hub: Hub,
    /// Each device with an entity that can be set, or with an action.
    targets: Vec<(String, String, Option<Action>)>,
    _buses: Vec<RunningBus>,
}

fn line(device: impl Device) -> Line {
    let line = Line::new(None);
    line.attach(device);
    line
}

impl Gateway {
    async fn start() -> Self {
        let lines = [
            line(bhm::Module::example_light(1)),
            line(modbus::Slave::new(1).with(modbus::Table::Holding, 0, &[0; 16])),
            line(rly8::Board::example(1)),
            line(rly8::Board::example_json()),
            line(bh4p::Detector::example()),
            line(aquarium::Controller::example()),
            line(bps::Module::example(1)),
            line(bps::Appliance::example()),
        ];
        let text = include_str!("payload.toml").to_owned() + &bps::Appliance::example_signals("h");
        let plans = plan_buses(&mut ConfigTable::parse(&text, "payload.toml").unwrap()).unwrap();
        let (hub, noon) = (Hub::default(), "2026-06-01T12:00[UTC]".parse::<jiff::ZonedDateTime>());
        let clock = Arc::new(move || noon.clone().unwrap());
        let environment = Environment::new(hub.clone(), Arc::<MemoryStorage>::default(), clock);
        let buses = plans.into_iter().zip(&lines);
        let buses = buses.map(|(plan, line)| plan.start_on(line.transport(), &environment));
        let (buses, mut targets) = (buses.collect(), Vec::new());
        sleep(Duration::from_secs(3)).await;
        for device in hub.devices() {
            let (name, description) = (device.name().to_string(), device.description());
            assert!(device.is_online(), "{name} is not online");
            let entities = description.entities.iter().filter(|entity| entity.writable);
            targets.extend(entities.map(|it| (name.clone(), it.key.to_string(), None)));
            let actions = description.actions.iter();
            targets.extend(actions.map(|it| (name.clone(), it.name.into(), Some(it.clone()))));
        }
        assert!(targets.len() <= 256, "one byte no longer reaches every target");
        Self { hub, targets, _buses: buses }
    }

    /// Says whether the gateway and its devices are still as they were set up.
    async fn command(&self, pick: u8, payload: &[u8]) -> bool {
        let (device, target, action) = &self.targets[usize::from(pick) % self.targets.len()];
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
                gateway.hub.buses().iter().for_each(|bus| gateway.hub.remove_bus(bus.name()));
            }
        });
    });
});
