//! What a protocol tells a scan: which requests to send, and how to recognise a device's frames.

use std::ops::{Range, RangeInclusive};
use std::panic::RefUnwindSafe;
use std::time::Duration;

use bus2mqtt_bus::Exchange;
use bus2mqtt_codec::{Fault, Parsed};
use bytes::{Bytes, BytesMut};
use futures_util::future::BoxFuture;
use tokio_util::codec::Encoder;

use super::format::SerialFormat;
use super::query::Querier;

/// How to find a protocol's devices. Its requests must change nothing, in any protocol.
///
/// Start from [`Probe::asking`] or [`Probe::sending`], and set other fields only where needed:
/// `Probe { reply_timeout, ..Probe::asking(&|_address| Read) }`.
pub(crate) struct Probe {
    /// The formats to try after the protocol's default, the likeliest first.
    pub(crate) other_formats: &'static [SerialFormat],
    /// The addresses to try. `None` if the requests carry no address.
    pub(crate) addresses: Option<Addresses>,
    /// How long a reply may take to begin.
    pub(crate) reply_timeout: Duration,
    /// For devices that send without being asked: the longest time between their frames.
    pub(crate) report_interval: Option<Duration>,
    /// Asks a device that was found for what else its configuration needs.
    pub(crate) examine: Option<Examine>,
    /// For a protocol with models that ignore the probe's own requests.
    pub(crate) known_models: Option<fn() -> &'static dyn KnownModels>,
    /// Finds out which models the devices are. That takes many requests, so it waits until the
    /// likely addresses have been tried.
    pub(crate) identify: Option<Identify>,
    /// For devices that get their address from the master.
    pub(crate) registration: Option<&'static Registration>,
    /// Set by [`Probe::undone_by`].
    pub(crate) undo: Option<&'static dyn MakeExchange>,
    /// Set by the constructor.
    pub(crate) method: Method,
}

/// The addresses that a protocol's devices can have.
pub(crate) struct Addresses {
    /// Those to try first, the likeliest in front.
    pub(crate) likely: &'static [u8],
    /// Those to try on any line.
    pub(crate) usual: RangeInclusive<u8>,
    pub(crate) all: RangeInclusive<u8>,
    /// Further ones, which are tried only if they are likely or the user names them.
    pub(crate) reserved: &'static [u8],
}

/// How to tell a device that has yet to register from another device at the address that it
/// announces, and how to part the two.
pub(crate) struct Registration {
    /// The silence in which such a device can register.
    pub(crate) silence: Duration,
    /// A request that such a device answers with its address.
    pub(crate) read_address: MakeRequest,
    /// Whether a frame is that answer.
    pub(crate) gives_address: fn(&[u8]) -> bool,
    /// The request with which a device of this model is polled at an address.
    pub(crate) read_state: fn(&str, u8) -> Option<Bytes>,
    /// Whether such a device could send this reply.
    pub(crate) could_send: fn(&[u8]) -> bool,
    /// Whether a master gives out this address, so that no device has it from the factory.
    pub(crate) is_assignable: fn(u8) -> bool,
    /// Assignable addresses that other devices seldom have.
    pub(crate) spare_addresses: RangeInclusive<u8>,
    /// The frame that gives the device of this name an address. A scan sends no other that
    /// changes anything.
    pub(crate) assign: fn(&str, u8) -> Option<Bytes>,
}

/// Where a probe's requests come from, and what reads the replies.
pub(crate) enum Method {
    Exchange(&'static dyn MakeExchange),
    Frames { requests: &'static [MakeRequest], recognise: Recognise },
}

/// Builds the request for an address; `None` if no device can have that address.
pub(crate) type MakeRequest = fn(u8) -> Option<Bytes>;
/// Parses any frame of the protocol, and says who sent it.
pub(crate) type Recognise = fn(&[u8]) -> Parsed<Sender>;
/// Takes the device's name in the configuration, and adds to its [`DeviceInfo`].
pub(crate) type Examine = for<'a> fn(&'a Querier, &'a str, &'a mut DeviceInfo) -> BoxFuture<'a, ()>;
/// Takes each device of the protocol, with a querier whose timeout suits that device.
pub(crate) type Identify = for<'a> fn(Vec<(Querier, &'a mut DeviceInfo)>) -> BoxFuture<'a, ()>;

/// The requests that reach particular models. The indices go on from those of the probe's own
/// requests; the ones beyond are called rare.
pub(crate) trait KnownModels: Sync {
    /// How many requests there are, with the probe's own.
    fn request_count(&self) -> usize;
    fn request(&self, index: usize, address: u8) -> Option<Bytes>;
    fn factory_settings(&self) -> &[FactorySetting];
}

/// Where a model answers when it is new.
pub(crate) struct FactorySetting {
    /// The index of a request that it answers.
    pub(crate) request: usize,
    pub(crate) format: SerialFormat,
    pub(crate) address: u8,
}

/// Who sent a frame.
pub(crate) enum Sender {
    Device(DeviceInfo),
    /// Another master, which asks the devices as we do.
    Master,
    /// The frame is valid, but is no sign of a device.
    Unknown,
}

/// What a probe has learnt about a device. The default is the only device of its line.
#[derive(Clone, Debug, Default)]
pub(crate) struct DeviceInfo {
    /// Its name in the configuration. By default, the protocol's name and the address.
    pub(crate) name: Option<String>,
    /// The address at which it answers.
    pub(crate) address: Option<u8>,
    /// The rest of its `[device]` table, in whole lines.
    pub(crate) keys: String,
    /// What it is, in one line. By default, the protocol's summary.
    pub(crate) description: Option<String>,
    /// Whether it sends without being asked, so that it counts even if it answers no request.
    pub(crate) sends_unasked: bool,
    /// For a device that registers: its key `model`, if that is known.
    pub(crate) model: Option<String>,
    /// The index of the first request that it answered when it was confirmed.
    pub(crate) answered_request: usize,
    /// What the user should hear of it, beside the configuration.
    pub(crate) note: Option<String>,
    /// The templates that may suit it, the best first.
    pub(crate) templates: Vec<&'static str>,
}

impl DeviceInfo {
    /// A device that is configured by its address.
    pub(crate) fn at(address: u8) -> Self {
        Self { address: Some(address), keys: format!("address = {address}\n"), ..Self::default() }
    }

    pub(crate) fn described_as(self, description: &str) -> Self {
        Self { description: Some(description.to_owned()), ..self }
    }
}

impl Probe {
    /// The simplest probe: it sends one request, and a valid reply means that the device is there.
    ///
    /// `exchange` makes the request for an address, which is 0 unless `addresses` is set.
    pub(crate) const fn asking<E: Exchange>(
        exchange: &'static (impl Fn(u8) -> E + Sync + RefUnwindSafe),
    ) -> Self {
        Self::new(Method::Exchange(exchange))
    }

    /// For a request that opens a session: `undo` closes it again. It follows every request, since
    /// a device may have heard one whose reply was lost.
    pub(crate) const fn undone_by<E: Exchange>(
        self,
        undo: &'static (impl Fn(u8) -> E + Sync + RefUnwindSafe),
    ) -> Self {
        Self { undo: Some(undo), ..self }
    }

    /// A probe that reads every frame of its protocol, asked for or not. Of the `requests`, the
    /// one that most devices answer comes first.
    pub(crate) const fn sending(requests: &'static [MakeRequest], recognise: Recognise) -> Self {
        Self::new(Method::Frames { requests, recognise })
    }

    const fn new(method: Method) -> Self {
        Self {
            other_formats: &[],
            addresses: None,
            reply_timeout: Duration::from_millis(150),
            report_interval: None,
            examine: None,
            known_models: None,
            identify: None,
            registration: None,
            undo: None,
            method,
        }
    }

    /// How many different requests it has.
    pub(super) fn request_count(&self) -> usize {
        match self.method {
            Method::Exchange(_) => 1,
            Method::Frames { requests, .. } => requests.len(),
        }
    }

    /// The indices of the requests that only particular models need.
    pub(super) fn rare_requests(&self) -> Range<usize> {
        self.request_count()..self.known_models.map_or(0, |models| models().request_count())
    }

    pub(super) fn factory_settings(&self) -> &'static [FactorySetting] {
        self.known_models.map_or(&[], |models| models().factory_settings())
    }

    /// The request with this index; `None` if no device can have the address.
    pub(super) fn request(&self, index: usize, address: u8) -> Option<Bytes> {
        if index >= self.request_count() {
            return self.known_models?().request(index, address);
        }
        match self.method {
            Method::Exchange(exchange) => exchange.request(address),
            Method::Frames { requests, .. } => requests.get(index)?(address),
        }
    }

    /// Parses the frame at the start of `bytes`, and says who sent it.
    pub(super) fn recognise(&self, bytes: &[u8]) -> Parsed<Sender> {
        let parsed = match self.method {
            Method::Exchange(exchange) => self.recognise_reply(exchange, bytes),
            Method::Frames { recognise, .. } => recognise(bytes),
        };
        match self.undo {
            Some(undo) => parsed.or_else(|| self.recognise_reply(undo, bytes)),
            None => parsed,
        }
    }

    /// An exchange accepts only the reply of its own device, so the one that accepts the frame
    /// gives the address.
    fn recognise_reply(&self, exchange: &dyn MakeExchange, bytes: &[u8]) -> Parsed<Sender> {
        let Some(addresses) = &self.addresses else {
            return exchange.parse_reply(0, bytes).map(|()| Sender::Device(DeviceInfo::default()));
        };
        let mut parsed = Parsed::Invalid(Fault::Start);
        for address in addresses.all.clone() {
            let device = |()| Sender::Device(DeviceInfo::at(address));
            parsed = parsed.or_else(|| exchange.parse_reply(address, bytes).map(device));
        }
        parsed
    }
}

/// A function from an address to an [`Exchange`], with the exchange's type erased.
///
/// `RefUnwindSafe` keeps the public `Protocol`, which holds one, safe to unwind.
pub(crate) trait MakeExchange: Sync + RefUnwindSafe {
    fn request(&self, address: u8) -> Option<Bytes>;
    fn parse_reply(&self, address: u8, bytes: &[u8]) -> Parsed<()>;
}

impl<E: Exchange, F: Fn(u8) -> E + Sync + RefUnwindSafe> MakeExchange for F {
    fn request(&self, address: u8) -> Option<Bytes> {
        let mut bytes = BytesMut::new();
        self(address).encode(&mut bytes).ok()?;
        Some(bytes.freeze())
    }

    fn parse_reply(&self, address: u8, bytes: &[u8]) -> Parsed<()> {
        self(address).parse_reply(bytes).map(drop)
    }
}

/// The bytes of a message; `None` if it cannot be encoded.
pub(crate) fn encode<M>(mut encoder: impl Encoder<M>, message: M) -> Option<Bytes> {
    let mut bytes = BytesMut::new();
    encoder.encode(message, &mut bytes).ok()?;
    Some(bytes.freeze())
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    /// `? address`, answered by `! address`.
    struct Ping(u8);

    impl Exchange for Ping {
        type Reply = ();

        fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
            out.extend_from_slice(&[b'?', self.0]);
            Ok(())
        }

        fn parse_reply(&self, bytes: &[u8]) -> Parsed<()> {
            match bytes {
                [] | [b'!'] => Parsed::Incomplete,
                [b'!', from, ..] if *from == self.0 => Parsed::Frame { len: 2, message: () },
                _ => Parsed::Invalid(Fault::Start),
            }
        }
    }

    #[test]
    fn a_probe_from_an_exchange_knows_which_address_has_answered() {
        static PROBE: Probe = Probe {
            addresses: Some(Addresses { likely: &[1], usual: 1..=9, all: 1..=9, reserved: &[] }),
            ..Probe::asking(&Ping)
        };
        assert_eq!(PROBE.request(0, 7).unwrap(), [b'?', 7][..]);
        let sender = PROBE.recognise(&[b'!', 7]).message();
        assert!(matches!(sender, Some(Sender::Device(DeviceInfo { address: Some(7), .. }))));
        assert!(PROBE.recognise(&[b'!', 10]).message().is_none());
    }
}
