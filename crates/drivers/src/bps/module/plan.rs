//! Reads the configuration of a `bps-module` bus, and starts its task.

use std::sync::Arc;

use bus2mqtt_codec_bps::Codec;
use bus2mqtt_model::Name;
use bus2mqtt_settings::ConfigError;
use futures_util::future::join3;

use super::device::Appliance;
use super::{answers, poll};
use crate::Outline;
use crate::bps::settings::{BusSettings, DeviceSettings, Role};
use crate::context::Context;
use crate::place::ONLY_DEVICE;
use crate::polled::OFFLINE_POLL_PERIOD;
use crate::protocol::{Plan, Setup};

const ROLE: Role = Role { has_table: false, fixed_entities: &[] };

struct ModulePlan {
    /// Its `poll` is how long the appliance may be silent before it is probed.
    appliance: DeviceSettings,
    bus: BusSettings,
}

pub(in crate::bps) fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let Setup { bus_table, port, devices: [device], .. } = setup else {
        return Err(setup.bus_table.location().error("a bps-module bus can have only one device"));
    };
    let mut appliance = DeviceSettings::take(device, bus_table, &ROLE)?;
    if !device.table.has("poll") && !bus_table.has("poll") {
        appliance.poll = OFFLINE_POLL_PERIOD;
    }
    Ok(Box::new(ModulePlan { appliance, bus: BusSettings::take(bus_table, port)? }))
}

impl Plan for ModulePlan {
    fn outline(&self, device: &str) -> Option<Outline> {
        let entities = self.appliance.typed_signals().map(|signal| signal.entity());
        (self.appliance.name == device).then(|| Outline::open(entities.collect()))
    }

    /// The `address` is our own, so it does not identify the appliance.
    fn device_place(&self, device: &str) -> Option<String> {
        (self.appliance.name == device).then(|| ONLY_DEVICE.to_owned())
    }

    fn point_of(&self, _device: &str, entity: &str) -> Option<String> {
        self.appliance.point_of(entity)
    }

    fn switch_at(&self, device_place: &str, point: &str) -> Option<(Name, Name)> {
        let switch = self.appliance.switch_at(point, &ROLE)?;
        (device_place == ONLY_DEVICE).then(|| (self.appliance.name.clone(), switch))
    }

    fn document_owner(&self) -> Option<&Name> {
        Some(&self.appliance.name)
    }

    fn start(self: Arc<Self>, context: &Context) {
        let Some(appliance) = Appliance::add(self.appliance.clone(), self.bus, context) else {
            return;
        };
        appliance.handle.serve(appliance.clone());
        context.bus.protect_payloads(Codec::may_nest);
        let listener = context.bus.listen(Codec);
        context.spawn(async move {
            let answering = answers::run(&appliance, listener);
            join3(answering, poll::run(appliance.clone()), poll::keep_fresh(&appliance)).await;
        });
    }
}
