//! Remembers large packets, in case the broker hangs up over one.

use std::collections::VecDeque;

use rumqttc::Packet;

/// No broker is suspected of a limit below this.
const LARGE_PACKET_BYTES: usize = 256;

/// The large packets of one connection that the broker is not known to have taken.
#[derive(Default)]
pub(crate) struct SentSizes {
    /// Each with its packet id, oldest first. Only those larger than `largest_acknowledged`.
    unacknowledged: VecDeque<(u16, usize)>,
    largest_acknowledged: usize,
    /// Set until the broker's next answer, since it may acknowledge a packet and then hang up.
    just_acknowledged: Option<usize>,
    acknowledged_messages: u64,
}

impl SentSizes {
    pub(super) fn note_sent(&mut self, packet_id: u16, bytes: usize) {
        if bytes > self.largest_acknowledged.max(LARGE_PACKET_BYTES) {
            self.unacknowledged.push_back((packet_id, bytes));
        }
    }

    pub(super) fn note_received(&mut self, packet: &Packet) {
        match packet {
            Packet::PubAck(ack) => {
                self.acknowledged_messages += 1;
                self.note_acknowledged(ack.pkid);
            }
            Packet::SubAck(ack) => self.note_acknowledged(ack.pkid),
            Packet::UnsubAck(ack) => self.note_acknowledged(ack.pkid),
            Packet::PingResp => self.just_acknowledged = None,
            _ => {}
        }
    }

    fn note_acknowledged(&mut self, packet_id: u16) {
        let sent = self.unacknowledged.iter().find(|(id, _)| *id == packet_id);
        self.just_acknowledged = sent.map(|(_, bytes)| *bytes);
        if let Some(bytes) = self.just_acknowledged {
            self.largest_acknowledged = bytes;
            self.unacknowledged.retain(|(_, other)| *other > bytes);
        }
    }

    /// The sizes that the broker may have hung up over, the likeliest first.
    pub(crate) fn suspects(&self) -> impl Iterator<Item = usize> {
        self.unacknowledged.iter().map(|(_, bytes)| *bytes).chain(self.just_acknowledged)
    }

    /// Whether the broker took a message before the first suspect, so it does not deny them all.
    pub(crate) fn has_taken_a_message(&self) -> bool {
        let is_suspect_acknowledged = self.unacknowledged.is_empty();
        self.acknowledged_messages > u64::from(is_suspect_acknowledged)
    }
}
