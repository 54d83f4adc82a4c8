//! The frames that start with 0xFA, with which devices get their Modbus addresses.
//!
//! Each variant names its function code. `wire.rs` has the layout of the bytes.

use crate::device::{DeviceId, DeviceType, Identity};

/// The Modbus address of a master.
pub const MASTER_ADDRESS: u8 = 0xF7;

/// A frame that starts with 0xFA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frame {
    /// 0x7F: a master asks every device to register.
    RollCall {
        /// The master that sends it.
        master: Identity,
    },
    /// 0xFF: a master that heard another's roll call says that it is there too.
    Objection {
        /// The master that sent the roll call.
        target: DeviceId,
        /// The master that objects. The data is not documented: it is read like a roll call's,
        /// and any other length gives `None`.
        master: Option<Identity>,
    },
    /// A device asks for an address.
    Registration {
        /// What made it register. This decides the function code.
        cause: Cause,
        /// The master that it speaks to, or [`DeviceId::ANY_MASTER`].
        master: DeviceId,
        /// The device that registers.
        device: Identity,
    },
    /// 0x80: a master gives a device its address.
    ///
    /// A registration after a roll call has the same function code and layout. The parser tells
    /// them apart by the type code, which here is a master's. A receiver that finds its own id as
    /// the target should trust that instead.
    Accepted {
        /// The device that it is sent to.
        device: DeviceId,
        /// The address that it is to use.
        address: u8,
        /// The master's type code.
        master_type: DeviceType,
        /// The master's id.
        master: DeviceId,
    },
    /// 0x80: a master has no address left.
    Full {
        /// The device that it is sent to.
        device: DeviceId,
    },
    /// 0xAA: a device is to blink for a minute.
    Blink {
        /// The device that it is sent to.
        device: DeviceId,
        /// The master that sends it.
        master: DeviceId,
    },
}

/// Why a device registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// 0x00: it has started, or has heard nothing from its master for long.
    Unasked,
    /// 0x80: it heard a roll call.
    Asked,
    /// 0x81 or 0x01: its button was held. The encoder writes 0x81.
    Button,
}

impl Identity {
    /// The identity that a master sends in a roll call. Its type is 0x01, as in the document's
    /// example, and not a master's type.
    pub fn calling(id: DeviceId) -> Self {
        Self { address: MASTER_ADDRESS, device_type: DeviceType(0x01), id }
    }
}
