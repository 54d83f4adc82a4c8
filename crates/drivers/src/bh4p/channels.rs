//! What is known of a detector's channels, and what is published from it.

use std::sync::Arc;

use bus2mqtt_codec_bh4p::{Gas, Info, Live, Parameters, Status, Unit};
use bus2mqtt_model::{DeviceHandle, Value};
use serde_json::json;

use super::MAX_CHANNELS;
use super::alarms::Alarms;
use super::describe::{self, ChannelKeys, DECIMALS};

/// After so many polls in a row with no usable reply, a channel has no reading.
const LOST_AFTER_MISSES: u8 = 3;

pub(super) struct Channels {
    device: DeviceHandle,
    alarms: Arc<Alarms>,
    info: Option<Info>,
    slots: Vec<Slot>,
}

#[derive(Clone, Default)]
struct Slot {
    parameters: Option<Parameters>,
    /// `None` while there is no recent reply.
    status: Option<Status>,
    misses: u8,
    /// A live reply whose gas, unit or range is not that of the parameters, and yet is no damage.
    discordant: Option<Live>,
}

impl Slot {
    fn is_disabled(&self) -> bool {
        self.parameters.is_some_and(|parameters| !parameters.enabled)
    }
}

impl Channels {
    pub(super) fn new(device: DeviceHandle, alarms: Arc<Alarms>) -> Self {
        let channels = Self { device, alarms, info: None, slots: Vec::new() };
        channels.describe();
        channels
    }

    pub(super) fn info(&self) -> Option<&Info> {
        self.info.as_ref()
    }

    /// How many channels are followed, enabled or not.
    pub(super) fn count(&self) -> u8 {
        self.slots.len() as u8
    }

    pub(super) fn parameters(&self, channel: u8) -> Option<Parameters> {
        self.slots.get(usize::from(channel))?.parameters
    }

    pub(super) fn enabled(&self) -> Vec<Parameters> {
        self.slots.iter().filter_map(|slot| slot.parameters).filter(|it| it.enabled).collect()
    }

    /// Whether its last poll gave nothing.
    pub(super) fn is_failing(&self, channel: u8) -> bool {
        self.slots.get(usize::from(channel)).is_some_and(|slot| slot.misses > 0)
    }

    /// The channel whose replies give the state of `mute`. Each has the flag, and if they differed
    /// the state would flicker.
    pub(super) fn mute_channel(&self) -> Option<u8> {
        let enabled = self.enabled().into_iter().map(|parameters| parameters.channel);
        enabled.min_by_key(|channel| self.is_failing(*channel))
    }

    pub(super) fn take_info(&mut self, info: Info) {
        let excess = (info.channels > MAX_CHANNELS).then(|| {
            format!("it has {} channels; only the first {MAX_CHANNELS} are read", info.channels)
        });
        self.device.set_problem("channels", excess);
        for gone in info.channels..self.count() {
            let keys = ChannelKeys::of(gone);
            self.device.set_problem(&keys.value, None);
            self.device.set_problem(&keys.status, None);
        }
        self.slots.resize(info.channels.min(MAX_CHANNELS).into(), Slot::default());
        self.info = Some(info);
    }

    /// Takes the parameters of some channels, and describes the detector once for all of them.
    pub(super) fn take_parameters(&mut self, all: &[Parameters]) {
        for new in all {
            let Some(slot) = self.slots.get_mut(usize::from(new.channel)) else { continue };
            let keys = ChannelKeys::of(new.channel);
            let old = slot.parameters.replace(*new);
            if !new.enabled {
                self.device.set_problem(&keys.status, None);
                *slot = Slot { parameters: Some(*new), ..Slot::default() };
                self.device.set_problem(&keys.value, None);
            } else if old.is_some_and(|old| !measures_alike(&old, new.gas, new.unit)) {
                // The old number must not show under the new gas or unit.
                self.device.set(&keys.value, Value::None);
            }
        }
        self.describe();
        for parameters in all {
            let keys = ChannelKeys::of(parameters.channel);
            self.device.set(&keys.low_limit, amount(parameters.low_limit));
            self.device.set(&keys.high_limit, amount(parameters.high_limit));
        }
    }

    /// Whether a reply can be from its channel, as that is known to be set up.
    pub(super) fn fits(&self, live: &Live) -> bool {
        let Some(slot) = self.slots.get(usize::from(live.channel)) else { return false };
        let is_usual = slot.discordant.is_some_and(|usual| are_alike(&usual, live));
        live.status.is_some()
            && slot.parameters.is_some_and(|it| it.enabled && (is_usual || is_as_set_up(&it, live)))
    }

    /// Takes two replies in a row, and parameters that were read after them. If the replies agree in
    /// contradicting those, that is the detector's way, and must not silence its alarms.
    pub(super) fn tolerate(&mut self, first: &Live, second: &Live) {
        let Some(slot) = self.slots.get_mut(usize::from(second.channel)) else { return };
        let differs = slot.parameters.is_some_and(|it| it.enabled && !is_as_set_up(&it, second));
        if differs && are_alike(first, second) {
            slot.discordant = Some(*second);
            let keys = ChannelKeys::of(second.channel);
            let problem = format!(
                "the readings of {} name another gas, unit or range than its parameters, which are \
                 shown; compare with the detector's display",
                keys.value
            );
            self.device.set_problem(&keys.status, Some(problem));
        }
    }

    /// Whether a reply's status does not follow from its value and the limits. That may be true, as
    /// for an alarm that the detector holds, but is more likely damage.
    pub(super) fn is_odd(&self, live: &Live) -> bool {
        let alarm = live.status.and_then(Status::is_alarm);
        self.parameters(live.channel).zip(alarm).is_some_and(|(known, is_alarm)| {
            let clean = match known.gas {
                Gas::OXYGEN => known.low_limit.next_up()..known.high_limit,
                // A sensor may read a little below its zero.
                _ => -known.low_limit..known.low_limit,
            };
            is_alarm == clean.contains(&live.value)
        })
    }

    /// Publishes a reply that [fits](Self::fits).
    pub(super) fn take_live(&mut self, live: &Live) {
        let (Some(slot), Some(status)) =
            (self.slots.get_mut(usize::from(live.channel)), live.status)
        else {
            return;
        };
        // What is not a number cannot show that the air is clean.
        let is_void = status == Status::Normal && !live.value.is_finite();
        let status = if is_void { Status::Invalid } else { status };
        let value = if status == Status::Invalid { Value::None } else { amount(live.value) };
        let keys = ChannelKeys::of(live.channel);
        if std::mem::take(&mut slot.misses) >= LOST_AFTER_MISSES {
            self.device.set_problem(&keys.value, None);
        }
        let is_concordant = slot.parameters.is_some_and(|it| is_as_set_up(&it, live));
        if slot.discordant.take_if(|_| is_concordant).is_some() {
            self.device.set_problem(&keys.status, None);
        }
        slot.status = Some(status);
        self.device.set(&keys.value, value.clone());
        self.device.set(&keys.status, status.name());
        self.device.set(&keys.alarm, status.is_alarm());
        if status.is_alarm() == Some(true) {
            self.device.set("alarm", true);
        }
        if let Some(known) = slot.parameters {
            let number = live.channel + 1;
            let details = || {
                json!({
                    "channel": number,
                    "status": status.name(),
                    "value": value,
                    "gas": known.gas.to_string(),
                    "unit": known.unit.symbol(),
                })
            };
            self.alarms.update(number, status, details);
        }
        if self.mute_channel() == Some(live.channel) {
            self.device.set("mute", live.muted);
        }
    }

    /// Notes that a channel gave nothing usable, though the detector lives.
    pub(super) fn miss(&mut self, channel: u8) {
        let Some(slot) = self.slots.get_mut(usize::from(channel)) else { return };
        slot.misses = slot.misses.saturating_add(1);
        let keys = ChannelKeys::of(channel);
        if slot.misses >= LOST_AFTER_MISSES {
            slot.status = None;
            let problem = format!(
                "{} gives no reading that fits its parameters, so its alarm is not watched; check \
                 the detector",
                keys.value
            );
            self.device.set_problem(&keys.value, Some(problem));
        }
        let has_expired = self.device.value(&keys.status) == Some(Value::None);
        if has_expired {
            slot.status = None;
        }
        if slot.status.is_none() {
            for key in [keys.value, keys.status, keys.alarm] {
                self.device.set(&key, Value::None);
            }
        }
    }

    /// The detector is offline, so what it last said is not to be used when it returns.
    pub(super) fn forget_readings(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.status = None);
    }

    /// Publishes `alarm` after a whole round, so that it does not dip while it passes from one
    /// channel to another.
    pub(super) fn publish_alarm(&self) {
        let watched = self.slots.iter().filter(|slot| !slot.is_disabled());
        let alarms: Vec<_> = watched.map(|slot| slot.status.and_then(Status::is_alarm)).collect();
        let sees_all = self.info.as_ref().is_some_and(|info| info.channels == self.count());
        let is_clear = sees_all && !alarms.is_empty() && !alarms.contains(&None);
        let is_raised = alarms.contains(&Some(true));
        self.device.set("alarm", (is_raised || is_clear).then_some(is_raised));
    }

    fn describe(&self) {
        let mut description = describe::description(self.info(), &self.enabled());
        description.partial =
            self.info.is_none() || self.slots.iter().any(|slot| slot.parameters.is_none());
        self.device.describe(description);
    }
}

fn is_as_set_up(known: &Parameters, live: &Live) -> bool {
    measures_alike(known, live.gas, live.unit) && known.range.to_bits() == live.range.to_bits()
}

fn are_alike(one: &Live, other: &Live) -> bool {
    (one.gas, one.unit, one.range.to_bits()) == (other.gas, other.unit, other.range.to_bits())
}

fn measures_alike(known: &Parameters, gas: Gas, unit: Unit) -> bool {
    let is_synonym = unit.symbol().is_some() && unit.symbol() == known.unit.symbol();
    known.gas == gas && (known.unit == unit || is_synonym)
}

fn amount(amount: f32) -> Value {
    Value::rounded(amount.into(), DECIMALS)
}
