//! Stores the event log, and takes it up again after a restart.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use jiff::Timestamp;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::pages::{self, Events, Head, head_document, page_document};
use super::write_limiter::WriteLimiter;
use super::{Entry, Event, EventLog, RESERVE, State};
use crate::Storage;

/// A disk that hangs must not hold back an alarm for longer.
const DISK_TIMEOUT: Duration = Duration::from_secs(2);
/// Events that come together are stored together.
const PAUSE_BETWEEN_WRITES: Duration = Duration::from_millis(50);
/// Numbers from the clock stay below this, well within what JavaScript counts exactly.
const CLOCK_RANGE: u64 = 1 << 52;
/// How much a clock that is behind may add to the stored number: about a day of microseconds.
const SLOW_CLOCK_RANGE: u64 = 100_000_000_000;

/// This run began without its head, which may yet become readable.
pub(super) struct MissingHead {
    /// This run's events have higher numbers.
    start_seq: u64,
    /// The storage may give this back, and it must not pass for the missing one.
    last_saved: Option<Head>,
}

impl EventLog {
    /// Takes up the stored events. Call it before any is raised, then run [`EventLog::keep`].
    ///
    /// Call it again when a document that could not be read has become readable. Its events then
    /// go before those that were raised meanwhile.
    pub fn restore(&self, storage: &Arc<dyn Storage>) {
        let mut state = self.state.lock();
        let has_skipped_numbers = if state.is_restored {
            state.restore_again(storage)
        } else {
            state.restore_at_start(storage)
        };
        if has_skipped_numbers {
            // At once, or the next start could trust the old number.
            drop(state.save_head(storage));
            self.changed.notify_one();
        }
        self.release(&mut state);
    }

    /// Whether a document of this name belongs to the log.
    #[doc(hidden)]
    pub fn stores(document: &str) -> bool {
        pages::is_head_or_page(document)
    }

    /// Stores the log whenever it changes. Never returns.
    pub async fn keep(&self, storage: &Arc<dyn Storage>) {
        let mut limiter = WriteLimiter::new(Instant::now());
        loop {
            self.changed.notified().await;
            self.wait_for_allowance(&limiter).await;
            limiter.record_write(Instant::now());
            self.store(storage).await;
            sleep(PAUSE_BETWEEN_WRITES).await;
        }
    }

    async fn wait_for_allowance(&self, limiter: &WriteLimiter) {
        loop {
            let unstored_events = self.state.lock().unstored_events();
            let delay = limiter.delay(unstored_events, Instant::now());
            if delay.is_zero() {
                return;
            }
            // A further event may shorten the wait.
            let _ = timeout(delay, self.changed.notified()).await;
        }
    }

    /// Stores the log now. If the disk fails, the events go out all the same.
    pub async fn store(&self, storage: &Arc<dyn Storage>) {
        let deadline = Instant::now() + DISK_TIMEOUT;
        let _only_writer = self.storing.lock().await;
        if self.state.lock().reserved_seq == 0 {
            // There has never been an event.
            return;
        }
        // If the page fails, the head takes its events, and needs time for that.
        let has_sealed = self.store_page(storage, deadline - DISK_TIMEOUT / 2).await;

        let (last_seq, (head, saving)) = {
            let mut state = self.state.lock();
            (state.last_seq, state.save_head(storage))
        };
        let is_stored = matches!(timeout_at(deadline, saving).await, Ok(Ok(())));

        let mut state = self.state.lock();
        if is_stored {
            state.missing_head = None;
            state.pages.head_is_stored(&head);
        }
        // In a flood the next page takes an obsolete one's place, which saves this write.
        if is_stored && !has_sealed {
            state.empty_an_obsolete_page(storage);
        }
        state.stored_seq = state.stored_seq.max(Some(last_seq));
        self.release(&mut state);
    }

    /// Seals a page if one is due, and returns whether it did.
    async fn store_page(&self, storage: &Arc<dyn Storage>, deadline: Instant) -> bool {
        let next_page = {
            let mut state = self.state.lock();
            let waiting = state.durable_events();
            state.pages.give_up_sparse(&waiting);
            state.pages.next_page(&waiting)
        };
        let Some((number, events)) = next_page else { return false };
        let saving = page_document(storage, number).save(&events);
        let is_stored = matches!(timeout_at(deadline, saving).await, Ok(Ok(())));
        if is_stored {
            self.state.lock().pages.seal(number, &events);
        }
        is_stored
    }
}

impl State {
    /// Returns whether numbers were skipped.
    fn restore_at_start(&mut self, storage: &Arc<dyn Storage>) -> bool {
        let document = head_document(storage);
        let head = document.load();
        let was_damaged = head.is_none() && document.was_set_aside();
        let may_be_outdated = was_damaged || document.may_be_outdated();
        let may_turn_up = may_be_outdated && head.is_none();

        *self = Self { is_restored: true, ..Self::default() };
        let head = head.unwrap_or_default();
        let start_seq = if may_be_outdated { skip_numbers(head.last_seq) } else { head.last_seq };
        self.continue_after(start_seq);
        self.take_head(head, storage);
        if may_turn_up {
            self.missing_head = Some(MissingHead { start_seq, last_saved: None });
        }
        may_be_outdated
    }

    /// Returns whether numbers were skipped.
    fn restore_again(&mut self, storage: &Arc<dyn Storage>) -> bool {
        let waiting_before = self.waiting.len();
        let late_head = self.load_missing_head(storage);
        let has_head = late_head.is_some();
        if let Some((head, start_seq)) = late_head {
            if head.last_seq > start_seq {
                self.renumber_after(head.last_seq);
            }
            self.take_head(head, storage);
        } else {
            let events = self.pages.read(storage);
            self.insert_stored(events);
        }
        self.must_rewind |= self.waiting.len() > waiting_before;
        // A head that comes late has the number from before the skip.
        has_head
    }

    /// The head that was missing at the start, if it is there now, and where this run's numbers began.
    fn load_missing_head(&mut self, storage: &Arc<dyn Storage>) -> Option<(Head, u64)> {
        let missing = self.missing_head.as_ref()?;
        let head = head_document(storage).load()?;
        if missing.last_saved.as_ref() == Some(&head) {
            return None;
        }
        let start_seq = missing.start_seq;
        self.missing_head = None;
        Some((head, start_seq))
    }

    fn take_head(&mut self, head: Head, storage: &Arc<dyn Storage>) {
        self.dropped = self.dropped.saturating_add(head.dropped);
        self.pages.adopt(&head);
        let mut events = self.pages.read(storage);
        events.extend(head.events);
        self.insert_stored(events);
    }

    /// The log may then be over its bound, which keeps it from growing further.
    fn insert_stored(&mut self, events: Events) {
        self.waiting.extend(events.into_iter().map(|event| Entry { event, durable: true }));
        self.waiting.make_contiguous().sort_by_key(|entry| entry.event.seq);
    }

    fn continue_after(&mut self, seq: u64) {
        self.last_seq = seq;
        self.reserved_seq = seq;
        self.stored_seq = Some(seq);
        self.live_seq = seq;
    }

    /// Moves this run's waiting events behind those of an earlier run whose numbers are higher, as
    /// when the clock was set back.
    fn renumber_after(&mut self, earlier_seq: u64) {
        self.continue_after(skip_numbers(earlier_seq.max(self.reserved_seq)));
        for entry in &mut self.waiting {
            self.last_seq = self.last_seq.saturating_add(1);
            entry.event = Arc::new(Event { seq: self.last_seq, ..Event::clone(&entry.event) });
        }
        self.reserved_seq = self.last_seq;
    }

    fn unstored_events(&self) -> u64 {
        self.last_seq.saturating_sub(self.stored_seq.unwrap_or(0))
    }

    fn durable_events(&self) -> Events {
        let durable = self.waiting.iter().filter(|entry| entry.durable);
        durable.map(|entry| entry.event.clone()).collect()
    }

    /// Starts to save the head, and returns it with the outcome to wait for.
    fn save_head(
        &mut self,
        storage: &Arc<dyn Storage>,
    ) -> (Head, BoxFuture<'static, io::Result<()>>) {
        let waiting = self.durable_events();
        let head = Head {
            last_seq: self.reserved_seq,
            dropped: self.dropped,
            events: self.pages.in_no_page(&waiting),
            pages: self.pages.listings(&waiting),
        };
        self.pages.head_is_in_doubt();
        if let Some(missing) = &mut self.missing_head {
            missing.last_saved = Some(head.clone());
        }
        let saving = head_document(storage).save(&head);
        (head, saving)
    }

    /// One at a time, so that no event waits behind many of these writes.
    fn empty_an_obsolete_page(&mut self, storage: &Arc<dyn Storage>) {
        if let Some(number) = self.pages.take_obsolete() {
            page_document(storage, number).save_in_background(&Events::new());
        }
    }
}

/// A number above those that earlier runs may have used without storing them.
///
/// Only the clock differs between two starts on a read-only disk. It is taken in microseconds,
/// since no run raises events faster than that.
fn skip_numbers(stored_seq: u64) -> u64 {
    let now = Timestamp::now().as_microsecond().unsigned_abs() % CLOCK_RANGE;
    if now > stored_seq {
        return now;
    }
    // The clock is behind, as on a Pi with no network, yet it still tells the starts apart.
    stored_seq.saturating_add(RESERVE + now % SLOW_CLOCK_RANGE)
}
