//! Reads a device's registers as they fall due, in as few requests as it accepts.

use std::ops::Range;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_modbus::Exception;
use tokio::time::Instant;

use super::format::Unnamed;
use super::troubles::Troubles;
use super::{RegisterMap, Registers};

/// Reads that were split are tried whole again after this long, if the request was at fault.
const REJOIN_AFTER_ILLEGAL: Duration = Duration::from_secs(600);
/// And after this long, if the device was.
const REJOIN_AFTER_FAILURE: Duration = Duration::from_secs(10);
const RETRY_BUSY_AFTER: Duration = Duration::from_secs(1);
/// A read that a living device ignores costs whole timeouts, so it is made no more often.
const RETRY_IGNORED_AFTER: Duration = Duration::from_secs(30);

/// Which of a device's reads are due, and what it has refused.
pub(crate) struct Poller {
    reads: Vec<Read>,
    /// The read that a round begins with.
    first: usize,
    rejoin_at: Option<Instant>,
    /// One value of a merged read that went unanswered. Reading it alone shows if the device lives.
    scout: Option<Range<usize>>,
    troubles: Troubles,
}

#[derive(Clone)]
struct Read {
    /// A block of the map, or a part of one.
    members: Range<usize>,
    due: Instant,
    /// Whether it last went unanswered, just after another was answered.
    is_ignored: bool,
}

impl Poller {
    /// Everything is due at once.
    pub(crate) fn new(map: &RegisterMap) -> Self {
        let due = Instant::now();
        let read = |block: &Range<usize>| Read { members: block.clone(), due, is_ignored: false };
        let reads = map.blocks.iter().map(read).collect();
        Self { reads, first: 0, rejoin_at: None, scout: None, troubles: Troubles::default() }
    }

    /// None if there are no registers.
    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.reads.iter().map(|read| read.due).min()
    }

    /// Makes everything due, as for a device that was away. A poll that fails does so itself.
    pub(crate) fn refresh(&mut self) {
        let now = Instant::now();
        self.reads.iter_mut().for_each(|read| read.due = now);
    }

    /// Reads what is due, which may be nothing, and reports it to the hub. It gives up at the first
    /// sign that the device is gone. `registers` has the map that this was made for.
    pub(crate) async fn poll(&mut self, registers: &Registers) -> Result<(), BusError> {
        let (map, began) = (&*registers.map, Instant::now());
        if self.rejoin_at.take_if(|at| *at <= began).is_some() {
            self.rejoin(map);
        }
        let (mut step, mut has_answered) = (0, false);
        if let Some(span) = self.scout.take().map(|members| map.span(&members)) {
            let _ = registers.slave.read(Lane::Poll, span.table, span.address, span.count).await?;
            has_answered = true;
        }
        while step < self.reads.len() {
            let at = (self.first + step) % self.reads.len();
            if self.reads[at].due <= began {
                let span = map.span(&self.reads[at].members);
                let read = registers.slave.read(Lane::Poll, span.table, span.address, span.count);
                let outcome = read.await;
                has_answered |= outcome.is_ok();
                match outcome {
                    Ok(Ok(items)) => self.take_items(at, &items, registers, began),
                    Ok(Err(busy)) if busy.is_transient() => self.take_busy(at, registers),
                    // The first half is next.
                    Ok(Err(refusal)) if self.split(at, map, refusal) => continue,
                    Ok(Err(refusal)) => self.take_refusal(at, refusal, registers, began),
                    Err(BusError::Timeout(_))
                        if has_answered
                            && self.reads[at].is_ignored
                            && self.split(at, map, Exception::ILLEGAL_VALUE) =>
                    {
                        continue;
                    }
                    Err(error) => self.take_silence(at, error, has_answered, registers)?,
                }
            }
            step += 1;
        }
        Ok(())
    }

    fn take_items(&mut self, at: usize, items: &[u16], registers: &Registers, began: Instant) {
        let Registers { map, device, .. } = registers;
        let members = self.answered(at, map, began);
        let span = map.span(&members);
        for register in &map.sorted[members] {
            let key = &register.entity.key;
            match span.pick(register.span, items).map(|own| register.format.decode(own)) {
                Some(Ok(value)) => {
                    device.set(key, value);
                    if self.troubles.clear(device, key) {
                        self.rejoin_at = Some(began);
                    }
                }
                Some(Err(Unnamed(number))) => self.troubles.raise(device, key, || {
                    format!("it reads {number}, so add a name for that to its options")
                }),
                None => {}
            }
        }
    }

    fn take_refusal(&mut self, at: usize, why: Exception, registers: &Registers, began: Instant) {
        let Registers { map, device, .. } = registers;
        for register in &map.sorted[self.answered(at, map, began)] {
            self.troubles.raise(device, &register.entity.key, || {
                format!("the device refuses it with {why}; check its address, table and type")
            });
        }
    }

    fn take_busy(&mut self, at: usize, Registers { map, freshness, .. }: &Registers) {
        let read = &mut self.reads[at];
        let period = map.period(&read.members);
        read.due = Instant::now() + period.min(RETRY_BUSY_AFTER);
        if freshness.device().is_online() {
            freshness.record_miss();
        }
    }

    /// Some devices ignore a read that they should refuse. That must not look like their death.
    fn take_silence(
        &mut self,
        at: usize,
        error: BusError,
        has_answered: bool,
        Registers { map, device, .. }: &Registers,
    ) -> Result<(), BusError> {
        let read = &mut self.reads[at];
        let lives = has_answered && matches!(error, BusError::Timeout(_));
        if lives && std::mem::replace(&mut read.is_ignored, true) {
            read.due = Instant::now() + map.period(&read.members).max(RETRY_IGNORED_AFTER);
            for register in &map.sorted[read.members.clone()] {
                self.troubles.raise(device, &register.entity.key, || {
                    "the device answers other reads, but not this one; check its address and \
                     table, or lower max_read"
                        .to_owned()
                });
            }
            return Ok(());
        }
        if matches!(error, BusError::Timeout(_)) {
            let shorter = |whole: &Range<usize>| map.cut(whole).map(|cut| whole.start..cut);
            self.scout = std::iter::successors(shorter(&read.members), shorter).last();
            let mut others = (1..=self.reads.len()).map(|step| (at + step) % self.reads.len());
            self.first = others.find(|other| !self.reads[*other].is_ignored).unwrap_or(0);
        }
        self.refresh();
        Err(error)
    }

    /// Plans a read's next turn, and gives its members.
    fn answered(&mut self, at: usize, map: &RegisterMap, began: Instant) -> Range<usize> {
        let read = &mut self.reads[at];
        let period = map.period(&read.members);
        // From when it was due, so that the time a poll takes does not stretch the period.
        read.due = if read.due + period > began { read.due } else { began } + period;
        read.is_ignored = false;
        read.members.clone()
    }

    /// Makes two reads of one, if it has more than one value.
    fn split(&mut self, at: usize, map: &RegisterMap, why: Exception) -> bool {
        let Some(cut) = map.cut(&self.reads[at].members) else { return false };
        let mut second = self.reads[at].clone();
        (self.reads[at].members.end, second.members.start) = (cut, cut);
        self.reads.insert(at + 1, second);
        self.first += usize::from(self.first > at);
        let lasts = match why {
            Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE => {
                REJOIN_AFTER_ILLEGAL
            }
            _ => REJOIN_AFTER_FAILURE,
        };
        let rejoin_at = Instant::now() + lasts;
        self.rejoin_at = Some(self.rejoin_at.map_or(rejoin_at, |planned| planned.min(rejoin_at)));
        true
    }

    fn rejoin(&mut self, map: &RegisterMap) {
        let first = self.reads.get(self.first).map_or(0, |read| read.members.start);
        self.reads.dedup_by(|part, whole| {
            let start = part.members.start;
            let joins = map.blocks.binary_search_by_key(&start, |block| block.start).is_err();
            if joins {
                (whole.members.end, whole.due) = (part.members.end, whole.due.min(part.due));
            }
            joins
        });
        self.first = self.reads.partition_point(|read| read.members.end <= first);
    }
}
