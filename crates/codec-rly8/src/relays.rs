//! The eight relays and their states.

/// One of the eight relays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Relay(u8);

impl Relay {
    /// The relay with this number, from 1 to 8.
    pub fn new(number: u8) -> Option<Self> {
        (1..=8).contains(&number).then_some(Self(number))
    }

    /// All eight, in order.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..=8).map(Self)
    }

    /// Its number, from 1 to 8.
    pub fn number(self) -> u8 {
        self.0
    }

    fn bit(self) -> u8 {
        1 << (self.0 - 1)
    }
}

/// A set of relays, each with its state. `true` is 1 in the binary form and `on` in JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Relays {
    /// A bit for each relay that is in the set, with relay 1 in bit 0.
    present: u8,
    /// A bit for each of those that is on. The other bits are 0.
    on: u8,
}

impl Relays {
    /// All eight relays, from a status byte with relay 1 in bit 0.
    pub fn from_bits(on: u8) -> Self {
        Self { present: 0xFF, on }
    }

    /// A set of one relay.
    pub fn only(relay: Relay, on: bool) -> Self {
        Self { present: relay.bit(), on: if on { relay.bit() } else { 0 } }
    }

    /// The state of a relay, if it is in the set.
    pub fn get(self, relay: Relay) -> Option<bool> {
        if self.present & relay.bit() == 0 {
            return None;
        }
        Some(self.on & relay.bit() != 0)
    }

    /// The relays in the set with their states, in the order of their numbers.
    pub fn iter(self) -> impl Iterator<Item = (Relay, bool)> {
        Relay::all().filter_map(move |relay| Some((relay, self.get(relay)?)))
    }

    /// Whether the set has no relay.
    pub fn is_empty(self) -> bool {
        self.present == 0
    }

    /// The relays of both sets. One that is in both gets its state from `newer`.
    #[must_use]
    pub fn with(self, newer: Self) -> Self {
        let still_on = self.on & !newer.present;
        Self { present: self.present | newer.present, on: still_on | newer.on }
    }

    /// This set, less the relays that `other` has in the same state.
    #[must_use]
    pub fn without(self, other: Self) -> Self {
        let same_state = !(self.on ^ other.on);
        let same_in_other = other.present & same_state;
        let present = self.present & !same_in_other;
        Self { present, on: self.on & present }
    }

    /// The same relays, each in the opposite state if `invert` is true.
    #[must_use]
    pub fn inverted_if(self, invert: bool) -> Self {
        if !invert {
            return self;
        }
        Self { present: self.present, on: !self.on & self.present }
    }

    /// The status byte, if all eight are there.
    pub(crate) fn bits(self) -> Option<u8> {
        (self.present == 0xFF).then_some(self.on)
    }
}

impl FromIterator<(Relay, bool)> for Relays {
    fn from_iter<I: IntoIterator<Item = (Relay, bool)>>(states: I) -> Self {
        let mut relays = Self::default();
        for (relay, on) in states {
            relays = relays.with(Self::only(relay, on));
        }
        relays
    }
}
