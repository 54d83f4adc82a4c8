//! The gateway's own device: the health of each bus, and the state of each interlock.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_drivers::BusPlan;
use bus2mqtt_model::{
    Category, Description, DeviceHandle, Entity, GATEWAY, Hub, Name, Trend, Value,
};

use crate::rules::{RuleSet, Rules, dismiss_action};

/// The wait before the first update. By then each port has opened, or has failed to.
const FIRST_UPDATE_DELAY: Duration = Duration::from_secs(1);
const UPDATE_INTERVAL: Duration = Duration::from_secs(15);

/// Adds the gateway's own device to the hub. `None` if another device has its name.
pub(crate) fn add_gateway(hub: &Hub) -> Option<DeviceHandle> {
    let gateway = hub.add_device(GATEWAY.into(), None, "bus2mqtt", Default::default())?;
    gateway.set_online();
    Some(gateway)
}

/// The entities of the gateway's own device: one for each interlock, and four for each bus.
pub(crate) fn entities<'a>(buses: impl Iterator<Item = &'a Name>, rules: &RuleSet) -> Vec<Entity> {
    let mut entities = Vec::new();
    for rule in &rules.interlocks {
        entities.push(Entity::binary(rule.key()).name(rule.title()).class("problem"));
    }
    for bus in buses {
        let health = [
            Entity::binary(format!("{bus}_port")).class("connectivity"),
            Entity::sensor(format!("{bus}_load")).unit("%").precision(0),
            Entity::sensor(format!("{bus}_timeouts")).trend(Trend::TotalIncreasing),
            Entity::sensor(format!("{bus}_bad_frames")).trend(Trend::TotalIncreasing),
        ];
        entities.extend(health.map(|entity| entity.category(Category::Diagnostic)));
    }
    entities
}

/// Gives the gateway's own device the description that suits these buses and rules.
pub(crate) fn describe(gateway: &DeviceHandle, buses: &[BusPlan], rules: &RuleSet) {
    let entities = entities(buses.iter().map(BusPlan::name), rules);
    let mut description = Description::new(entities, [dismiss_action()])
        .product("bus2mqtt", "Serial to MQTT gateway")
        .alarms(&["interlock", "interlock_cleared", "interlock_removed"]);
    description.firmware = Some(env!("CARGO_PKG_VERSION").to_owned());
    gateway.describe(description);
}

/// Copies each bus's status to its entities at intervals. Never returns.
///
/// It has the rules check the clock as well, so that they need no wake-up of their own for that.
pub(crate) async fn keep_updating(gateway: DeviceHandle, rules: Arc<Rules>) {
    tokio::time::sleep(FIRST_UPDATE_DELAY).await;
    loop {
        for bus in gateway.hub().buses() {
            let name = bus.name();
            let status = bus.status();
            gateway.set(&format!("{name}_port"), status.open);
            gateway.set(&format!("{name}_load"), Value::rounded(status.load * 100.0, 0));
            gateway.set(&format!("{name}_timeouts"), status.timeouts);
            gateway.set(&format!("{name}_bad_frames"), status.bad_frames);
        }
        rules.check_clock();
        tokio::time::sleep(UPDATE_INTERVAL).await;
    }
}
