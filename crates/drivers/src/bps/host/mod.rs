//! `bps`: we are the host of up to 14 modules.

mod actions;
mod describe;
mod discovery;
mod firmware;
mod identity;
mod line;
mod module;
mod poll;
mod record;
mod relocate;
mod serve;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_codec_bps::{LAST_ADDRESS, TypeCodes};
use bus2mqtt_model::Name;
use bus2mqtt_settings::ConfigError;

use super::settings::{Inherited, LineKeys, Role, Settings};
use super::signal::Declared;
use crate::Outline;
use crate::context::Context;
use crate::place::{Place, at_address, fixed_point, fixed_switch};
use crate::protocol::{Plan, Setup, line_share};

const ROLE: Role = Role {
    has_table: true,
    own_entities: &[describe::NETWORK_STATE, describe::HEARTBEAT, describe::PAIRING],
};

struct HostPlan {
    bus: Name,
    is_networked: bool,
    baud: u32,
    timeout: Duration,
    /// For modules that are found.
    codes: TypeCodes,
    poll: Duration,
    configured: Vec<Settings>,
}

pub(super) fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let Setup { bus, bus_table, port, poll, devices, .. } = setup;
    let configured = devices.iter_mut().map(|device| Settings::read(device, bus_table, &ROLE));
    let configured: Vec<_> = configured.collect::<Result<_, _>>()?;
    let line: LineKeys = bus_table.take()?;
    Ok(Box::new(HostPlan {
        bus: bus.clone(),
        is_networked: !matches!(port, Port::Serial(_)),
        baud: line.baud(),
        timeout: line.timeout(),
        codes: bus_table.take::<Inherited>()?.codes(),
        poll,
        configured,
    }))
}

impl HostPlan {
    fn discovers(&self) -> bool {
        self.configured.is_empty()
    }

    /// The settings of a module that is found at this address.
    fn found(&self, address: u8) -> Settings {
        let name = format!("{}_{address}", self.bus).into();
        Settings { name, address, codes: self.codes, poll: self.poll, signals: Vec::new() }
    }

    /// Every module that it has or could find.
    fn possible(&self) -> impl Iterator<Item = Cow<'_, Settings>> {
        let free_addresses = (1..=LAST_ADDRESS).filter(|_| self.discovers());
        let findable = free_addresses.map(|address| Cow::Owned(self.found(address)));
        self.configured.iter().map(Cow::Borrowed).chain(findable)
    }

    fn settings_of(&self, device: &str) -> Option<Cow<'_, Settings>> {
        self.possible().find(|settings| settings.name == device)
    }
}

impl Plan for HostPlan {
    fn outline(&self, device: &str) -> Option<Outline> {
        let settings = self.settings_of(device)?;
        let specs = settings.signals.iter().filter_map(Declared::spec);
        let signals = specs.map(|spec| describe::signal_entity(&spec));
        Some(Outline::open(signals.chain(describe::network_entities()).collect()))
    }

    fn device_place(&self, device: &str) -> Option<String> {
        Some(at_address(self.settings_of(device)?.address))
    }

    fn point_of(&self, device: &str, entity: &str) -> Option<String> {
        let signal = self.settings_of(device)?.point_of(entity);
        signal.or_else(|| fixed_point(&describe::network_entities(), entity))
    }

    fn switch_at(&self, place: &Place) -> Option<(Name, Name)> {
        let address = place.address()?;
        let settings = self.possible().find(|settings| settings.address == address)?;
        let signal = settings.switch_at(&place.point, &ROLE);
        let switch =
            signal.or_else(|| fixed_switch(&describe::network_entities(), &place.point))?;
        Some((settings.name.clone(), switch))
    }

    fn document_owner(&self) -> Option<&Name> {
        Some(&self.bus)
    }

    fn demand(&self, line: &LineSettings) -> f64 {
        self.configured.iter().map(|module| line_share(line, 8, 9, module.poll)).sum()
    }

    fn start(self: Arc<Self>, context: &Context) {
        line::Line::start(self, context);
    }
}
