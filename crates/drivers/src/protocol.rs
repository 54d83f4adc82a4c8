//! What a protocol tells the rest of the gateway.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Envelope, LineSettings, Port, RequestParser};
use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed};
use bus2mqtt_model::{Appearance, Entity, Name, Overrides};
use bus2mqtt_settings::{ConfigError, ConfigTable, suggest};
use schemars::{Schema, SchemaGenerator};

use crate::PROTOCOLS;
use crate::config::DeviceThermostats;
use crate::config::TimingSetup;
use crate::context::Context;
use crate::scan::Probe;

/// A protocol's entry in [`PROTOCOLS`].
pub struct Protocol {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    /// The default baud rate; `None` for a protocol that only runs over TCP.
    pub(crate) baud: Option<u32>,
    /// The silence that it needs between frames, if more than 3.5 characters.
    pub(crate) min_gap: Duration,
    /// Whether both ends may talk at once.
    pub(crate) full_duplex: bool,
    /// Recognises the requests of another master, in a protocol whose lines may have one.
    pub(crate) foreign_requests: Option<RequestParser>,
    /// The header with a transaction id in which its frames travel, if there is one.
    pub(crate) envelope: Option<Envelope>,
    pub(crate) sharing: Sharing,
    /// The kind of its frames, such as `modbus` for BHM too. Devices on one line that have the same
    /// framing need different addresses.
    pub(crate) framing: &'static str,
    pub(crate) default_address: Option<u8>,
    /// The first byte of its own frames, which no device of another protocol with the same framing
    /// may have as its address.
    pub(crate) reserved_address: Option<u8>,
    /// Those of `pause` and `settle` that it has no use for, each with the reason.
    pub(crate) meaningless_keys: &'static [(&'static str, &'static str)],
    /// Whether `[device]` may be left out. The bus then has one device, with the bus's name.
    pub(crate) implies_device: bool,
    pub(crate) plan: PlanFn,
    /// Takes the place of `plan` on a bus with `listen_only`, if the protocol can do that.
    pub(crate) listen_plan: Option<PlanFn>,
    /// Describes the protocol's own keys, for `bus2mqtt schema`.
    pub(crate) schema: fn(&mut SchemaGenerator) -> Keys,
    /// Puts its frames into words, for `decode`, `monitor` and the dashboard.
    pub(crate) explainer: fn() -> Box<dyn Explain>,
    /// How `scan` finds its devices.
    pub(crate) probe: &'static Probe,
}

/// Takes a protocol's own keys. It opens nothing and starts nothing.
pub(crate) type PlanFn = fn(Setup<'_>) -> Result<Box<dyn Plan>, ConfigError>;

/// Who else may be on a protocol's line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sharing {
    /// Nobody: one device to a line.
    Alone,
    /// Devices of the same protocol.
    OwnKind,
    /// Devices of any protocol that says so too.
    Mixed,
}

/// The JSON schemas of a protocol's own keys.
#[derive(Default)]
pub(crate) struct Keys {
    /// Those that go on a device, or on the bus for all its devices.
    pub(crate) inherited: Option<Schema>,
    /// Those that only go on a device.
    pub(crate) device: Option<Schema>,
    /// Those that only go on the bus.
    pub(crate) bus: Option<Schema>,
}

impl Protocol {
    /// A serial protocol with one device to a line and no keys of its own. Others set the fields
    /// that differ: `Protocol { summary: "…", ..Protocol::new(…) }`.
    pub(crate) const fn new(name: &'static str, plan: PlanFn, probe: &'static Probe) -> Self {
        Self {
            name,
            summary: name,
            baud: Some(9600),
            min_gap: Duration::ZERO,
            full_duplex: false,
            foreign_requests: None,
            envelope: None,
            sharing: Sharing::Alone,
            framing: name,
            default_address: None,
            reserved_address: None,
            meaningless_keys: &[],
            implies_device: true,
            plan,
            listen_plan: None,
            schema: |_| Keys::default(),
            explainer: || Box::new(Explainers(Vec::new())),
            probe,
        }
    }

    /// The protocol with this name, in upper or lower case. The error suggests a similar name.
    pub fn find(name: &str) -> Result<&'static Self, String> {
        let plain = name.trim().to_ascii_lowercase().replace('_', "-");
        let found = PROTOCOLS.iter().find(|protocol| protocol.name == plain);
        let known = PROTOCOLS.iter().map(|protocol| protocol.name);
        found.copied().ok_or_else(|| format!("{name:?} is no protocol; {}", suggest(name, known)))
    }

    /// Its name in a configuration.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The devices that speak it.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// Whether a bus of it with no `[device]` table has one device all the same.
    #[doc(hidden)]
    pub fn implies_device(&self) -> bool {
        self.implies_device
    }

    /// Its default line settings.
    pub fn line(&self) -> LineSettings {
        let mut line = LineSettings::new(self.baud);
        line.min_gap = self.min_gap;
        line.full_duplex = self.full_duplex;
        line
    }

    /// Something that puts its frames into words.
    pub fn explainer(&self) -> Box<dyn Explain> {
        (self.explainer)()
    }

    /// The same for a line that mixes protocols. The first that knows a frame explains it.
    pub fn explainer_of<'a>(protocols: impl IntoIterator<Item = &'a &'a Self>) -> Box<dyn Explain> {
        Box::new(Explainers(protocols.into_iter().map(|protocol| protocol.explainer()).collect()))
    }
}

/// The explainers of every protocol on a line.
struct Explainers(Vec<Box<dyn Explain>>);

impl Explain for Explainers {
    fn may_be_secret(&self, noise: &[u8]) -> bool {
        self.0.iter().any(|explainer| explainer.may_be_secret(noise))
    }

    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        let mut best = Parsed::Invalid(Fault::Start);
        for explainer in &mut self.0 {
            best = best.or_else(|| explainer.explain(bytes, direction));
        }
        best
    }
}

/// One protocol's part of one bus, as configured. Keys that it leaves untaken are refused.
pub(crate) struct Setup<'a> {
    pub(crate) bus: &'a Name,
    pub(crate) bus_table: &'a mut ConfigTable,
    pub(crate) port: &'a Port,
    /// The bus's `poll`, for devices that have no table.
    pub(crate) poll: Duration,
    /// The bus's `pause`, `timeout` and `settle`, for the same.
    pub(crate) timing: TimingSetup,
    /// This protocol's devices.
    pub(crate) devices: &'a mut [DeviceSetup],
    /// Every configured device of the line, whatever its protocol.
    pub(crate) neighbours: &'a [Neighbour],
}

/// A configured device, with the keys that every protocol has already taken.
pub(crate) struct DeviceSetup {
    pub(crate) name: Name,
    pub(crate) table: ConfigTable,
    /// As configured, or the protocol's default. The protocol checks its range.
    pub(crate) address: Option<u8>,
    pub(crate) poll: Duration,
    pub(crate) timing: TimingSetup,
    pub(crate) overrides: Arc<Overrides>,
    /// How the user wants it shown. No driver may depend on this: it changes while the bus runs.
    pub(crate) appearance: Appearance,
    pub(crate) thermostats: DeviceThermostats,
}

/// A configured device on the same line.
pub(crate) struct Neighbour {
    pub(crate) name: Name,
    pub(crate) protocol: &'static Protocol,
    pub(crate) address: Option<u8>,
}

/// One protocol's part of one bus, checked and ready to start.
pub(crate) trait Plan: Send + Sync {
    /// The devices that it always adds, besides the configured ones.
    fn extra_devices(&self) -> Vec<Name> {
        Vec::new()
    }

    /// The entities of the device with this name, whether it is configured, extra or could be
    /// discovered. `None` if the plan can have no such device.
    fn outline(&self, device: &str) -> Option<Outline>;

    /// The [`Place::device`](crate::Place::device) of any device that has an outline.
    fn device_place(&self, device: &str) -> Option<String>;

    /// The [`Place::point`](crate::Place::point) of an entity that the device has or may turn out
    /// to have.
    fn point_of(&self, device: &str, entity: &str) -> Option<String>;

    /// The device and the entity that switch the output at a place of this protocol.
    fn switch_at(&self, device_place: &str, point: &str) -> Option<(Name, Name)>;

    /// The bus or device for which it calls [`Context::stored`], if it stores anything.
    fn document_owner(&self) -> Option<&Name> {
        None
    }

    /// The share of the line's time that its polls need, where 1 is all of it.
    fn demand(&self, _line: &LineSettings) -> f64 {
        0.0
    }

    /// Each device that has a `pause`, with the share of the time that its polls and its pauses need.
    fn paused_devices(&self, _line: &LineSettings) -> Vec<(Name, f64)> {
        Vec::new()
    }

    /// A hash of the other files that it was made from, so that a reload notices their changes.
    fn fingerprint(&self) -> u64 {
        0
    }

    /// Spawns its tasks. It must add every configured or stored device to the hub before it returns,
    /// since a device that is missing then is removed from Home Assistant.
    fn start(self: Arc<Self>, context: &Context);
}

/// What is known of a device's entities before it is heard.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outline {
    /// Every entity that it has or may turn out to have.
    pub entities: Vec<Entity>,
    /// Whether it may turn out to have yet others.
    pub open: bool,
}

impl Outline {
    /// Stands for a unit that only the device can tell.
    pub(crate) const UNKNOWN_UNIT: &str = "?";

    pub(crate) fn closed(entities: Vec<Entity>) -> Self {
        Self { entities, open: false }
    }

    pub(crate) fn open(entities: Vec<Entity>) -> Self {
        Self { entities, open: true }
    }

    /// The entity with this key; `None` if only the device can tell; or why there is none.
    pub fn entity(&self, key: &str) -> Result<Option<&Entity>, String> {
        let found = self.entities.iter().find(|entity| entity.key == key);
        if found.is_some() || self.open {
            return Ok(found);
        }
        let known = self.entities.iter().map(|entity| entity.key.as_str());
        Err(format!("has no entity `{key}`; {}", suggest(key, known)))
    }
}

/// The share of a line's time that one exchange takes, if it is repeated every `period`. `request`
/// and `reply` are lengths in bytes.
pub(crate) fn line_share(
    line: &LineSettings,
    request: usize,
    reply: usize,
    period: Duration,
) -> f64 {
    (line.wire_time(request + reply) + line.gap() * 2).div_duration_f64(period)
}

/// The share of the time that a device pauses, if it gets one request in each of these periods.
pub(crate) fn pause_share(pause: Duration, request_periods: &[Duration]) -> f64 {
    request_periods.iter().map(|period| pause.div_duration_f64(*period)).sum()
}
