//! Parses packets in bounded memory. Of a huge message, only the start is kept.

use bus2mqtt_model::MAX_PAYLOAD_BYTES;
use bytes::{Buf, BytesMut};
use rumqttc::{Error, FixedHeader, Packet, PacketType, Publish};

/// How much of a packet is kept: the longest topic with its length field, a packet id, and a
/// payload that is one byte too long for a command.
const KEPT_BYTES: usize = 2 + u16::MAX as usize + 2 + MAX_PAYLOAD_BYTES + 1;

#[derive(Default)]
pub(super) struct Reader {
    pub(super) buffer: BytesMut,
    /// How many bytes of a cut message are still to be discarded.
    to_skip: usize,
}

impl Reader {
    pub(super) fn is_skipping(&self) -> bool {
        self.to_skip > 0
    }

    /// `None` until a whole packet is in the buffer.
    pub(super) fn next_packet(&mut self) -> Result<Option<Packet>, Error> {
        let skipped = self.to_skip.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.to_skip -= skipped;
        match Packet::read(&mut self.buffer, KEPT_BYTES) {
            Err(Error::InsufficientBytes(_)) => Ok(None),
            Err(Error::PayloadSizeLimitExceeded(length)) => self.cut_message(length),
            other => other.map(Some),
        }
    }

    /// Returns the start of a message of `length` bytes, and arranges to skip the rest.
    fn cut_message(&mut self, length: usize) -> Result<Option<Packet>, Error> {
        let (&first, rest) = self.buffer.split_first().ok_or(Error::MalformedPacket)?;
        // In the length field, the top bit of a byte means that another follows.
        let length_bytes = 1 + rest.iter().take_while(|byte| *byte & 0x80 != 0).count();
        let header = FixedHeader::new(first, length_bytes, KEPT_BYTES);
        if header.packet_type()? != PacketType::Publish {
            return Err(Error::MalformedPacket);
        }
        if self.buffer.len() < header.frame_length() {
            return Ok(None);
        }
        self.to_skip = length - KEPT_BYTES;
        let start = self.buffer.split_to(header.frame_length()).freeze();
        Ok(Some(Packet::Publish(Publish::read(header, start)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_of_64_mib_passes_through_a_small_buffer() {
        let mut reader = Reader::default();
        reader.buffer.extend_from_slice(b"\x31\x83\x80\x80\x20\x00\x01t");
        let mut packets = Vec::new();
        let mut largest = 0;
        for _ in 0..16 * 1024 {
            reader.buffer.extend_from_slice(&[0xFF; 4096]);
            largest = largest.max(reader.buffer.capacity());
            packets.extend(std::iter::from_fn(|| reader.next_packet().unwrap()));
        }
        reader.buffer.extend_from_slice(b"\xD0\x00");
        assert_eq!(reader.next_packet().unwrap(), Some(Packet::PingResp));
        let [Packet::Publish(cut)] = &packets[..] else { panic!("{packets:?}") };
        assert!(cut.topic == "t" && cut.retain && cut.payload.len() > MAX_PAYLOAD_BYTES);
        assert!(largest < 256 * 1024, "{largest}");
    }

    #[test]
    fn no_bytes_cause_a_panic_or_a_packet_that_takes_none() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let mut reader = Reader::default();
            reader.buffer.extend([random.u8(..), random.u8(..12)]);
            reader.buffer.extend((0..random.usize(..14)).map(|_| random.u8(..) >> random.u8(..8)));
            let before = reader.buffer.len();
            if let Ok(Some(_)) = reader.next_packet() {
                assert!(reader.buffer.len() < before);
            }
        }
    }
}
