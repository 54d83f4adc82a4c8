//! Sends random commands, valid and invalid, and keeps a list of what they asked for.

use std::time::Duration;

use bus2mqtt_model::{Hub, Origin, Request};
use bus2mqtt_sim::Broker;
use fastrand::Rng;
use serde_json::json;
use tokio::time::Instant;

use super::devices::{Output, SiteDevice};
use super::host_faults::{BrokerFault, HostFaults};
use super::site::{EntityId, ID};
use super::site_config::SiteConfig;
use super::site_controls::{CONTROLS, ENABLED, THRESHOLD, THRESHOLDS};

/// After a fault of the broker, the gateway has its subscriptions again within this time.
const RECONNECTED_WITHIN: Duration = Duration::from_secs(20);
const INVALID_PAYLOADS: [&[u8]; 6] =
    [b"", b"maybe", b"1e999", b"\xFF\xFE", b"{\"value\":", br#"{"value":"OFF","for":"1s"}"#];

/// What a command asks of one output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Intent {
    Value(&'static str),
    /// A value, in an action that sets several outputs.
    ValueInAction(&'static str),
    /// `ON` with a `for`.
    OnFor(Duration),
    Toggle,
    /// The payload is invalid.
    Invalid,
}

#[derive(Debug)]
pub(super) struct SentCommand {
    /// An action that sets several outputs has an entry for each, all with the same id.
    pub(super) id: u64,
    pub(super) at: Instant,
    pub(super) device: &'static str,
    pub(super) entity: &'static str,
    pub(super) intent: Intent,
    pub(super) is_over_mqtt: bool,
    /// Whether it went to a broker that may not have passed it on.
    pub(super) may_be_lost: bool,
}

impl SentCommand {
    /// The value that it asks for, unless that depends on the state or the payload is invalid.
    pub(super) fn value(&self) -> Option<&'static str> {
        match self.intent {
            Intent::Value(value) | Intent::ValueInAction(value) => Some(value),
            Intent::OnFor(_) => Some("ON"),
            Intent::Toggle | Intent::Invalid => None,
        }
    }
}

/// How a command gets to the gateway.
pub(super) struct Route<'a> {
    hub: &'a Hub,
    /// With none, the command goes straight to the hub, as over HTTP.
    broker: Option<&'a Broker>,
    may_be_lost: bool,
}

impl<'a> Route<'a> {
    /// Chooses at random, but never a frozen broker: it would deliver late, and the checks count a
    /// command's time from when it was sent.
    pub(super) fn choose(
        hub: &'a Hub,
        broker: &'a Broker,
        host: &HostFaults,
        random: &mut Rng,
    ) -> Self {
        let now = Instant::now();
        let is_frozen = host.broker.at(now) == Some(BrokerFault::Frozen);
        let uses_broker = random.bool() && !is_frozen;
        let is_connected = hub.broker().borrow().connected;
        let had_recent_fault = host.broker.any_in(now - RECONNECTED_WITHIN..now);
        let may_be_lost = uses_broker && (!is_connected || had_recent_fault);
        Self { hub, broker: uses_broker.then_some(broker), may_be_lost }
    }

    fn direct(hub: &'a Hub) -> Self {
        Self { hub, broker: None, may_be_lost: false }
    }
}

#[derive(Default)]
pub(super) struct User {
    pub(super) commands: Vec<SentCommand>,
}

impl User {
    /// Sends one command to a device, or a few at once that supersede each other.
    pub(super) fn send_random_commands(
        &mut self,
        device: &SiteDevice,
        config: &SiteConfig,
        route: &Route<'_>,
        random: &mut Rng,
    ) {
        if config.device_name(device.name).is_none() {
            return;
        }
        let Some(output) = random.choice(&device.outputs) else { return };
        let is_binary = output.values.contains(&"ON");
        let count = if random.u8(..6) == 0 { random.u8(2..5) } else { 1 };
        for _ in 0..count {
            // The sump's two outputs exclude each other, so its bursts go to both.
            let entity = match device.name {
                "sump" => random.choice(&device.outputs).unwrap().entity,
                _ => output.entity,
            };
            let target = (device.name, entity);
            let value = *random.choice(output.values).unwrap();
            let is_rly8 = device.protocol.starts_with("rly8");
            let intent = match random.u8(..10) {
                0 => {
                    let payload = random.choice(INVALID_PAYLOADS).unwrap();
                    self.send(target, Intent::Invalid, payload, config, &Route::direct(route.hub));
                    continue;
                }
                1 if is_binary => Intent::Toggle,
                2 | 3 if is_binary => Intent::OnFor(Duration::from_millis(random.u64(100..30_000))),
                4 if is_rly8 && entity == "relay_3" => {
                    self.set_relays(device.name, value, config, route.hub);
                    return;
                }
                _ => Intent::Value(value),
            };
            self.send_valid(target, intent, config, route);
        }
    }

    /// Sets `enabled` or `threshold` of a control.
    pub(super) fn send_random_setting(&mut self, config: &SiteConfig, hub: &Hub, random: &mut Rng) {
        let index = random.usize(..CONTROLS.len());
        let (entity, value) = match random.u8(..8) {
            0 => (ENABLED, "OFF"),
            1..4 if CONTROLS[index].sensor.is_some() => {
                (THRESHOLD, random.choice(THRESHOLDS).unwrap())
            }
            _ => (ENABLED, "ON"),
        };
        self.set_control(index, entity, value, config, hub);
    }

    /// Commands the control with this index, if it is in the file.
    pub(super) fn set_control(
        &mut self,
        index: usize,
        entity: &'static str,
        value: &'static str,
        config: &SiteConfig,
        hub: &Hub,
    ) {
        let Some(name) = config.control_name(index) else { return };
        let id = self.next_id();
        let payload = json!({ "value": value, "id": id }).to_string();
        hub.submit(Request::set_from_payload(&name, entity, payload.as_bytes(), Origin::Http));
        self.note(id, (CONTROLS[index].name, entity), Intent::Value(value), &Route::direct(hub));
    }

    /// Sets an output to the first of its values.
    pub(super) fn set_first_value(
        &mut self,
        device: &'static str,
        output: &Output,
        config: &SiteConfig,
        hub: &Hub,
    ) {
        let intent = Intent::Value(output.values[0]);
        self.send_valid((device, output.entity), intent, config, &Route::direct(hub));
    }

    fn send_valid(
        &mut self,
        target: EntityId,
        intent: Intent,
        config: &SiteConfig,
        route: &Route<'_>,
    ) {
        let id = self.next_id();
        let payload = match intent {
            Intent::Value(value) => json!({ "value": value, "id": id }),
            Intent::OnFor(time) => {
                json!({ "value": "ON", "for": format!("{}ms", time.as_millis()), "id": id })
            }
            Intent::Toggle => json!({ "value": "toggle", "id": id }),
            Intent::ValueInAction(_) | Intent::Invalid => panic!("{intent:?} has no valid payload"),
        };
        self.send(target, intent, payload.to_string().as_bytes(), config, route);
    }

    fn send(
        &mut self,
        target: EntityId,
        intent: Intent,
        payload: &[u8],
        config: &SiteConfig,
        route: &Route<'_>,
    ) {
        let id = self.next_id();
        let path = config.path(target).unwrap();
        if let Some(broker) = route.broker {
            broker.publish(&format!("{ID}/{path}/set"), str::from_utf8(payload).unwrap());
        } else {
            let (device, entity) = path.split_once('/').unwrap();
            let mut request = Request::set_from_payload(device, entity, payload, Origin::Http);
            request.id = Some(id.into());
            route.hub.submit(request);
        }
        self.note(id, target, intent, route);
    }

    /// Sets relays 3 and 4 of an RLY-8 with one action.
    fn set_relays(
        &mut self,
        device: &'static str,
        value: &'static str,
        config: &SiteConfig,
        hub: &Hub,
    ) {
        let id = self.next_id();
        let name = config.device_name(device).unwrap();
        let payload = json!({ "relay_3": value, "relay_4": value, "id": id }).to_string();
        let payload = payload.as_bytes();
        hub.submit(Request::call_from_payload(name, "set_relays", payload, Origin::Http));
        for entity in ["relay_3", "relay_4"] {
            self.note(id, (device, entity), Intent::ValueInAction(value), &Route::direct(hub));
        }
    }

    fn note(&mut self, id: u64, (device, entity): EntityId, intent: Intent, route: &Route<'_>) {
        let at = Instant::now();
        let may_be_lost = route.may_be_lost;
        let is_over_mqtt = route.broker.is_some();
        self.commands.push(SentCommand {
            id,
            at,
            device,
            entity,
            intent,
            is_over_mqtt,
            may_be_lost,
        });
    }

    fn next_id(&self) -> u64 {
        self.commands.last().map_or(0, |last| last.id + 1)
    }
}
