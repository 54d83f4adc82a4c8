//! A tokio-util `Decoder` for any [`Parser`].

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use tokio_util::codec::Decoder;

use crate::{Fault, Parsed, Parser};

/// The next thing in a stream. Noise is an item and not an error, because tokio-util's `Framed`
/// ends the stream after an error.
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

/// Finds a parser's frames in a stream, and skips anything else one byte at a time.
///
/// `decode` waits for the rest of an unfinished frame. Call `decode_eof` when the line has fallen
/// silent, to give up on that frame and find any that follow it.
#[derive(Clone, Copy, Debug, Default)]
pub struct FrameDecoder<P>(pub P);

/// Whether more bytes may follow those in the buffer.
#[derive(Clone, Copy, PartialEq)]
enum Input {
    Open,
    Ended,
}

impl<P: Parser> FrameDecoder<P> {
    /// Takes the next frame or run of noise from the buffer. `None` if more bytes are needed.
    fn next_item(&self, buffer: &mut BytesMut, input: Input) -> Option<Item<P::Message>> {
        if buffer.is_empty() {
            return None;
        }
        let fault = match self.0.parse(buffer) {
            Parsed::Frame { len, message } => {
                // A wrong length from a parser must not cause a panic or an endless loop.
                buffer.advance(len.clamp(1, buffer.len()));
                return Some(Item::Frame(message));
            }
            Parsed::Incomplete if input == Input::Ended => Fault::Truncated,
            Parsed::Incomplete => return None,
            Parsed::Invalid(fault) => fault,
        };
        let noise_len = self.noise_len(buffer, input);
        let bytes = buffer.split_to(noise_len).freeze();
        Some(Item::Noise(Noise { bytes, fault }))
    }

    /// How many bytes come before the next possible frame. The first is known to be noise.
    fn noise_len(&self, bytes: &[u8], input: Input) -> usize {
        for start in 1..bytes.len() {
            match self.0.parse(&bytes[start..]) {
                Parsed::Frame { .. } => return start,
                Parsed::Incomplete if input == Input::Open => return start,
                Parsed::Incomplete | Parsed::Invalid(_) => {}
            }
        }
        bytes.len()
    }
}

impl<P: Parser> Decoder for FrameDecoder<P> {
    type Item = Item<P::Message>;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next_item(buffer, Input::Open))
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next_item(buffer, Input::Ended))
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
    fn a_frame_behind_an_unfinished_one_is_found_once_the_line_is_silent() {
        let mut buffer = BytesMut::from(&[0xAA, 200, 0xAA, 1, 9][..]);
        let mut decoder = FrameDecoder(toy);
        assert_eq!(decoder.decode(&mut buffer).unwrap(), None);
        assert_eq!(decoder.decode_eof(&mut buffer).unwrap(), noise(&[0xAA, 200], Fault::Truncated));
        assert_eq!(decoder.decode_eof(&mut buffer).unwrap(), Some(Item::Frame(vec![9])));
    }
}
