//! What a protocol tells a scan.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Parity};
use bus2mqtt_codec::Parsed;
use bytes::{Bytes, BytesMut};
use futures_util::future::LocalBoxFuture;
use tokio_util::codec::Encoder;

use super::Wire;
use crate::Protocol;

/// How to find a protocol's devices. All that it sends changes nothing, in any protocol.
pub(crate) struct Probe {
    /// Those other than its default, the likely ones first.
    pub(crate) settings: &'static [Setting],
    /// None if its requests name no device.
    pub(crate) addresses: Option<Addresses>,
    /// Requests that a device answers, the surest first.
    pub(crate) hails: &'static [Hail],
    /// Undoes a hail. It follows each, since a device may have heard one whose reply was lost.
    pub(crate) farewell: Option<Hail>,
    /// How long a reply may take to begin.
    pub(crate) patience: Duration,
    /// How long a device that speaks first may be silent.
    pub(crate) speaks_within: Option<Duration>,
    /// Reads any frame that comes from the line.
    pub(crate) recognise: fn(&[u8]) -> Parsed<Sign>,
    /// Asks a device for what its configuration needs.
    pub(crate) examine: Option<Examine>,
}

/// The request for an address; `None` if no device can have it.
pub(crate) type Hail = fn(u8) -> Option<Bytes>;
pub(crate) type Examine = for<'a> fn(&'a mut Wire<'_>, &'a mut Found) -> LocalBoxFuture<'a, ()>;

pub(crate) struct Addresses {
    /// The likeliest first.
    pub(crate) likely: &'static [u8],
    /// Those to try on any line.
    pub(crate) usual: RangeInclusive<u8>,
    pub(crate) all: RangeInclusive<u8>,
}

/// A baud rate and a parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Setting {
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
}

/// What a frame shows.
pub(crate) enum Sign {
    Device(Found),
    /// Somebody else asks the devices.
    Master,
    Nothing,
}

/// A device.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    /// Its name in the configuration, which also tells it from the others.
    pub(crate) name: String,
    /// Where it answers now.
    pub(crate) address: Option<u8>,
    /// The rest of its `[device]` table, in whole lines.
    pub(crate) keys: String,
    /// What it is, in one line.
    pub(crate) remark: String,
    /// Whether it spoke first, so that it counts although it may answer no request.
    pub(crate) spoke_first: bool,
}

impl Probe {
    /// What most protocols leave out.
    pub(crate) const PLAIN: Self = Self {
        settings: &[],
        addresses: None,
        hails: &[],
        farewell: None,
        patience: Duration::from_millis(150),
        speaks_within: None,
        recognise: |_| Parsed::Invalid(bus2mqtt_codec::Fault::Start),
        examine: None,
    };
}

impl Setting {
    pub(crate) const fn plain(baud: u32) -> Self {
        Self { baud, parity: Parity::None }
    }

    pub(crate) const fn even(baud: u32) -> Self {
        Self { baud, parity: Parity::Even }
    }

    pub(super) fn line(self) -> LineSettings {
        let mut line = LineSettings::new(Some(self.baud));
        line.parity = self.parity;
        line
    }

    /// As a configuration names it, unless there is none.
    pub(super) fn parity_name(self) -> Option<&'static str> {
        match self.parity {
            Parity::None => None,
            Parity::Even => Some("even"),
            Parity::Odd => Some("odd"),
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} baud", self.baud)?;
        self.parity_name().map_or(Ok(()), |parity| write!(f, " with {parity} parity"))
    }
}

impl Found {
    /// The one device of a line.
    pub(crate) fn alone(protocol: &Protocol) -> Self {
        let (name, remark) = (protocol.name.to_owned(), protocol.summary.to_owned());
        Self { name, address: None, keys: String::new(), remark, spoke_first: false }
    }

    /// One of several, known by its address.
    pub(crate) fn at(protocol: &Protocol, address: u8, remark: impl Into<String>) -> Self {
        Self {
            name: format!("{}_{address}", protocol.name),
            address: Some(address),
            keys: format!("address = {address}\n"),
            remark: remark.into(),
            spoke_first: false,
        }
    }
}

/// The bytes of a message, if it has any.
pub(crate) fn encoded<M>(mut encoder: impl Encoder<M>, message: M) -> Option<Bytes> {
    let mut bytes = BytesMut::new();
    encoder.encode(message, &mut bytes).ok().map(|()| bytes.freeze())
}
