//! A device that a scan has heard.

use std::time::Duration;

use bus2mqtt_codec::{Parsed, Parser};

use super::probe::{DeviceInfo, Sender};
use crate::Protocol;
use crate::protocol::Sharing;

/// A device, with the protocol whose probe recognised it.
#[derive(Clone)]
pub(super) struct Found {
    pub(super) protocol: &'static Protocol,
    /// Its name in the configuration, which also tells it from the other devices.
    pub(super) name: String,
    pub(super) info: DeviceInfo,
    /// Its longest reply time while it was examined.
    pub(super) reply_time: Duration,
    /// Whether its probe can find out the model, and has yet to be asked.
    pub(super) awaits_identification: bool,
    /// Whether it ignores requests to its address, since it has yet to register.
    pub(super) is_silent: bool,
    /// A free address for its table, so that the gateway need not wait for its next registration.
    /// The scan does not tell the device, which may never be added.
    pub(super) proposed_address: Option<u8>,
}

impl Found {
    pub(super) fn new(protocol: &'static Protocol, info: DeviceInfo) -> Self {
        let name = match (&info.name, info.address) {
            (Some(name), _) => name.clone(),
            (None, Some(address)) if protocol.sharing != Sharing::Alone => {
                format!("{}_{address}", protocol.name)
            }
            (None, _) => protocol.name.to_owned(),
        };
        let awaits_identification = protocol.probe.identify.is_some();
        Self {
            protocol,
            name,
            info,
            reply_time: Duration::ZERO,
            awaits_identification,
            is_silent: false,
            proposed_address: None,
        }
    }

    /// What it is, in one line.
    pub(super) fn description(&self) -> String {
        let what = self.info.description.as_deref().unwrap_or(self.protocol.summary);
        match (self.protocol.probe.registration, self.info.address) {
            // The gateway may give it another.
            (Some(_), Some(address)) => format!("{what}, now at address {address}"),
            _ => what.to_owned(),
        }
    }

    /// Whether it answers at this address, in frames like those of `protocol`.
    pub(super) fn occupies(&self, protocol: &Protocol, address: Option<u8>) -> bool {
        !self.is_silent && self.protocol.framing == protocol.framing && self.info.address == address
    }
}

/// Accepts any frame that this device has sent.
pub(super) struct FramesOf(pub(super) Found);

impl Parser for FramesOf {
    type Message = ();

    fn parse(&self, bytes: &[u8]) -> Parsed<()> {
        let Self(device) = self;
        device.protocol.probe.recognise(bytes).filter_map(|sender| {
            let Sender::Device(info) = sender else { return None };
            (Found::new(device.protocol, info).name == device.name).then_some(())
        })
    }
}

/// Accepts any frame of this protocol, and says who has sent it.
pub(super) struct AnyFrameOf(pub(super) &'static Protocol);

impl Parser for AnyFrameOf {
    type Message = Sender;

    fn parse(&self, bytes: &[u8]) -> Parsed<Sender> {
        self.0.probe.recognise(bytes)
    }
}
