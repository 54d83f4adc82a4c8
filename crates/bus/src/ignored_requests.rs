//! Devices that ignore a good part of their requests. Retries keep them online, which hides it.

use std::collections::HashMap;

use crate::peer::PeerId;

/// So many ignored attempts among the last 16 are a problem.
const MAX_IGNORED: u32 = 4;
/// The last attempts of a device that has recovered: eight answers in a row.
const RECOVERED_MASK: u16 = 0xFF;
/// The last attempts of a device that is gone, or never answers one read: three misses in a row.
const GONE_MASK: u16 = 0b111;

/// The last 16 attempts of each device that has lately ignored one. Bit 0 is the newest, and a set
/// bit is an attempt that was ignored.
#[derive(Default)]
pub(crate) struct IgnoredRequests(HashMap<PeerId, u16>);

/// What an attempt shows about its device.
pub(crate) enum Verdict {
    Unchanged,
    /// It has ignored so many of its last 16 requests.
    IgnoresMany(u32),
    /// It answers every request again, or none.
    Cleared,
}

impl IgnoredRequests {
    pub(crate) fn record_silence(&mut self, peer: PeerId) -> Verdict {
        let history = self.0.entry(peer).or_default();
        *history = *history << 1 | 1;
        if *history & GONE_MASK == GONE_MASK { Verdict::Cleared } else { Verdict::Unchanged }
    }

    pub(crate) fn record_reply(&mut self, peer: PeerId) -> Verdict {
        let Some(history) = self.0.get_mut(&peer) else { return Verdict::Unchanged };
        let was_gone = *history & GONE_MASK == GONE_MASK;
        *history <<= 1;
        if was_gone || *history & RECOVERED_MASK == 0 {
            self.0.remove(&peer);
            return Verdict::Cleared;
        }
        match history.count_ones() {
            ignored @ MAX_IGNORED.. => Verdict::IgnoresMany(ignored),
            _ => Verdict::Unchanged,
        }
    }
}
