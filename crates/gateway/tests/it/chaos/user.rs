//! Commands at random, good and bad, and a list of what they asked for.

use std::time::Duration;

use bus2mqtt_model::{Hub, Origin, Request};
use bus2mqtt_sim::Broker;
use fastrand::Rng;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::host_weather::{BrokerFault, HostWeather};
use super::setup::{ID, Point, Setup};
use super::site::{Member, Output};

/// After trouble at the broker, the gateway has its subscriptions again within this time.
const RECONNECTED_WITHIN: Duration = Duration::from_secs(20);
const BAD_PAYLOADS: [&[u8]; 6] =
    [b"", b"maybe", b"1e999", b"\xFF\xFE", b"{\"value\":", br#"{"value":"OFF","for":"1s"}"#];

/// What a command asks of one output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Wish {
    Value(&'static str),
    /// A value, in an action that sets several.
    Among(&'static str),
    OnFor(Duration),
    Toggle,
    Nonsense,
}

#[derive(Debug)]
pub(super) struct Ask {
    /// The command's; one that sets several outputs makes an `Ask` for each.
    pub(super) id: u64,
    pub(super) at: Instant,
    pub(super) device: &'static str,
    pub(super) entity: &'static str,
    pub(super) wish: Wish,
    /// Whether it went to a broker that may not have passed it on.
    pub(super) may_be_lost: bool,
}

impl Ask {
    /// The value, unless it depends on the state or there is none.
    pub(super) fn value(&self) -> Option<&'static str> {
        match self.wish {
            Wish::Value(value) | Wish::Among(value) => Some(value),
            Wish::OnFor(_) => Some("ON"),
            Wish::Toggle | Wish::Nonsense => None,
        }
    }
}

/// How a command gets to the gateway.
pub(super) struct Route<'a> {
    hub: &'a Hub,
    /// With none, it goes straight to the hub, as over HTTP.
    broker: Option<&'a Broker>,
    may_be_lost: bool,
}

impl<'a> Route<'a> {
    /// A broker that is frozen delivers late, and a command's time counts from when it arrives. So
    /// the user does without the broker then.
    pub(super) fn choose(
        hub: &'a Hub,
        broker: &'a Broker,
        host: &HostWeather,
        random: &mut Rng,
    ) -> Self {
        let now = Instant::now();
        let is_frozen = host.broker.at(now) == Some(BrokerFault::Frozen);
        let broker = (random.bool() && !is_frozen).then_some(broker);
        let may_be_lost =
            !hub.broker().borrow().connected || host.broker.any_in(now - RECONNECTED_WITHIN..now);
        Self { hub, broker, may_be_lost }
    }
}

#[derive(Default)]
pub(super) struct User {
    pub(super) asks: Vec<Ask>,
}

impl User {
    /// Sends one command, or a few at once that crowd each other out.
    pub(super) fn play(
        &mut self,
        member: &Member,
        setup: &Setup,
        route: &Route<'_>,
        random: &mut Rng,
    ) {
        if setup.device_name(member.name).is_none() {
            return;
        }
        let Some(&(first, values)) = random.choice(member.outputs) else { return };
        let is_binary = values.contains(&"ON");
        let count = if random.u8(..6) == 0 { random.u8(2..5) } else { 1 };
        for _ in 0..count {
            // The sump's two outputs hold each other off, so they are asked for together.
            let entity = if member.name == "sump" {
                random.choice(member.outputs).unwrap().0
            } else {
                first
            };
            let value = *random.choice(values).unwrap();
            let wish = match random.u8(..10) {
                0 => Wish::Nonsense,
                1 if is_binary => Wish::Toggle,
                2 | 3 if is_binary => Wish::OnFor(Duration::from_millis(random.u64(100..30_000))),
                4 if entity == "relay_3" => {
                    return self.set_relays(member.name, value, setup, route.hub);
                }
                _ => Wish::Value(value),
            };
            self.command((member.name, entity), wish, setup, route, random);
        }
    }

    /// Sets an output to the first of its values.
    pub(super) fn set(
        &mut self,
        device: &'static str,
        &(entity, values): &Output,
        setup: &Setup,
        hub: &Hub,
    ) {
        let route = Route { hub, broker: None, may_be_lost: false };
        self.command(
            (device, entity),
            Wish::Value(values[0]),
            setup,
            &route,
            &mut Rng::with_seed(0),
        );
    }

    fn command(
        &mut self,
        output: Point,
        wish: Wish,
        setup: &Setup,
        route: &Route<'_>,
        random: &mut Rng,
    ) {
        let id = self.next_id();
        let payload: Value = match wish {
            Wish::Value(value) | Wish::Among(value) => json!({ "value": value, "id": id }),
            Wish::OnFor(time) => {
                json!({ "value": "ON", "for": format!("{}ms", time.as_millis()), "id": id })
            }
            Wish::Toggle => json!({ "value": "toggle", "id": id }),
            Wish::Nonsense => Value::Null,
        };
        let path = setup.path(output).unwrap();
        let broker = route.broker.filter(|_| wish != Wish::Nonsense);
        if let Some(broker) = broker {
            broker.publish(&format!("{ID}/{path}/set"), &payload.to_string());
        } else {
            let text = payload.to_string();
            let bytes = if wish == Wish::Nonsense {
                random.choice(BAD_PAYLOADS).unwrap()
            } else {
                text.as_bytes()
            };
            let (device, entity) = path.split_once('/').unwrap();
            let mut request = Request::set_from_payload(device, entity, bytes, Origin::Http);
            request.id = Some(id.into());
            route.hub.submit(request);
        }
        let (device, entity) = output;
        let may_be_lost = broker.is_some() && route.may_be_lost;
        self.asks.push(Ask { id, at: Instant::now(), device, entity, wish, may_be_lost });
    }

    fn set_relays(&mut self, device: &'static str, value: &'static str, setup: &Setup, hub: &Hub) {
        let id = self.next_id();
        let payload = json!({ "relay_3": value, "relay_4": value, "id": id }).to_string();
        let name = setup.device_name(device).unwrap();
        hub.submit(Request::call_from_payload(
            name,
            "set_relays",
            payload.as_bytes(),
            Origin::Http,
        ));
        for entity in ["relay_3", "relay_4"] {
            let wish = Wish::Among(value);
            self.asks.push(Ask {
                id,
                at: Instant::now(),
                device,
                entity,
                wish,
                may_be_lost: false,
            });
        }
    }

    fn next_id(&self) -> u64 {
        self.asks.last().map_or(0, |last| last.id + 1)
    }
}
