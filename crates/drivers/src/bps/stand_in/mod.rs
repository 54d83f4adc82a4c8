//! `bps-module`: we stand in for the network module of an appliance.

mod answers;
mod appliance;
mod memory;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::Port;
use bus2mqtt_model::Name;
use bus2mqtt_settings::ConfigError;

use super::settings::{LineKeys, Role, Settings};
use super::signal::Declared;
use crate::Outline;
use crate::context::Context;
use crate::pace::PROBE_PERIOD;
use crate::place::{ONLY_DEVICE, Place};
use crate::protocol::{Plan, Setup};

const ROLE: Role = Role { has_table: false, own_entities: &[] };
const REFRESH_AFTER: Duration = Duration::from_secs(15);

struct StandInPlan {
    /// Its `poll` is how long the appliance may be silent before it is probed.
    settings: Settings,
    timeout: Duration,
    baud: u32,
    is_networked: bool,
}

pub(super) fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let Setup { bus_table, port, devices: [device], .. } = setup else {
        return Err(setup.bus_table.location().error("bps-module has one device to a line"));
    };
    let mut settings = Settings::read(device, bus_table, &ROLE)?;
    if !device.table.has("poll") && !bus_table.has("poll") {
        settings.poll = PROBE_PERIOD;
    }
    let line: LineKeys = bus_table.take()?;
    let is_networked = !matches!(port, Port::Serial(_));
    Ok(Box::new(StandInPlan { settings, timeout: line.timeout(), baud: line.baud(), is_networked }))
}

impl StandInPlan {
    /// How long a signal may go unheard before it is asked for.
    fn refresh_period(&self) -> Duration {
        REFRESH_AFTER.max(self.settings.poll)
    }
}

impl Plan for StandInPlan {
    fn outline(&self, device: &str) -> Option<Outline> {
        let signals = self.settings.signals.iter().filter_map(Declared::spec);
        (self.settings.name == device)
            .then(|| Outline::open(signals.map(|spec| spec.entity()).collect()))
    }

    /// The `address` is our own, and does not choose the appliance.
    fn device_place(&self, device: &str) -> Option<String> {
        (self.settings.name == device).then(|| ONLY_DEVICE.to_owned())
    }

    fn point_of(&self, _device: &str, entity: &str) -> Option<String> {
        self.settings.point_of(entity)
    }

    fn switch_at(&self, place: &Place) -> Option<(Name, Name)> {
        let switch = self.settings.switch_at(&place.point, &ROLE)?;
        (place.device == ONLY_DEVICE).then(|| (self.settings.name.clone(), switch))
    }

    fn document_owner(&self) -> Option<&Name> {
        Some(&self.settings.name)
    }

    fn start(self: Arc<Self>, context: &Context) {
        appliance::Appliance::start(self, context);
    }
}
