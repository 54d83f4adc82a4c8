//! A tokio-util `Decoder` for any [`Parser`].

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use tokio_util::codec::Decoder;

use crate::{Fault, Parsed, Parser};

/// What a stream holds next. Noise is an item, because `Framed` ends after an error.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item<M> {
    /// A valid frame.
    Frame(M),
    /// Bytes that were skipped.
    Noise(Noise),
}

/// A run of bytes in which no frame starts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Noise {
    /// The bytes.
    pub bytes: Bytes,
    /// Why the first of them starts no frame.
    pub fault: Fault,
}

/// Finds a parser's frames in a stream, sliding one byte at a time over anything else.
///
/// `decode` waits while a frame may be on its way. Call `decode_eof` when the line has fallen
/// silent, to give up on it and find what lies behind.
#[derive(Clone, Copy, Debug, Default)]
pub struct FrameDecoder<P>(pub P);

impl<P: Parser> FrameDecoder<P> {
    fn next(&self, buffer: &mut BytesMut, ended: bool) -> Option<Item<P::Message>> {
        if buffer.is_empty() {
            return None;
        }
        let fault = match self.0.parse(buffer) {
            Parsed::Frame { len, message } => {
                buffer.advance(len.clamp(1, buffer.len()));
                return Some(Item::Frame(message));
            }
            Parsed::Incomplete if ended => Fault::Truncated,
            Parsed::Incomplete => return None,
            Parsed::Invalid(fault) => fault,
        };
        let may_start = |&at: &usize| match self.0.parse(&buffer[at..]) {
            Parsed::Frame { .. } => true,
            Parsed::Incomplete => !ended,
            Parsed::Invalid(_) => false,
        };
        let len = (1..buffer.len()).find(may_start).unwrap_or(buffer.len());
        Some(Item::Noise(Noise { bytes: buffer.split_to(len).freeze(), fault }))
    }
}

impl<P: Parser> Decoder for FrameDecoder<P> {
    type Item = Item<P::Message>;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buffer, false))
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buffer, true))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `AA len data…`
    fn toy(bytes: &[u8]) -> Parsed<Vec<u8>> {
        match bytes {
            [] | [0xAA] => Parsed::Incomplete,
            [0xAA, len, rest @ ..] => match rest.get(..usize::from(*len)) {
                Some(data) => Parsed::Frame { len: data.len() + 2, message: data.to_vec() },
                None => Parsed::Incomplete,
            },
            _ => Parsed::Invalid(Fault::Start),
        }
    }

    fn noise(bytes: &'static [u8], fault: Fault) -> Option<Item<Vec<u8>>> {
        Some(Item::Noise(Noise { bytes: Bytes::from_static(bytes), fault }))
    }

    #[test]
    fn a_run_of_noise_is_one_item() {
        let mut buffer = BytesMut::from(&[1, 2, 3, 0xAA, 1, 9][..]);
        let mut decoder = FrameDecoder(toy);
        assert_eq!(decoder.decode(&mut buffer).unwrap(), noise(&[1, 2, 3], Fault::Start));
        assert_eq!(decoder.decode(&mut buffer).unwrap(), Some(Item::Frame(vec![9])));
    }

    #[test]
    fn silence_uncovers_a_frame_behind_a_broken_promise() {
        let mut buffer = BytesMut::from(&[0xAA, 200, 0xAA, 1, 9][..]);
        let mut decoder = FrameDecoder(toy);
        assert_eq!(decoder.decode(&mut buffer).unwrap(), None);
        assert_eq!(decoder.decode_eof(&mut buffer).unwrap(), noise(&[0xAA, 200], Fault::Truncated));
        assert_eq!(decoder.decode_eof(&mut buffer).unwrap(), Some(Item::Frame(vec![9])));
    }
}
