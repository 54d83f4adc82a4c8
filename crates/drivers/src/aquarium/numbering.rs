//! The numbers that plain switches have on the wire.
//!
//! Entities always count the timer switches first, and the plain ones after them. The vendor's
//! appendix says the same of the wire, but its commands give each kind the numbers 1 to 7. Timer
//! switches have the same numbers either way.

use schemars::JsonSchema;
use serde::Deserialize;

use super::capabilities::Capabilities;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum SwitchNumbering {
    /// Plain switches are numbered after the timer switches.
    #[default]
    Shared,
    /// Plain switches are numbered from 1.
    Separate,
}

impl SwitchNumbering {
    /// The value of the setting.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Shared => "shared",
            Self::Separate => "separate",
        }
    }

    pub(super) fn other(self) -> Self {
        match self {
            Self::Shared => Self::Separate,
            Self::Separate => Self::Shared,
        }
    }

    /// The entity's number of the plain switch that has this number on the wire. `None` if there is
    /// no such plain switch, or its place cannot be known.
    pub(super) fn plain_switch(self, on_wire: u8, capabilities: &Capabilities) -> Option<u8> {
        let switch = on_wire + self.offset(capabilities)?;
        capabilities.may_have_plain_switch(switch).then_some(switch)
    }

    /// The number on the wire of the plain switch whose entity has this number.
    pub(super) fn on_wire(self, switch: u8, capabilities: &Capabilities) -> Option<u8> {
        switch.checked_sub(self.offset(capabilities)?)
    }

    /// How much higher an entity's number is. Only a registration gives the count of timer switches
    /// for certain, and a wrong count would switch the wrong socket.
    fn offset(self, capabilities: &Capabilities) -> Option<u8> {
        match self {
            Self::Shared => Some(0),
            Self::Separate => capabilities.is_registered().then_some(capabilities.timer_switches),
        }
    }
}
