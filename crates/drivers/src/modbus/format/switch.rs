//! From the bits of a switch or a binary sensor to on and off, and back.

use super::DecodeError;

/// The bits that stand for on, or for off.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::modbus) enum State {
    OneOf(Box<[u64]>),
    AnyBut(Box<[u64]>),
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::modbus) struct SwitchFormat {
    pub(in crate::modbus) on: State,
    pub(in crate::modbus) off: State,
    pub(in crate::modbus) write_on: u64,
    pub(in crate::modbus) write_off: u64,
    /// Whether `write_on` and `write_off` are commands, which the register does not show as such.
    pub(in crate::modbus) has_own_words: bool,
    /// Whether they fill the register at `write_address`, though the state is read from a field.
    pub(in crate::modbus) writes_whole: bool,
}

impl State {
    pub(in crate::modbus) fn includes(&self, bits: u64) -> bool {
        match self {
            Self::OneOf(patterns) => patterns.contains(&bits),
            Self::AnyBut(patterns) => !patterns.contains(&bits),
        }
    }

    /// What is written for it, unless the switch has words of its own.
    pub(in crate::modbus) fn first(&self) -> u64 {
        match self {
            Self::OneOf(patterns) => patterns[0],
            Self::AnyBut(_) => self.includes(1).into(),
        }
    }
}

impl SwitchFormat {
    pub(super) fn decode(&self, bits: u64) -> Result<bool, DecodeError> {
        if self.on.includes(bits) {
            Ok(true)
        } else if self.off.includes(bits) {
            Ok(false)
        } else {
            Err(DecodeError::NeitherOnNorOff(bits))
        }
    }

    pub(super) fn encode(&self, on: bool) -> u64 {
        if on { self.write_on } else { self.write_off }
    }

    /// The state that a write of these bits leads to, if that is known.
    pub(super) fn state_after(&self, written: u64) -> Option<bool> {
        if !self.has_own_words {
            return self.decode(written).ok();
        }
        [true, false].into_iter().find(|on| self.encode(*on) == written)
    }
}
