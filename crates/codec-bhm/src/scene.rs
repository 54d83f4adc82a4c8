//! The two ways to tell a device what it does in a scene.

use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_modbus::{Answer, Operation, ReplyTo, Request};

use crate::MASTER_ADDRESS;
use crate::registers::{Output, SCENE_SETUP};

/// The register that the document's reply to a [`SceneSetup`] names.
pub(crate) const ODD_REPLY_REGISTER: u16 = 0x005F;

/// The short form, written to a [scene's register](crate::registers::scene).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SceneContent {
    /// Whether the device takes part.
    pub enabled: bool,
    /// 0 for off, or else on at this level in percent.
    pub level: u8,
}

impl SceneContent {
    /// From the value of a write.
    pub fn from_register(value: u16) -> Option<Self> {
        Output::from_register(value).map(|Output { on, level }| Self { enabled: on, level })
    }

    /// The value to write.
    pub fn to_register(self) -> u16 {
        Output { on: self.enabled, level: self.level }.to_register()
    }
}

/// The long form, written to [`SCENE_SETUP`] with function 16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SceneSetup {
    /// The scene.
    pub number: u8,
    /// Its area; the document gives it no meaning.
    pub area: u8,
    /// Its type; likewise.
    pub scene_type: u8,
    /// What the device does.
    pub state: SceneState,
}

/// What a device does in a scene.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SceneState {
    /// It goes off.
    Off,
    /// It goes on.
    On,
    /// It goes on at this level, in percent.
    Dimmed(u8),
}

impl SceneSetup {
    /// From the four values of a write.
    pub fn from_registers(values: &[u16]) -> Option<Self> {
        let [[number, area], [scene_type, state], [level, _], _] =
            <[u16; 4]>::try_from(values).ok()?.map(u16::to_be_bytes);
        let state = match state {
            0 => SceneState::Off,
            1 => SceneState::On,
            2 => SceneState::Dimmed(level),
            _ => return None,
        };
        Some(Self { number, area, scene_type, state })
    }

    /// The write to the device at `unit`.
    pub fn request(self, unit: u8) -> Request {
        let (state, level) = match self.state {
            SceneState::Off => (0, 0),
            SceneState::On => (1, 0),
            SceneState::Dimmed(level) => (2, level),
        };
        let pairs = [[self.number, self.area], [self.scene_type, state], [level, 0], [0, 0]];
        write(unit, SCENE_SETUP, pairs.map(u16::from_be_bytes))
    }
}

fn write(unit: u8, address: u16, values: [u16; 4]) -> Request {
    Request { unit, operation: Operation::WriteRegisters { address, values: values.to_vec() } }
}

/// Reads the reply to a [`SceneSetup`]: the standard's, or one with the master's address or the
/// register 0x005F in it, as the document shows.
#[derive(Clone, Copy, Debug)]
pub struct SceneSetupReply([ReplyTo; 4]);

impl SceneSetupReply {
    /// From the device at `unit`.
    pub fn new(unit: u8) -> Self {
        let forms = [
            (unit, SCENE_SETUP),
            (unit, ODD_REPLY_REGISTER),
            (MASTER_ADDRESS, SCENE_SETUP),
            (MASTER_ADDRESS, ODD_REPLY_REGISTER),
        ];
        Self(forms.map(|(unit, address)| ReplyTo::new(&write(unit, address, [0; 4]))))
    }
}

impl Parser for SceneSetupReply {
    type Message = Answer;

    fn parse(&self, bytes: &[u8]) -> Parsed<Answer> {
        let [standard, others @ ..] = &self.0;
        others.iter().fold(standard.parse(bytes), |scan, form| scan.or_else(|| form.parse(bytes)))
    }
}
