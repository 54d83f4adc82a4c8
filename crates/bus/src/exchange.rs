//! What a driver asks of a line, and what can go wrong.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec::Parsed;
use bus2mqtt_model::{ErrorCode, Failure, Ticket};
use bytes::BytesMut;
use tokio::time::Instant;

/// A request, and how to recognise its reply.
pub trait Exchange: Send + Sync + 'static {
    /// What the device answers, a refusal included.
    type Reply;

    /// Writes the request.
    fn encode(&self, out: &mut BytesMut) -> io::Result<()>;

    /// Judges whether the reply to this very request starts at the start of `bytes`.
    ///
    /// Any other frame, from another device or of another kind or size, must be invalid.
    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Self::Reply>;

    /// How the bus is to treat it. By default it is sent once, with the line's timeout.
    fn options(&self) -> RequestOptions {
        #[allow(deprecated, reason = "an implementation may have only the old method")]
        self.manner()
    }

    /// Says what came in place of the reply, if the evidence shows more than noise or silence.
    #[doc(hidden)]
    fn diagnose(&self, _evidence: &Evidence<'_>) -> Option<Heard> {
        None
    }

    /// The old name of [`Exchange::options`].
    #[deprecated(note = "implement and call `options`")]
    fn manner(&self) -> RequestOptions {
        RequestOptions::new(0, Retry::Never)
    }
}

/// What is known of an attempt that got no reply.
#[doc(hidden)]
#[non_exhaustive]
pub struct Evidence<'a> {
    /// The bytes that came in its place, and that were no frame that anybody waited for.
    pub noise: &'a [u8],
    /// Whether the port is a TCP connection.
    pub is_network: bool,
    /// Whether the bus has an envelope. The noise is then a frame with the request's id, unwrapped.
    pub has_envelope: bool,
    /// Whether any device on the line has answered since the bus was started.
    pub has_line_answered: bool,
}

/// How the bus treats an [`Exchange`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RequestOptions {
    /// Requests to one device whose replies could be mistaken for each other share a kind, such as
    /// their function code. While a late reply may still come, no other of its kind is sent.
    pub kind: u16,
    /// Whether it is repeated when no reply comes.
    pub retry: Retry,
    /// How long the reply may take, if not the line's timeout.
    pub timeout: Option<Duration>,
    /// How long the line is kept free for the reply, if not for the whole timeout. After that other
    /// devices are served while this one's request stays open.
    pub hold: Option<Duration>,
    /// How many bytes its reply has at most, if that is known. The bus then waits for as long as
    /// they take on the wire, on top of the timeout: some adapters hand over only whole frames.
    pub reply_len: Option<usize>,
    /// Whether the request or its reply holds a secret, which traffic views must not show.
    pub secret: bool,
    /// Whether it looks for a device that may not exist, so that silence is no fault.
    pub search: bool,
    /// Whether a living device may ignore it, so that the line is kept only for a prompt reply.
    pub optional: bool,
    /// Whether it is sent for another program, which may ask for anything. Silence then says
    /// nothing about the device.
    #[doc(hidden)]
    pub relayed: bool,
    /// For a write that was computed from a read: when that read was asked for. If another master
    /// has written since, this write could undo that, and fails with [`BusError::Outdated`].
    #[doc(hidden)]
    pub based_on_read_at: Option<Instant>,
}

/// Whether a request is repeated when no reply comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retry {
    /// Repeating could do harm.
    Never,
    /// Repeating does no harm, so as often as the line's `retries` says.
    Harmless,
    /// As the protocol prescribes.
    Paced {
        /// How often after the first attempt.
        retries: u8,
        /// How long after each timeout.
        pause: Duration,
    },
}

impl RequestOptions {
    /// With the line's timeout.
    pub const fn new(kind: u16, retry: Retry) -> Self {
        Self {
            kind,
            retry,
            timeout: None,
            hold: None,
            reply_len: None,
            secret: false,
            search: false,
            optional: false,
            relayed: false,
            based_on_read_at: None,
        }
    }

    /// Sets the timeout.
    #[must_use]
    pub const fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// Sets how long the line is kept free.
    #[must_use]
    pub const fn hold(self, hold: Duration) -> Self {
        Self { hold: Some(hold), ..self }
    }

    /// Sets how many bytes its reply has at most.
    #[must_use]
    pub const fn reply_len(self, bytes: usize) -> Self {
        Self { reply_len: Some(bytes), ..self }
    }

    /// Sets whether silence is no fault.
    #[must_use]
    pub const fn search(self, search: bool) -> Self {
        Self { search, ..self }
    }

    /// Sets whether a living device may ignore it.
    #[must_use]
    pub const fn optional(self, optional: bool) -> Self {
        Self { optional, ..self }
    }

    /// Sets whether it holds a secret.
    #[must_use]
    pub const fn secret(self, secret: bool) -> Self {
        Self { secret, ..self }
    }
}

/// Where a frame waits for the line, most urgent first.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Lane<'a> {
    /// An answer that we owe a device.
    Answer,
    /// A command. It is not sent, or sent again, once its ticket has expired or is cancelled.
    Command(&'a Ticket),
    /// A read that a command waits for.
    Confirm,
    /// A poll, or a step of a long job.
    Poll,
}

/// An exchange that gave no reply.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BusError {
    /// The port is not open, for this reason. Nothing was sent.
    #[error("{0}")]
    PortDown(Arc<str>),
    /// The request was sent and may have been applied.
    #[error("{0}")]
    Timeout(Heard),
    /// The command's ticket had expired or was cancelled. Nothing was sent.
    #[error("{0}")]
    Withdrawn(Failure),
    /// The request cannot be encoded. Nothing was sent.
    #[error("{0}")]
    Unsendable(Arc<str>),
    /// Another master may have changed what this write was computed from. Nothing was sent.
    #[doc(hidden)]
    #[error("a second master keeps writing to the devices on this line; stop it, and try again")]
    Outdated,
}

/// What the line carried in place of a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Heard {
    /// Nothing.
    #[error("no reply; check its power, wiring, address and baud rate")]
    Silence,
    /// Only what we sent.
    #[error("no reply, only the adapter's echo; check its power, wiring, address and baud rate")]
    Echo,
    /// Bytes that were not the reply.
    #[error(
        "no valid reply, only noise; check the baud rate and parity, that A and B are not \
         swapped, and that no two devices share the address"
    )]
    Noise,
    /// The port was lost meanwhile.
    #[error("the port was lost before the reply came")]
    PortLost,
    /// A reply that may be meant for another master, or noise while there is one.
    #[error(
        "no reply that is surely ours, since a second master is on the line; stop it, or set \
         listen_only = true"
    )]
    OtherMaster,
    /// Nothing, on a serial port that has stayed silent though it was opened again.
    #[error(
        "no reply, and nothing at all is received; check its power, wiring, address and baud rate, \
         or unplug the adapter and plug it back in"
    )]
    SilentPort,
    /// Nothing, from a converter through which no device has answered yet.
    #[error(
        "no reply, and none yet from any device on this connection; the converter may expect Modbus \
         TCP, so try protocol = \"modbus-tcp\", or set it to pass bytes through unchanged \
         (transparent mode, or RTU over TCP). Otherwise check its power, wiring, address and baud \
         rate"
    )]
    SilentConverter,
    /// A frame of Modbus TCP.
    #[error(
        "it replies in Modbus TCP, where Modbus RTU is expected; write protocol = \"modbus-tcp\", \
         or set the converter to pass bytes through unchanged (transparent mode, or RTU over TCP)"
    )]
    ModbusTcp,
    /// Nothing, from a Modbus TCP server through which no device has answered yet.
    #[error(
        "no reply, and none yet from any device on this connection; check its address. A converter \
         that passes bytes through unchanged (transparent mode, or RTU over TCP) needs protocol = \
         \"modbus\""
    )]
    SilentServer,
    /// Bytes with no valid Modbus TCP header.
    #[error(
        "its reply is not Modbus TCP; check the port number. A converter that passes bytes through \
         unchanged (transparent mode, or RTU over TCP) needs protocol = \"modbus\""
    )]
    BadHeader,
    /// The reply, with the two bytes of its CRC in the wrong order.
    #[error(
        "it replies with the two bytes of its CRC swapped; look for a setting for the CRC's byte \
         order in its manual, or ask its maker for new firmware"
    )]
    SwappedCrc,
    /// A reply with more data than was asked for.
    #[error(
        "it replies with more bytes than the registers that were asked for hold; try a 32-bit \
         `type`. If that does not help, it keeps 32 bits in each register: look for a setting for \
         standard Modbus in its manual"
    )]
    LongReply,
    /// A reply with less data than was asked for.
    #[error(
        "it replies with fewer bytes than the registers that were asked for hold; check their \
         addresses and types, or lower max_read"
    )]
    ShortReply,
    /// The reply to another kind of request.
    #[error(
        "it replies with another function than the one that was asked for; check the registers' \
         `table`, and that no two devices share the address"
    )]
    OtherFunction,
    /// A reply from another address.
    #[error("the reply comes from another address; check the device's `address`")]
    OtherAddress,
    /// Modbus exception 10, from a converter in the device's place.
    #[error(
        "no reply: the converter answers exception 10 (gateway path unavailable); check the \
         device's address, that the converter passes that unit on to its serial port, and that \
         other clients do not overload it"
    )]
    GatewayPathUnavailable,
    /// Modbus exception 11, from a converter in the device's place.
    #[error(
        "no reply: the converter answers exception 11 (gateway target device failed to respond); \
         check the device's power, wiring and address, and the baud rate, parity and timeout that \
         are set in the converter"
    )]
    GatewayTargetSilent,
}

impl From<BusError> for Failure {
    fn from(error: BusError) -> Self {
        let code = match &error {
            BusError::Withdrawn(failure) => failure.code,
            BusError::PortDown(_) => ErrorCode::Offline,
            BusError::Timeout(_) => ErrorCode::Timeout,
            BusError::Unsendable(_) => ErrorCode::Invalid,
            BusError::Outdated => ErrorCode::Busy,
        };
        Self::new(code, error.to_string())
    }
}
