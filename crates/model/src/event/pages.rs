//! How the waiting events are laid out on disk, so that each is written only a few times.
//!
//! The head, `events`, is rewritten on every change and holds the newest few. When it has too many,
//! they are sealed into a page, `events.<n>`, which does not change. The head lists the pages, and
//! marks the events in them that no longer wait. A page counts only once the head lists it, so a
//! kill between the two writes leaves the old state intact.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::record::Event;
use crate::{Storage, Stored};

const HEAD: &str = "events";
/// A page of so many events fills about one block of a file system.
const MIN_PAGE_EVENTS: usize = 32;
const WORD_BITS: usize = u32::BITS as usize;

/// Events in the order of their numbers. It is also the stored format of a page.
pub(super) type Events = Vec<Arc<Event>>;

/// The stored format of the head.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Head {
    /// No event has had a higher number.
    pub(super) last_seq: u64,
    /// How many events were ever dropped.
    pub(super) dropped: u64,
    /// The waiting events that are in no page.
    pub(super) events: Events,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) pages: Vec<PageListing>,
}

/// What the head says about a page.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct PageListing {
    number: u32,
    /// One bit for each event of the page, lowest first: set if it was acknowledged or dropped.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    gone: Vec<u32>,
}

impl PageListing {
    fn is_gone(&self, index: usize) -> bool {
        let word = self.gone.get(index / WORD_BITS).copied().unwrap_or(0);
        word & (1 << (index % WORD_BITS)) != 0
    }

    fn mark_gone(&mut self, index: usize) {
        let word = index / WORD_BITS;
        if self.gone.len() <= word {
            self.gone.resize(word + 1, 0);
        }
        self.gone[word] |= 1 << (index % WORD_BITS);
    }
}

pub(super) fn head_document(storage: &Arc<dyn Storage>) -> Stored<Head> {
    Stored::new(storage.clone(), HEAD)
}

pub(super) fn page_document(storage: &Arc<dyn Storage>, number: u32) -> Stored<Events> {
    Stored::new(storage.clone(), format!("{HEAD}.{number}"))
}

pub(super) fn is_head_or_page(name: &str) -> bool {
    match name.split_once('.') {
        Some((stem, number)) => stem == HEAD && number.parse::<u32>().is_ok(),
        None => name == HEAD,
    }
}

/// Whether a stored event is an alarm, whatever the devices of this run declare. The stored format
/// has no mark for that, and the event's device may have been removed, so it goes by the name.
pub(super) fn is_stored_alarm(event: &Event) -> bool {
    event.event.starts_with("alarm") || event.event.starts_with("interlock")
}

/// Which pages there are, and what is in them.
#[derive(Default)]
pub(super) struct Pages {
    /// The pages that are written and in use.
    sealed: Vec<Page>,
    /// Pages that could not be read. They stay in the head until they can.
    unread: Vec<PageListing>,
    /// The pages that the head on disk lists; `None` while we do not know which head is there.
    listed_on_disk: Option<Vec<u32>>,
    /// Pages that are no longer needed, and still take room.
    obsolete: Vec<u32>,
}

struct Page {
    number: u32,
    /// The numbers of its events, in order.
    seqs: Vec<u64>,
}

impl Pages {
    /// Takes the pages of a head that was loaded. [`Pages::read_unread`] then reads them.
    pub(super) fn load_listings(&mut self, head: &Head) {
        self.unread.clone_from(&head.pages);
        self.note_head_stored(head);
    }

    /// Reads the pages that are not read yet, and returns their waiting events.
    pub(super) fn read_unread(&mut self, storage: &Arc<dyn Storage>) -> Events {
        let mut waiting = Events::new();
        for listing in std::mem::take(&mut self.unread) {
            let number = listing.number;
            let document = page_document(storage, number);
            let Some(events) = document.load() else {
                if document.may_be_outdated() {
                    self.unread.push(listing);
                } else {
                    tracing::warn!("the events in the state file {HEAD}.{number} are lost");
                }
                continue;
            };
            self.seal(number, &events);
            for (index, event) in events.into_iter().enumerate() {
                if !listing.is_gone(index) {
                    waiting.push(event);
                }
            }
        }
        waiting
    }

    /// Makes those pages obsolete in which fewer than half the events still wait. Those go into the
    /// head or the next page, so a few old alarms cannot keep many large pages alive.
    pub(super) fn retire_sparse(&mut self, waiting: &Events) {
        let is_sparse = |page: &mut Page| {
            let still_waiting = page.seqs.iter().filter(|seq| contains(waiting, **seq)).count();
            still_waiting == 0 || still_waiting * 2 < page.seqs.len()
        };
        let sparse = self.sealed.extract_if(.., is_sparse);
        self.obsolete.extend(sparse.map(|page| page.number));
    }

    /// The number and content of the page to write now, if one is due.
    pub(super) fn next_page(&self, waiting: &Events) -> Option<(u32, Events)> {
        // A page that the head on disk may list must not be written over.
        let listed_on_disk = self.listed_on_disk.as_ref()?;
        let events = self.unpaged_events(waiting);
        if events.len() < MIN_PAGE_EVENTS {
            return None;
        }
        let is_taken = |number: &u32| {
            listed_on_disk.contains(number)
                || self.sealed.iter().any(|page| page.number == *number)
                || self.unread.iter().any(|listing| listing.number == *number)
        };
        // A storage cannot delete, so numbers are used again.
        let number = (0..u32::MAX).find(|number| !is_taken(number))?;
        Some((number, events))
    }

    /// Records that a page is on disk.
    pub(super) fn seal(&mut self, number: u32, events: &Events) {
        self.obsolete.retain(|obsolete| *obsolete != number);
        self.sealed.push(Page { number, seqs: events.iter().map(|event| event.seq).collect() });
    }

    /// The waiting events that are in no page, and so go into the head.
    pub(super) fn unpaged_events(&self, waiting: &Events) -> Events {
        let sealed: HashSet<u64> =
            self.sealed.iter().flat_map(|page| &page.seqs).copied().collect();
        waiting.iter().filter(|event| !sealed.contains(&event.seq)).cloned().collect()
    }

    /// What the head must say about the pages.
    pub(super) fn listings(&self, waiting: &Events) -> Vec<PageListing> {
        let mut listings = self.unread.clone();
        for page in &self.sealed {
            let mut listing = PageListing { number: page.number, gone: Vec::new() };
            for (index, seq) in page.seqs.iter().enumerate() {
                if !contains(waiting, *seq) {
                    listing.mark_gone(index);
                }
            }
            listings.push(listing);
        }
        listings
    }

    /// Call this when a save of the head starts. From then on either head may be on disk, since
    /// even a save that fails may reach it.
    pub(super) fn note_head_being_saved(&mut self) {
        self.listed_on_disk = None;
    }

    /// Call this when `head` is known to be the one on disk.
    pub(super) fn note_head_stored(&mut self, head: &Head) {
        self.listed_on_disk = Some(head.pages.iter().map(|listing| listing.number).collect());
    }

    /// A page that may be emptied. Call this only right after [`Pages::note_head_stored`].
    pub(super) fn take_obsolete(&mut self) -> Option<u32> {
        self.obsolete.pop()
    }
}

fn contains(events: &Events, seq: u64) -> bool {
    events.binary_search_by_key(&seq, |event| event.seq).is_ok()
}
