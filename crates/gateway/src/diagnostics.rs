//! The gateway's own device: the health of each bus, and the state of each interlock.

use std::time::Duration;

use bus2mqtt_drivers::BusPlan;
use bus2mqtt_model::{
    Category, Description, DeviceHandle, Entity, GATEWAY, Hub, Name, Trend, Value,
};

use crate::Config;
use crate::rules::{RuleSet, dismiss_action};

/// Ports are open, or known not to be, by then.
const FIRST_AFTER: Duration = Duration::from_secs(1);
const REFRESH_EVERY: Duration = Duration::from_secs(15);

pub(crate) fn add_gateway(hub: &Hub) -> Option<DeviceHandle> {
    hub.add_device(GATEWAY.into(), None, "bus2mqtt", Default::default())
        .inspect(DeviceHandle::set_online)
}

pub(crate) fn entities<'a>(buses: impl Iterator<Item = &'a Name>, rules: &RuleSet) -> Vec<Entity> {
    let interlocks = rules.interlocks.iter();
    let interlocks =
        interlocks.map(|rule| Entity::binary(rule.key()).name(rule.title()).class("problem"));
    let health = buses.flat_map(|bus| {
        let count =
            |what: &str| Entity::sensor(format!("{bus}_{what}")).trend(Trend::TotalIncreasing);
        let load = Entity::sensor(format!("{bus}_load")).unit("%").precision(0);
        [
            Entity::binary(format!("{bus}_port")).class("connectivity"),
            load,
            count("timeouts"),
            count("bad_frames"),
        ]
    });
    interlocks.chain(health.map(|entity| entity.category(Category::Diagnostic))).collect()
}

pub(crate) fn describe(gateway: &DeviceHandle, config: &Config) {
    let entities = entities(config.buses.iter().map(BusPlan::name), &config.rules);
    let mut description = Description::new(entities, [dismiss_action()])
        .product("bus2mqtt", "Serial to MQTT gateway");
    description.firmware = Some(env!("CARGO_PKG_VERSION").to_owned());
    gateway.describe(description);
}

/// Never returns.
pub(crate) async fn keep_fresh(gateway: DeviceHandle) {
    tokio::time::sleep(FIRST_AFTER).await;
    loop {
        for bus in gateway.hub().buses() {
            let (name, status) = (bus.name(), bus.status());
            gateway.set(&format!("{name}_port"), status.open);
            gateway.set(&format!("{name}_load"), Value::rounded(status.load * 100.0, 0));
            gateway.set(&format!("{name}_timeouts"), status.timeouts);
            gateway.set(&format!("{name}_bad_frames"), status.bad_frames);
        }
        tokio::time::sleep(REFRESH_EVERY).await;
    }
}
