//! What was seen on the line, and what that says about a device or a register that is not read.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::pairing::Miss;

const MAX_LISTED_UNITS: usize = 8;

/// When each kind of traffic was last seen.
#[derive(Default)]
pub(super) struct Sightings {
    pub(super) noise: Option<Instant>,
    pub(super) frame: Option<Instant>,
    /// The master's last read of each unit.
    pub(super) reads: BTreeMap<u8, Instant>,
}

impl Sightings {
    /// Why a unit is not read, going by the traffic after `since`.
    pub(super) fn explain(&self, unit: u8, since: Instant) -> String {
        let recent_reads = self.reads.iter().filter(|(_, read_at)| **read_at > since);
        let units: Vec<u8> = recent_reads.map(|(unit, _)| *unit).collect();
        let cause = if units.contains(&unit) {
            "the master reads other registers of it, and none that is configured; compare their \
             address, table and type with Registers on the dashboard"
        } else if !units.is_empty() {
            return format!(
                "the master reads other addresses ({}), but not {unit}; check the device's \
                 address, or set poll to the master's period if it reads this one seldom",
                list(&units)
            );
        } else if self.frame > Some(since) {
            "frames pass by, but no request to read; check that the adapter hears the master too"
        } else if self.noise > Some(since) {
            "only noise passes by; set baud and parity as the master has them, and check that A \
             and B are not swapped"
        } else {
            "there is no traffic at all; check the wiring and that the master runs, or set poll \
             to its period if it reads seldom"
        };
        cause.to_owned()
    }
}

fn list(units: &[u8]) -> String {
    let mut names: Vec<_> = units.iter().take(MAX_LISTED_UNITS).map(u8::to_string).collect();
    if units.len() > MAX_LISTED_UNITS {
        names.push("…".to_owned());
    }
    names.join(", ")
}

/// Why a register has no value, if no read of it has been missed.
pub(super) const NOT_COVERED: &str = "no read of the master covers all of it; compare its address, \
    table and type with Registers on the dashboard, or set its poll if it is read seldom";

/// Why the master's reads of a device or a register give nothing.
pub(super) fn explain_miss(miss: Miss) -> &'static str {
    match miss {
        Miss::NoReply => "the master asks for it, but gets no reply; check its power and wiring",
        Miss::Noise => {
            "the master asks for it, but noise follows; check the wiring, the ground and the \
             termination"
        }
        Miss::InDoubt => {
            "the master leaves a read of the same size unanswered just before, so the reply could \
             be that one's; if the device always replies quickly, lower the bus's timeout"
        }
        Miss::Late => {
            "the master asks for it, but the reply comes late; if the master waits that long, \
             raise the bus's timeout"
        }
    }
}
