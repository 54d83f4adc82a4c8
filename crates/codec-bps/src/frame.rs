//! The frame: `BB CC version address length[2] command data checksum`

use std::io;
use std::time::Duration;

use bus2mqtt_codec::{Fault, FrameDecoder, Item, Parsed, Parser};
use bytes::{BufMut, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use crate::EncodeError;

/// The host's address.
pub const HOST: u8 = 0;
/// The highest address of a module; the lowest is 1.
pub const LAST_ADDRESS: u8 = 14;
/// The most bytes of command and data in a frame. A greater length is taken for noise.
pub const MAX_LENGTH: usize = 4096;

const START: [u8; 2] = [0xBB, 0xCC];
/// The command words of passthrough data, in both directions.
const PASSTHROUGH: [u8; 2] = [0x40, 0x41];
/// Only passthrough data are longer than this.
const LONGEST_PLAUSIBLE: u16 = 1100;
/// Enough for a TCP link to send a lost packet twice more.
const LONG_PAUSES: Duration = Duration::from_millis(700);
/// For frames that hold values. The longer a cut one waits, the likelier it is that other bytes
/// complete it, with a checksum that fits by chance.
const SHORT_PAUSES: Duration = Duration::from_millis(250);
/// Where the data begin.
pub(crate) const DATA_OFFSET: usize = 7;

/// Who sends a frame to whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    /// The sender's address.
    pub from: u8,
    /// The receiver's address.
    pub to: u8,
}

impl Route {
    /// The opposite direction.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from }
    }

    fn is_valid(self) -> bool {
        self.from != self.to && self.from.max(self.to) <= LAST_ADDRESS
    }
}

/// A frame with a good checksum. Do not log it: its data may hold the secret key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// The sender's version of the protocol.
    pub version: u8,
    /// Its sender and receiver.
    pub route: Route,
    /// The command word: even for a request, and one more for its reply.
    pub command: u8,
    /// The bytes between the command word and the checksum.
    pub data: Vec<u8>,
}

impl Frame {
    /// A frame of version 0 with these data, which are not checked.
    pub fn raw(route: Route, command: u8, data: Vec<u8>) -> Self {
        Self { version: 0, route, command, data }
    }
}

/// Reads and writes [`Frame`]s.
#[derive(Clone, Copy, Debug, Default)]
pub struct Codec;

impl Codec {
    /// Nothing is escaped, so a payload may hold a whole frame. This says how long to wait, in all,
    /// through the pauses of the frame that begins with these bytes. `None` if its header promises
    /// so much that it is most likely damaged.
    #[doc(hidden)]
    pub fn may_nest(bytes: &[u8]) -> Option<Duration> {
        let [_, _, _, _, high, low, command, ..] = *bytes else { return Some(LONG_PAUSES) };
        if PASSTHROUGH.contains(&command) {
            return Some(LONG_PAUSES);
        }
        (u16::from_be_bytes([high, low]) <= LONGEST_PLAUSIBLE).then_some(SHORT_PAUSES)
    }
}

impl Parser for Codec {
    type Message = Frame;

    fn parse(&self, bytes: &[u8]) -> Parsed<Frame> {
        if !bytes.iter().zip(START).all(|(byte, start)| *byte == start) {
            return Parsed::Invalid(Fault::Start);
        }
        let [_, _, version, address, ref rest @ ..] = *bytes else { return Parsed::Incomplete };
        let route = Route { from: address >> 4, to: address & 0x0F };
        if !route.is_valid() {
            let cause = "the address byte does not name two different addresses of 0 to 14";
            return Parsed::Invalid(Fault::Malformed(cause));
        }
        let [high, low, ref rest @ ..] = *rest else { return Parsed::Incomplete };
        let length = usize::from(u16::from_be_bytes([high, low]));
        if !(1..=MAX_LENGTH).contains(&length) {
            return Parsed::Invalid(Fault::Malformed("the length is not 1 to 4096"));
        }
        let Some(&[command, ref data @ .., found]) = rest.get(..=length) else {
            return Parsed::Incomplete;
        };
        let len = DATA_OFFSET + length;
        let computed = checksum(&bytes[START.len()..len - 1]);
        if found != computed {
            return Parsed::Invalid(Fault::Checksum {
                found: found.into(),
                computed: computed.into(),
            });
        }
        Parsed::Frame { len, message: Frame { version, route, command, data: data.to_vec() } }
    }
}

impl Decoder for Codec {
    type Item = Item<Frame>;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        FrameDecoder(*self).decode(buffer)
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        FrameDecoder(*self).decode_eof(buffer)
    }
}

impl Encoder<&Frame> for Codec {
    type Error = io::Error;

    fn encode(&mut self, frame: &Frame, out: &mut BytesMut) -> io::Result<()> {
        let Frame { version, route, command, data } = frame;
        if !route.is_valid() {
            return Err(EncodeError::Route.into());
        }
        if data.len() >= MAX_LENGTH {
            return Err(EncodeError::TooLong.into());
        }
        out.put_slice(&START);
        let summed_from = out.len();
        out.put_slice(&[*version, route.from << 4 | route.to]);
        out.put_u16(data.len() as u16 + 1);
        out.put_u8(*command);
        out.put_slice(data);
        out.put_u8(checksum(&out[summed_from..]));
        Ok(())
    }
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}
