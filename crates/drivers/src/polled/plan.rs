//! The [`Plan`] of a protocol whose devices are all in the configuration.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_model::{Description, Entity, Name, Timing};
use bus2mqtt_settings::{ConfigError, ConfigTable};

use super::device::PolledDevice;
use crate::context::Context;
use crate::place::{ONLY_DEVICE, at_address, fixed_point, fixed_switch};
use crate::protocol::{DeviceSetup, Outline, Plan, Setup, pause_share};

/// One device's own settings. Most drivers need only `describe` and `start`.
pub(crate) trait DeviceKind: Send + Sync + 'static {
    /// Whether the driver stores state for the device. Only for one that is alone on its line.
    const STORES_STATE: bool = false;

    /// The device's entities and actions, as far as they are known before it has answered.
    fn describe(&self) -> Description;

    /// Takes the device's commands, and starts polling it.
    fn start(&self, device: PolledDevice, context: &Context);

    /// Every entity that the device may turn out to have, which the configuration may name.
    fn possible_entities(&self) -> Vec<Entity> {
        self.describe().entities
    }

    /// How often the device is polled, given its key `poll`.
    fn poll_period(&self, poll: Duration) -> Duration {
        poll
    }

    /// How often an entity is read, so that its value is blanked when it is overdue. `None` for one
    /// that is never read.
    fn period_of(&self, _entity: &Entity, poll: Duration) -> Option<Duration> {
        Some(poll)
    }

    /// The share of the line's time that the polls need, for the warning about a full line.
    fn line_share(&self, _line: &LineSettings, _poll: Duration) -> f64 {
        0.0
    }

    /// How often each request of its polls is made. Each is followed by the device's `pause`.
    fn request_periods(&self, poll: Duration) -> Vec<Duration> {
        vec![poll]
    }

    /// See [`Plan::point_of`]. Needed only where users name the entities.
    fn point_of(&self, entity: &str) -> Option<String> {
        fixed_point(&self.possible_entities(), entity)
    }

    /// The switch at a [`Place::point`](crate::Place::point). Needed only where users name the
    /// entities.
    fn switch_at(&self, point: &str) -> Option<Name> {
        fixed_switch(&self.possible_entities(), point)
    }
}

/// The devices of one protocol on one bus.
pub(crate) struct PolledPlan<K> {
    devices: Vec<Configured<K>>,
    /// See [`Plan::fingerprint`].
    pub(crate) fingerprint: u64,
}

struct Configured<K> {
    name: Name,
    /// `None` in a protocol that has no addresses.
    address: Option<u8>,
    poll: Duration,
    timing: Timing,
    kind: Arc<K>,
}

/// The plan of a protocol that has no addresses and no keys of its own.
pub(crate) fn one_device_per_line<K: DeviceKind + Default>(
    setup: Setup<'_>,
) -> Result<Box<dyn Plan>, ConfigError> {
    let plan = PolledPlan::new(setup, |device, _| match device.address {
        Some(_) => Err(device.table.error("address", "this kind of device has none; remove it")),
        None => Ok(K::default()),
    })?;
    Ok(Box::new(plan))
}

impl<K: DeviceKind> PolledPlan<K> {
    /// `take_settings` takes a device's own keys, from its table and from the bus's.
    pub(crate) fn new(
        setup: Setup<'_>,
        mut take_settings: impl FnMut(&mut DeviceSetup, &mut ConfigTable) -> Result<K, ConfigError>,
    ) -> Result<Self, ConfigError> {
        let mut devices = Vec::with_capacity(setup.devices.len());
        for device in setup.devices {
            let kind = Arc::new(take_settings(device, setup.bus_table)?);
            let name = device.name.clone();
            let timing = device.timing.resolve();
            devices.push(Configured {
                name,
                address: device.address,
                poll: device.poll,
                timing,
                kind,
            });
        }
        Ok(Self { devices, fingerprint: 0 })
    }

    fn device(&self, name: &str) -> Option<&Configured<K>> {
        self.devices.iter().find(|device| device.name == name)
    }
}

impl<K: DeviceKind> Configured<K> {
    fn place(&self) -> String {
        self.address.map_or_else(|| ONLY_DEVICE.to_owned(), at_address)
    }

    fn start(&self, context: &Context) {
        let Some(handle) = context.add_device(&self.name) else { return };
        let mut description = self.kind.describe();
        description.address = self.address;
        handle.describe(description);
        handle.set_timing(self.timing);

        let kind = self.kind.clone();
        let poll = self.poll;
        // No value is overdue before there was time for all the reads, each with its pause.
        let round = self.timing.pause * kind.request_periods(poll).len() as u32;
        let period_of = move |entity: &Entity| Some(kind.period_of(entity, poll)?.max(round));
        let freshness = context.expiry.watch(&handle, period_of);
        let link = context.bus.link(context.framing, self.address.unwrap_or_default());
        let link = link.recording_silence_in(&handle);
        link.set_timing(self.timing);
        let period = self.kind.poll_period(poll);
        self.kind.start(PolledDevice { handle, link, freshness, period }, context);
    }
}

impl<K: DeviceKind> Plan for PolledPlan<K> {
    fn outline(&self, device: &str) -> Option<Outline> {
        Some(Outline::closed(self.device(device)?.kind.possible_entities()))
    }

    fn device_place(&self, device: &str) -> Option<String> {
        Some(self.device(device)?.place())
    }

    fn point_of(&self, device: &str, entity: &str) -> Option<String> {
        self.device(device)?.kind.point_of(entity)
    }

    fn switch_at(&self, device_place: &str, point: &str) -> Option<(Name, Name)> {
        let device = self.devices.iter().find(|device| device.place() == device_place)?;
        let switch = device.kind.switch_at(point)?;
        Some((device.name.clone(), switch))
    }

    fn document_owner(&self) -> Option<&Name> {
        let device = self.devices.first()?;
        K::STORES_STATE.then_some(&device.name)
    }

    fn demand(&self, line: &LineSettings) -> f64 {
        self.devices.iter().map(|device| device.kind.line_share(line, device.poll)).sum()
    }

    fn paused_devices(&self, line: &LineSettings) -> Vec<(Name, f64)> {
        let mut shares = Vec::new();
        for Configured { name, poll, timing, kind, .. } in &self.devices {
            if !timing.pause.is_zero() {
                let pauses = pause_share(timing.pause, &kind.request_periods(*poll));
                shares.push((name.clone(), kind.line_share(line, *poll) + pauses));
            }
        }
        shares
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    fn start(self: Arc<Self>, context: &Context) {
        for device in &self.devices {
            device.start(context);
        }
    }
}
