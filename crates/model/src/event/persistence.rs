//! Stores the event log, and restores it after a restart.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use jiff::Timestamp;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::log::EventLog;
use super::pages::{self, Events, Head, head_document, page_document};
use super::record::Event;
use super::state::{Entry, MissingHead, RESERVED_NUMBERS, Retention, State};
use super::write_limiter::WriteLimiter;
use crate::{DISK_TIMEOUT, Storage};

/// Events that come together are stored together.
const PAUSE_BETWEEN_WRITES: Duration = Duration::from_millis(50);
/// Numbers taken from the clock stay below this, so that JavaScript can hold them exactly.
const CLOCK_RANGE: u64 = 1 << 52;
/// How much a clock that is behind may add to the stored number: about a day of microseconds.
const SLOW_CLOCK_RANGE: u64 = 100_000_000_000;

/// A save of the head that has been started.
struct HeadSave {
    head: Head,
    /// The number of the newest event that it covers.
    last_seq: u64,
    saving: BoxFuture<'static, io::Result<()>>,
}

impl EventLog {
    /// Loads the stored events. Call it before any is raised, then run [`EventLog::keep`].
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
            // Save at once, or the next start could use the skipped numbers again.
            drop(state.save_head(storage));
            self.needs_write.notify_one();
        }
        self.release_stored(&mut state);
    }

    /// Whether a document of this name belongs to the log.
    #[doc(hidden)]
    pub fn stores(document: &str) -> bool {
        pages::is_head_or_page(document)
    }

    /// Stores the log whenever it changes. Never returns.
    pub async fn keep(&self, storage: &Arc<dyn Storage>) {
        let mut limiter = WriteLimiter::new();
        loop {
            self.needs_write.notified().await;
            self.wait_until_allowed(&limiter).await;
            limiter.record_write();
            self.store(storage).await;
            sleep(PAUSE_BETWEEN_WRITES).await;
        }
    }

    async fn wait_until_allowed(&self, limiter: &WriteLimiter) {
        loop {
            let unstored_events = self.state.lock().unstored_events();
            let delay = limiter.delay(unstored_events);
            if delay.is_zero() {
                return;
            }
            // A further event may shorten the wait.
            let _ = timeout(delay, self.needs_write.notified()).await;
        }
    }

    /// Stores the log now. If the disk fails, the events go out all the same.
    pub async fn store(&self, storage: &Arc<dyn Storage>) {
        let deadline = Instant::now() + DISK_TIMEOUT;
        let _only_writer = self.write_lock.lock().await;
        if self.state.lock().reserved_seq == 0 {
            // There has never been an event.
            return;
        }
        // The page gets half the time. If it fails, its events are written with the head.
        let has_written_page = self.store_page(storage, deadline - DISK_TIMEOUT / 2).await;

        let HeadSave { head, last_seq, saving } = self.state.lock().save_head(storage);
        let is_stored = matches!(timeout_at(deadline, saving).await, Ok(Ok(())));

        let mut state = self.state.lock();
        if is_stored {
            state.missing_head = None;
            state.pages.note_head_stored(&head);
        }
        // During a flood the next page overwrites an obsolete one, so emptying it would be wasted.
        if is_stored && !has_written_page {
            state.empty_an_obsolete_page(storage);
        }
        state.stored_seq = state.stored_seq.max(Some(last_seq));
        self.release_stored(&mut state);
    }

    /// Writes a page if enough events are in none, and returns whether it did.
    async fn store_page(&self, storage: &Arc<dyn Storage>, deadline: Instant) -> bool {
        let next_page = {
            let mut state = self.state.lock();
            let waiting = state.durable_events();
            state.pages.retire_sparse(&waiting);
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
        let may_become_readable = may_be_outdated && head.is_none();

        self.clear();
        self.is_restored = true;
        let head = head.unwrap_or_default();
        let start_seq = if may_be_outdated { skip_numbers(head.last_seq) } else { head.last_seq };
        self.continue_after(start_seq);
        self.load_from_head(head, storage);
        if may_become_readable {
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
            self.load_from_head(head, storage);
        } else {
            let events = self.pages.read_unread(storage);
            self.insert_stored(events);
        }
        self.must_rewind |= self.waiting.len() > waiting_before;
        // The head on disk has the number from before the skip, so it must be saved again.
        has_head
    }

    /// The head that was missing at the start, if it is there now, and where this run's numbers
    /// began.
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

    fn load_from_head(&mut self, head: Head, storage: &Arc<dyn Storage>) {
        self.dropped = self.dropped.saturating_add(head.dropped);
        self.pages.load_listings(&head);
        let mut events = self.pages.read_unread(storage);
        events.extend(head.events);
        self.insert_stored(events);
    }

    /// This drops nothing, even if the log then holds more events than its limit.
    fn insert_stored(&mut self, events: Events) {
        for event in events {
            if pages::is_stored_alarm(&event) {
                self.declare_alarm(&event.event);
            }
            self.waiting.push_back(Entry { event, retention: Retention::Durable });
        }
        self.waiting.make_contiguous().sort_by_key(|entry| entry.event.seq);
    }

    /// Makes the next event get the number after `seq`.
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
        let durable = self.waiting.iter().filter(|entry| entry.retention == Retention::Durable);
        durable.map(|entry| entry.event.clone()).collect()
    }

    fn save_head(&mut self, storage: &Arc<dyn Storage>) -> HeadSave {
        let waiting = self.durable_events();
        let head = Head {
            last_seq: self.reserved_seq,
            dropped: self.dropped,
            events: self.pages.unpaged_events(&waiting),
            pages: self.pages.listings(&waiting),
        };
        self.pages.note_head_being_saved();
        if let Some(missing) = &mut self.missing_head {
            missing.last_saved = Some(head.clone());
        }
        let saving = head_document(storage).save(&head);
        HeadSave { head, last_seq: self.last_seq, saving }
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
/// On a read-only disk, only the clock differs between two starts, so the number comes from it.
/// It is taken in microseconds, since no run raises more than one event a microsecond.
fn skip_numbers(stored_seq: u64) -> u64 {
    let now = Timestamp::now().as_microsecond().unsigned_abs() % CLOCK_RANGE;
    if now > stored_seq {
        return now;
    }
    // The clock is behind, as on a Pi with no network, yet it still tells the starts apart.
    stored_seq.saturating_add(RESERVED_NUMBERS + now % SLOW_CLOCK_RANGE)
}
