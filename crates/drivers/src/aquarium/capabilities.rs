//! Which switches, sensors and settings one controller has.
//!
//! A controller lists them when it registers, which it does only at boot. Until then they are
//! inferred from its other messages.

use std::collections::BTreeSet;

use bus2mqtt_codec_aquarium::{Attribute, Feature, MAX_SWITCH};
use serde::{Deserialize, Serialize};

use super::control::{Control, TimerId};

/// A controller has up to this many timer switches, and as many plain ones.
const MAX_SWITCHES_PER_KIND: u8 = 7;

/// How a controller described itself with 0x01. This is a stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Registration {
    pub(super) vendor: u8,
    pub(super) model: u8,
    pub(super) version: u8,
    /// The byte of each [`Attribute`].
    pub(super) attributes: Vec<u8>,
}

impl Registration {
    fn count(&self, feature: Feature) -> u8 {
        let attributes = self.attributes.iter().copied().map(Attribute);
        let matching = attributes.filter(|attribute| attribute.feature() == Some(feature));
        matching.map(Attribute::count).max().unwrap_or(0)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Capabilities {
    pub(super) registration: Option<Registration>,
    /// Everything but the switches. Other messages may add to a registration's list, since even the
    /// example in the vendor's document is incomplete.
    pub(super) features: BTreeSet<Feature>,
    /// The numbers of the switches, of both kinds.
    switches: BTreeSet<u8>,
    /// The switches from 1 up to this number have timers.
    pub(super) timer_switches: u8,
}

impl Capabilities {
    /// Everything that any controller can have.
    pub(super) fn all() -> Self {
        Self {
            registration: None,
            features: (0..)
                .map_while(Feature::from_code)
                .filter(|feature| !feature.is_switch())
                .collect(),
            switches: (1..=MAX_SWITCH).collect(),
            timer_switches: MAX_SWITCHES_PER_KIND,
        }
    }

    pub(super) fn registered(registration: &Registration) -> Self {
        let mut features = Self::all().features;
        features.retain(|feature| registration.count(*feature) > 0);
        let timer_switches = registration.count(Feature::TimerSwitch);
        let switches = (1..=timer_switches + registration.count(Feature::PlainSwitch)).collect();
        Self { registration: Some(registration.clone()), features, switches, timer_switches }
    }

    pub(super) fn is_registered(&self) -> bool {
        self.registration.is_some()
    }

    pub(super) fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    pub(super) fn has_control(&self, control: Control) -> bool {
        match control {
            Control::Switch(switch) => self.switches.contains(&switch),
            Control::Single(feature) => self.has(feature),
        }
    }

    pub(super) fn has_timer_switch(&self, switch: u8) -> bool {
        (1..=self.timer_switches).contains(&switch)
    }

    /// Without a registration, any number after those of the known timer switches may be one.
    pub(super) fn may_have_plain_switch(&self, switch: u8) -> bool {
        let may_exist = !self.is_registered() || self.switches.contains(&switch);
        may_exist && switch > self.timer_switches
    }

    /// Adds a control that a message has mentioned. A registration's list of switches is final.
    pub(super) fn infer(&mut self, control: Control) {
        match control {
            Control::Single(feature) => {
                self.features.insert(feature);
            }
            Control::Switch(switch @ 1..=MAX_SWITCH) if !self.is_registered() => {
                self.switches.insert(switch);
            }
            Control::Switch(_) => {}
        }
    }

    /// Like [`Self::infer`], for a timer switch. All switches before it are timer switches too.
    pub(super) fn infer_timer_switch(&mut self, switch: u8) {
        if !self.is_registered() && switch <= MAX_SWITCHES_PER_KIND {
            self.timer_switches = self.timer_switches.max(switch);
            self.switches.extend(1..=switch);
        }
    }

    /// The controls of one feature, in the order of their index in a record.
    pub(super) fn controls_of(&self, feature: Feature) -> Vec<Control> {
        let first_plain = self.timer_switches + 1;
        match feature {
            Feature::TimerSwitch => (1..first_plain).map(Control::Switch).collect(),
            // Unless the first plain switch is known, the index of the others is not.
            Feature::PlainSwitch if self.switches.contains(&first_plain) => {
                let last = self.switches.last().copied().unwrap_or(first_plain);
                (first_plain..=last)
                    .take(MAX_SWITCHES_PER_KIND.into())
                    .map(Control::Switch)
                    .collect()
            }
            _ if self.has(feature) => vec![Control::Single(feature)],
            _ => Vec::new(),
        }
    }

    pub(super) fn controls(&self) -> impl Iterator<Item = Control> {
        let singles = self.features.iter().copied().filter(|feature| feature.is_stored());
        self.switches.iter().copied().map(Control::Switch).chain(singles.map(Control::Single))
    }

    pub(super) fn timers(&self) -> impl Iterator<Item = TimerId> + use<> {
        (1..=self.timer_switches).flat_map(TimerId::both)
    }
}
