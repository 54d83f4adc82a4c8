//! What a detector exposes.

use bus2mqtt_codec_bh4p::{Gas, Info, Parameters, Status};
use bus2mqtt_model::{Action, ArgumentKind, Category, Description, Entity, Kind, Range};

use super::MAX_CHANNELS;
use super::records::MAX_PAGE;

/// Readings are published with this many decimals.
pub(super) const DECIMALS: u8 = 3;
const USUAL_MODEL: &str = "BH-4P";

/// The keys of one channel's entities.
pub(super) struct ChannelKeys {
    pub(super) value: String,
    pub(super) status: String,
    pub(super) alarm: String,
    pub(super) low_limit: String,
    pub(super) high_limit: String,
}

impl ChannelKeys {
    /// For a channel as it is numbered on the wire.
    pub(super) fn of(channel: u8) -> Self {
        let [value, status, alarm, low_limit, high_limit] =
            ["", "_status", "_alarm", "_low_limit", "_high_limit"]
                .map(|suffix| format!("channel_{}{suffix}", channel + 1));
        Self { value, status, alarm, low_limit, high_limit }
    }
}

/// Every entity that a detector may turn out to have.
pub(super) fn every_entity() -> Vec<Entity> {
    (0..MAX_CHANNELS).flat_map(bare_channel).chain(own_entities()).collect()
}

pub(super) fn description(info: Option<&Info>, enabled: &[Parameters]) -> Description {
    let entities = enabled.iter().flat_map(|parameters| {
        let has_twin = enabled.iter().filter(|other| other.gas == parameters.gas).count() > 1;
        channel(parameters, has_twin)
    });
    let model = info.map_or_else(|| USUAL_MODEL.to_owned(), model_of);
    let mut description = Description::new(entities.chain(own_entities()).collect(), actions())
        .product("Bosean", model);
    description.firmware = info.map(|info| format!("{}.0", info.version));
    description
}

pub(super) fn model_of(info: &Info) -> String {
    let printable = info.model.replace(char::is_control, "");
    match printable.trim() {
        "" => USUAL_MODEL.to_owned(),
        model => model.to_owned(),
    }
}

fn own_entities() -> [Entity; 2] {
    [Entity::binary("alarm").class("gas"), Entity::switch("mute")]
}

fn bare_channel(channel: u8) -> [Entity; 5] {
    let keys = ChannelKeys::of(channel);
    let limit = |key| Entity::new(key, Kind::Number(Range::ANY)).category(Category::Diagnostic);
    [
        Entity::sensor(keys.value),
        Entity::choice(keys.status, Status::ALL.map(Status::name)),
        Entity::binary(keys.alarm),
        limit(keys.low_limit),
        limit(keys.high_limit),
    ]
}

fn channel(parameters: &Parameters, has_twin: bool) -> [Entity; 5] {
    let Parameters { channel, gas, unit, decimals, .. } = *parameters;
    let mut name = gas.to_string().replace('_', " ");
    name[..1].make_ascii_uppercase();
    name.extend(gas.formula().map(|formula| format!(" ({formula})")));
    name.extend(has_twin.then(|| format!(" {}", channel + 1)));
    let amount = |mut entity: Entity| {
        entity.unit = unit.symbol().map(Into::into);
        entity.precision(decimals.min(DECIMALS.into()) as u8)
    };
    let [mut value, status, alarm, low_limit, high_limit] = bare_channel(channel);
    // Of Home Assistant's classes for these gases, only this one is sure to take the unit.
    if gas == Gas::CARBON_MONOXIDE && unit.symbol() == Some("ppm") {
        value = value.class("carbon_monoxide");
    }
    // The class `gas` reads "detected", which is wrong for too little oxygen.
    let alarm = alarm.class(if gas == Gas::OXYGEN { "safety" } else { "gas" });
    [
        amount(value).name(name.clone()),
        status.name(format!("{name} status")),
        alarm.name(format!("{name} alarm")),
        amount(low_limit).name(format!("{name} low limit")),
        amount(high_limit).name(format!("{name} high limit")),
    ]
}

fn actions() -> [Action; 2] {
    let of_channel = |action: Action| {
        let numbers = ArgumentKind::Integer(1..=MAX_CHANNELS.into());
        action.optional("channel", numbers, "the channel, from 1; by default every enabled one")
    };
    let (starts, counts) = (0..=u32::MAX.into(), 1..=MAX_PAGE.into());
    [
        of_channel(Action::new("records", "Downloads a page of the detector's record log."))
            .optional("start", ArgumentKind::Integer(starts), "how many records to skip")
            .optional("count", ArgumentKind::Integer(counts), "the most records to return"),
        of_channel(Action::new("clear_records", "Erases the detector's record log.")).maintenance(),
    ]
}
