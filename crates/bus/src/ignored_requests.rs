//! Devices that ignore a good part of their requests. Retries keep them online, which hides it.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::peer::PeerId;

/// So many ignored attempts among the last 16 are a problem.
const MAX_IGNORED: u32 = 4;
/// The last attempts of a device that has recovered: eight answers in a row.
const RECOVERED_MASK: u16 = 0xFF;
/// The last attempts of a device that is gone, or never answers one read: three misses in a row.
const GONE_MASK: u16 = 0b111;
/// A device that is seldom asked has recovered once it has ignored nothing for this long.
const RECOVERED_AFTER: Duration = Duration::from_secs(120);

/// The devices that have lately ignored a request.
#[derive(Default)]
pub(crate) struct IgnoredRequests(HashMap<PeerId, History>);

struct History {
    /// The last 16 attempts. Bit 0 is the newest, and a set bit is one that was ignored.
    attempts: u16,
    last_ignored_at: Instant,
}

/// What an attempt shows about its device.
pub(crate) enum Verdict {
    Unchanged,
    /// It has ignored so many of its last 16 requests.
    IgnoresMany(u32),
    /// It answers every request again, or none.
    Cleared,
}

impl IgnoredRequests {
    pub(crate) fn record_silence(&mut self, peer: PeerId, now: Instant) -> Verdict {
        let earlier = self.0.get(&peer).map_or(0, |history| history.attempts);
        let attempts = earlier << 1 | 1;
        self.0.insert(peer, History { attempts, last_ignored_at: now });
        if attempts & GONE_MASK == GONE_MASK { Verdict::Cleared } else { Verdict::Unchanged }
    }

    /// A reply to a request that a healthy device may ignore does not count, but can end the problem.
    pub(crate) fn record_reply(&mut self, peer: PeerId, counts: bool, now: Instant) -> Verdict {
        let Some(history) = self.0.get_mut(&peer) else { return Verdict::Unchanged };
        let was_gone = history.attempts & GONE_MASK == GONE_MASK;
        if counts {
            history.attempts <<= 1;
        }
        let has_recovered = history.attempts & RECOVERED_MASK == 0
            || now - history.last_ignored_at >= RECOVERED_AFTER;
        if was_gone || has_recovered {
            self.0.remove(&peer);
            return Verdict::Cleared;
        }
        match history.attempts.count_ones() {
            ignored @ MAX_IGNORED.. => Verdict::IgnoresMany(ignored),
            _ => Verdict::Unchanged,
        }
    }
}
