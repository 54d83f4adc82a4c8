//! The Modbus slaves of one line, and a record of what they have seen.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::rtu::{READ_HOLDING_REGISTERS, WRITE_REGISTER, has_valid_crc, with_crc};

const EXCEPTION_FLAG: u8 = 0x80;
const ILLEGAL_DATA_ADDRESS: u8 = 2;

pub(crate) struct Slaves {
    /// The addresses from 1 up to this have power. The others never answer.
    pub(crate) living: u8,
    pub(crate) stats: Stats,
    /// The registers of each slave. The first counts how often the slave was read.
    registers: Vec<Vec<u16>>,
}

#[derive(Default)]
pub(crate) struct Stats {
    /// How many replies to a read reached the poller whole.
    pub(crate) polls: u64,
    /// How many frames were addressed to no living slave.
    pub(crate) unanswered: u64,
    /// How often two frames overlapped. Only a half-duplex line counts them.
    pub(crate) collisions: u64,
    /// The shortest time from a reply to the next request. Only a plain line measures it.
    pub(crate) shortest_gap: Option<Duration>,
    /// The longest time between two reads of the same slave.
    pub(crate) longest_wait: Duration,
    /// When each written value arrived.
    pub(crate) writes: HashMap<u16, Instant>,
    /// The last reply to a read, by slave address.
    pub(crate) last_reply: HashMap<u8, Reply>,
}

#[derive(Clone, Copy)]
pub(crate) struct Reply {
    /// The value of the first register.
    pub(crate) counter: u16,
    pub(crate) sent_at: Instant,
}

impl Slaves {
    pub(crate) fn new(count: u8, living: u8, registers: u8) -> Self {
        let registers = vec![(0..registers.into()).collect(); count.into()];
        Self { living, stats: Stats::default(), registers }
    }

    /// Carries out a request, and returns the reply. `None` if no living slave is addressed.
    pub(crate) fn answer(&mut self, request: &[u8], received_at: Instant) -> Option<Vec<u8>> {
        let unit = request[0];
        if !(1..=self.living).contains(&unit) || !has_valid_crc(request) {
            self.stats.unanswered += 1;
            return None;
        }
        let registers = &mut self.registers[usize::from(unit) - 1];
        let function = request[1];
        let address = usize::from(u16::from_be_bytes([request[2], request[3]]));
        let count_or_value = u16::from_be_bytes([request[4], request[5]]);
        let count = usize::from(count_or_value);
        Some(match function {
            READ_HOLDING_REGISTERS if address + count <= registers.len() => {
                registers[0] = registers[0].wrapping_add(1);
                let mut reply = vec![unit, function, 2 * count as u8];
                for register in &registers[address..address + count] {
                    reply.extend(register.to_be_bytes());
                }
                with_crc(reply)
            }
            WRITE_REGISTER if address < registers.len() => {
                registers[address] = count_or_value;
                self.stats.writes.insert(count_or_value, received_at);
                request.to_vec()
            }
            _ => with_crc(vec![unit, function | EXCEPTION_FLAG, ILLEGAL_DATA_ADDRESS]),
        })
    }

    /// Call this just before the last byte of an undamaged reply is handed to the poller.
    pub(crate) fn record_delivery(&mut self, reply: &[u8], sent_at: Instant) {
        let &[unit, READ_HOLDING_REGISTERS, ..] = reply else { return };
        let counter = self.registers[usize::from(unit) - 1][0];
        let stats = &mut self.stats;
        stats.polls += 1;
        if let Some(previous) = stats.last_reply.insert(unit, Reply { counter, sent_at }) {
            stats.longest_wait = stats.longest_wait.max(sent_at - previous.sent_at);
        }
    }

    /// The longest time that a slave went unread. It includes living ones that still wait.
    pub(crate) fn longest_wait(&self) -> Duration {
        let mut longest = self.stats.longest_wait;
        for unit in 1..=self.living {
            let last_reply = self.stats.last_reply.get(&unit);
            longest = longest.max(last_reply.map_or(Duration::MAX, |last| last.sent_at.elapsed()));
        }
        longest
    }
}
