//! A small site for the tests of rules and state: a relay board, a Modbus tank and a spare line.

use std::time::Duration;

use bus2mqtt_codec_rly8::Relays;
use bus2mqtt_gateway::Gateway;
use bus2mqtt_model::{ErrorCode, Event, Hub, Json, Origin, Request};
use bus2mqtt_sim::modbus::{self, Slave};
use bus2mqtt_sim::rly8::Board;
use bus2mqtt_sim::{Attached, Device, Line};
use futures_util::FutureExt;

use crate::machine::{Machine, config};

pub(crate) const DEVICES: &str = r#"
    bus.relays = { port = "/relays", protocol = "rly8" }
    bus.sensors = { port = "/sensors", protocol = "modbus" }
    device.pumps.bus = "relays"
    device.tank.bus = "sensors"
    device.tank.address = 1
    device.tank.register.level = { address = 0 }
    device.tank.register.leak = { address = 0, table = "discrete" }
"#;
/// An aquarium controller on the port `/spare`.
pub(crate) const AQUARIUM: &str =
    "bus.fish_tank = { port = \"/spare\", protocol = \"aquarium\" }\n";
pub(crate) const FOR_10S: &str = r#"{"value":"ON","for":"10s"}"#;

/// The devices and the machine, which stay when a gateway ends.
pub(crate) struct Site {
    /// On the ports `/relays`, `/sensors` and `/spare`.
    pub(crate) lines: [Line; 3],
    pub(crate) board: Attached<Board>,
    pub(crate) tank: Attached<Slave>,
    pub(crate) machine: Machine,
}

/// A gateway that runs. Dropping it simulates a crash.
pub(crate) struct Running {
    pub(crate) gateway: Gateway,
    pub(crate) hub: Hub,
}

pub(crate) async fn pass(millis: u64) {
    tokio::time::sleep(Duration::from_millis(millis)).await;
}

/// Waits for one poll period, and the time that its exchanges take.
pub(crate) async fn one_poll() {
    pass(1100).await;
}

/// A limit for the first relay.
pub(crate) const MAX_ON: &str = "device.pumps.entity.relay_1.max_on = \"60s\"\n";

/// The relay stays on for so long from now, and is off within a second after.
pub(crate) async fn assert_goes_off_in(site: &Site, seconds: u64) {
    pass(seconds * 1000 - 1000).await;
    assert!(site.is_on(), "it went off early");
    pass(2000).await;
    assert!(!site.is_on(), "it is still on");
}

/// An interlock with these keys, which are separated by commas.
pub(crate) fn interlock(keys: &str) -> String {
    format!("[[interlock]]\n{}\n", keys.replace(", ", "\n"))
}

/// A rule for the first relay.
pub(crate) fn rule(keys: &str) -> String {
    interlock(&format!("set = \"pumps/relay_1\", {keys}"))
}

/// A rule for the first relay that trips on a leak.
pub(crate) fn on_leak(keys: &str) -> String {
    rule(&format!("when = \"tank/leak\", {keys}"))
}

/// Whether an output of a device really is on.
pub(crate) fn is_on<D: Device>(device: &Attached<D>, output: &str) -> bool {
    device.facts().iter().any(|fact| fact.entity == output && fact.value == "ON")
}

impl Site {
    pub(crate) fn new() -> Self {
        let lines = [Line::new(Some(115_200)), Line::new(Some(9600)), Line::new(Some(9600))];
        let tank = Slave::new(1).with(modbus::Table::Holding, 0, &[50]);
        let tank = lines[1].attach(tank.with(modbus::Table::Discrete, 0, &[0]));
        let board = lines[0].attach(Board::example(1));
        let machine = Machine::new();
        machine.broker.go_down();
        for (port, line) in ["/relays", "/sensors", "/spare"].into_iter().zip(&lines) {
            machine.plug(port, line.transport());
        }
        Self { lines, board, tank, machine }
    }

    /// Starts a gateway with [`DEVICES`] and these tables.
    pub(crate) async fn start(&self, tables: &str) -> Running {
        self.start_with(&format!("{DEVICES}{tables}")).await
    }

    /// Starts a gateway, and gives it the time for its first polls.
    pub(crate) async fn start_with(&self, configuration: &str) -> Running {
        let gateway = self.machine.start(configuration).await;
        pass(500).await;
        Running { hub: gateway.hub().clone(), gateway }
    }

    /// Whether the first relay really is on.
    pub(crate) fn is_on(&self) -> bool {
        is_on(&self.board, "relay_1")
    }

    pub(crate) fn switch_by_hand(&self, on: bool) {
        self.board.with(|board| board.relays = Relays::from_bits(on.into()));
    }

    pub(crate) fn set_level(&self, level: u16) {
        self.tank.with(|tank| tank.set(modbus::Table::Holding, 0, &[level]));
    }

    pub(crate) fn set_leak(&self, leaks: bool) {
        self.tank.with(|tank| tank.set(modbus::Table::Discrete, 0, &[leaks.into()]));
    }
}

impl Running {
    async fn submit(&self, request: Request) -> Result<Json, ErrorCode> {
        self.hub.submit(request).outcome().await.result.map_err(|failure| failure.code)
    }

    /// Commands `device/entity`.
    pub(crate) async fn command(&self, output: &str, payload: &str) -> Result<(), ErrorCode> {
        let (device, entity) = output.split_once('/').unwrap();
        let request = Request::set_from_payload(device, entity, payload.as_bytes(), Origin::Http);
        self.submit(request).await.map(drop)
    }

    /// Commands the first relay.
    pub(crate) async fn set(&self, payload: &str) -> Result<(), ErrorCode> {
        self.command("pumps/relay_1", payload).await
    }

    pub(crate) async fn call(
        &self,
        device: &str,
        action: &str,
        arguments: &str,
    ) -> Result<Json, ErrorCode> {
        self.submit(Request::call_from_payload(device, action, arguments.as_bytes(), Origin::Http))
            .await
    }

    pub(crate) async fn set_relays(&self, arguments: &str) -> Result<(), ErrorCode> {
        self.call("pumps", "set_relays", arguments).await.map(drop)
    }

    pub(crate) async fn dismiss(&self) -> Json {
        self.call("bridge", "dismiss", "").await.unwrap()
    }

    /// Reloads [`DEVICES`] and these tables.
    pub(crate) async fn reload(&mut self, tables: &str) {
        self.reload_with(&format!("{DEVICES}{tables}")).await;
    }

    pub(crate) async fn reload_with(&mut self, configuration: &str) {
        assert!(self.gateway.reload(config(configuration)).await, "{:?}", self.hub.problems());
    }

    pub(crate) async fn stop(self) {
        self.gateway.stop().await;
    }

    /// The value of `device/entity`, as a payload.
    pub(crate) fn shown(&self, entity: &str) -> String {
        let (device, entity) = entity.split_once('/').unwrap();
        self.hub.device(device).unwrap().value(entity).unwrap().to_string()
    }

    /// The only problem in `/health`.
    #[track_caller]
    pub(crate) fn problem(&self) -> String {
        let mut problems = self.hub.problems();
        assert_eq!(problems.len(), 1, "{problems:?}");
        problems.remove(0)
    }

    /// Each event that is stored, by this gateway or an earlier one.
    pub(crate) fn all_events(&self) -> Vec<Event> {
        let after = |seq| self.hub.events().next_after(seq).now_or_never();
        let events = std::iter::successors(after(0), |event| after(event.seq));
        events.map(|event| Event::clone(&event)).collect()
    }

    /// The name of each event, with its reason.
    pub(crate) fn events(&self) -> Vec<String> {
        let describe = |event: &Event| match event.details.get("reason").and_then(Json::as_str) {
            Some(reason) => format!("{} {reason}", event.event),
            None => event.event.clone(),
        };
        self.all_events().iter().map(describe).collect()
    }
}

/// How a new configuration gets to the gateway.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Transition {
    Reload,
    Kill,
    CleanStop,
}

impl Transition {
    pub(crate) const ALL: [Self; 3] = [Self::Reload, Self::Kill, Self::CleanStop];

    /// `meanwhile` happens before the new configuration has seen a device.
    pub(crate) async fn apply(
        self,
        site: &Site,
        mut running: Running,
        configuration: &str,
        meanwhile: impl FnOnce(),
    ) -> Running {
        match self {
            Self::Reload => {
                running.reload_with(configuration).await;
                meanwhile();
                pass(500).await;
                return running;
            }
            Self::Kill => drop(running),
            Self::CleanStop => running.stop().await,
        }
        meanwhile();
        site.start_with(configuration).await
    }
}
