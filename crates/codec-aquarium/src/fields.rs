//! Small fields that several commands share.

use crate::command::Command;
use crate::frame::{CONTROLLER, EncodeError, FieldResult, GATEWAY};

/// The highest number of a switch: seven with timers, then seven plain ones.
pub const MAX_SWITCH: u8 = 14;

/// A switch and its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Switching {
    /// Its number, from 1. Timer switches come first, plain ones after them.
    pub switch: u8,
    /// Whether it is on.
    pub on: bool,
}

impl Switching {
    pub(crate) fn read(data: &[u8]) -> FieldResult<Self> {
        let [number, state] = exactly(data)?;
        Ok(Self { switch: switch_number(number)?, on: flag(&[state])? })
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        vec![self.switch, self.on.into()]
    }
}

/// The data as an array, if it has exactly `N` bytes.
pub(crate) fn exactly<const N: usize>(data: &[u8]) -> FieldResult<[u8; N]> {
    data.try_into().map_err(|_| "the length does not fit the command")
}

pub(crate) fn flag(data: &[u8]) -> FieldResult<bool> {
    match exactly(data)? {
        [0] => Ok(false),
        [1] => Ok(true),
        _ => Err("a flag is neither 0 nor 1"),
    }
}

pub(crate) fn switch_number(number: u8) -> FieldResult<u8> {
    (1..=MAX_SWITCH).contains(&number).then_some(number).ok_or("a switch is not 1 to 14")
}

/// The data of an OK or ERROR reply. `receiver` is the first byte of its frame.
pub(crate) fn ack(command: Command, ok: bool, receiver: u8) -> Result<Vec<u8>, EncodeError> {
    let requester = if command.is_asked_by_controller() { CONTROLLER } else { GATEWAY };
    if command.is_acknowledged() && receiver == requester {
        return Ok(vec![ok.into()]);
    }
    Err(EncodeError::Impossible("this end does not answer that command with OK or ERROR"))
}
