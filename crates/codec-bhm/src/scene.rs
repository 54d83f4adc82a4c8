//! The two ways to tell a device what it does in a scene.

use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_modbus::{Answer, Operation, ReplyTo, Request};

use crate::frame::MASTER_ADDRESS;
use crate::registers::{Output, SCENE_SETUP};

/// The document's example of a reply to a [`SceneSetup`] has this in place of [`SCENE_SETUP`].
pub(crate) const ODD_REPLY_REGISTER: u16 = 0x005F;

/// What a device does in a scene, in one value for the [scene's register](crate::registers::scene).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SceneContent {
    /// Whether the device takes part.
    pub enabled: bool,
    /// 0 for off, or else on at this level in percent.
    pub level: u8,
}

impl SceneContent {
    /// Decodes the value of a write.
    pub fn from_register(value: u16) -> Option<Self> {
        // The layout is that of an output.
        let output = Output::from_register(value)?;
        Some(Self { enabled: output.on, level: output.level })
    }

    /// The value to write.
    pub fn to_register(self) -> u16 {
        Output { on: self.enabled, level: self.level }.to_register()
    }
}

/// What a device does in a scene, in four registers written to [`SCENE_SETUP`] with function 16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SceneSetup {
    /// The scene's number.
    pub number: u8,
    /// The scene's area. The document does not say what it means.
    pub area: u8,
    /// The scene's type. The document does not say what it means.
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
    /// Decodes the four registers of a write.
    pub fn from_registers(values: &[u16]) -> Option<Self> {
        let [first, second, third, _unused] = *values else { return None };
        let [number, area] = first.to_be_bytes();
        let [scene_type, state] = second.to_be_bytes();
        let [level, _unused] = third.to_be_bytes();
        let state = match state {
            0 => SceneState::Off,
            1 => SceneState::On,
            2 => SceneState::Dimmed(level),
            _ => return None,
        };
        Some(Self { number, area, scene_type, state })
    }

    /// The request that writes this to the device at `unit`.
    pub fn request(self, unit: u8) -> Request {
        let (state, level) = match self.state {
            SceneState::Off => (0, 0),
            SceneState::On => (1, 0),
            SceneState::Dimmed(level) => (2, level),
        };
        let values = [
            u16::from_be_bytes([self.number, self.area]),
            u16::from_be_bytes([self.scene_type, state]),
            u16::from_be_bytes([level, 0]),
            0,
        ];
        write_request(unit, SCENE_SETUP, values)
    }
}

fn write_request(unit: u8, address: u16, values: [u16; 4]) -> Request {
    Request { unit, operation: Operation::WriteRegisters { address, values: values.to_vec() } }
}

/// Parses the reply to a [`SceneSetup`].
///
/// The document's example has the master's address as its unit, and 0x005F as its register. Either
/// is accepted, and so is the standard Modbus reply.
#[derive(Clone, Copy, Debug)]
pub struct SceneSetupReply([ReplyTo; 4]);

impl SceneSetupReply {
    /// Expects the reply of the device at `unit`.
    pub fn new(unit: u8) -> Self {
        let forms = [
            (unit, SCENE_SETUP),
            (unit, ODD_REPLY_REGISTER),
            (MASTER_ADDRESS, SCENE_SETUP),
            (MASTER_ADDRESS, ODD_REPLY_REGISTER),
        ];
        Self(forms.map(|(unit, address)| ReplyTo::new(&write_request(unit, address, [0; 4]))))
    }
}

impl Parser for SceneSetupReply {
    type Message = Answer;

    fn parse(&self, bytes: &[u8]) -> Parsed<Answer> {
        let [standard, others @ ..] = &self.0;
        let mut parsed = standard.parse(bytes);
        for form in others {
            parsed = parsed.or_else(|| form.parse(bytes));
        }
        parsed
    }
}
