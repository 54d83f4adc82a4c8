//! Keeps the address book on disk, and goes on when the disk does not.

use std::time::Duration;

use bus2mqtt_codec_bhm::{DeviceId, Identity};
use bus2mqtt_model::{Failure, Stored};
use tokio::time::Instant;

use super::book::{Book, Claims, Document, Entry};
use crate::context::Context;

/// A disk that hangs must not keep a device waiting for longer.
const DISK_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY_EVERY: Duration = Duration::from_secs(30);

pub(super) struct Keeper {
    book: Book,
    stored: Stored<Document>,
    context: Context,
    was_damaged: bool,
    /// Whether there may be a stored book that could not be read.
    was_unread: bool,
    /// Set while the disk is behind the book.
    retry_at: Option<Instant>,
}

impl Keeper {
    /// Reads the book. See [`Book::restore`] for what else it returns.
    pub(super) fn open(context: &Context, claims: Claims) -> (Self, Vec<(DeviceId, u8)>) {
        let stored = context.stored::<Document>(&context.bus_name);
        let (document, mut book) = (stored.load(), Book::new(claims));
        let was_damaged = document.is_none() && stored.was_set_aside();
        let was_unread = document.is_none() && stored.may_be_outdated();
        book.is_unreliable = was_damaged || was_unread;
        let displaced = document.map(|it| book.restore(it, Instant::now())).unwrap_or_default();
        (
            Self {
                book,
                stored,
                context: context.clone(),
                was_damaged,
                was_unread,
                retry_at: None,
            },
            displaced,
        )
    }

    pub(super) fn book(&self) -> &Book {
        &self.book
    }

    /// The address that a new device would get, if a device in a book that we cannot read may have
    /// it already.
    pub(super) fn doubtful_address_for(&self, device: Identity) -> Option<u8> {
        if !self.was_unread || !self.book.is_unreliable {
            return None;
        }
        self.book.untried_address_for(device, Instant::now())
    }

    /// Notes that a device which is not in the book answers at this address.
    pub(super) fn mark_in_use(&mut self, address: u8) {
        self.book.avoid_for_a_while(address, Instant::now());
    }

    /// When [`Keeper::store`] is due again.
    pub(super) fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    /// The device's entry, which is on disk by now unless the disk has failed. `None` if no address
    /// is left.
    pub(super) async fn enrol(&mut self, device: Identity) -> Option<Entry> {
        let (before, was_reliable) = (self.book.entry(device.id), !self.book.is_unreliable);
        let entry = self.book.enrol(device, Instant::now())?;
        if before == Some(entry) || self.store().await || before.is_some() || !was_reliable {
            return Some(entry);
        }
        // Choose again, now that we know that a restart would lose the address.
        self.book.withdraw(device.id);
        let entry = self.book.enrol(device, Instant::now());
        self.stored.save_in_background(&self.book.document());
        entry
    }

    /// Strikes out a device, on disk first: it must not come back with the next start.
    pub(super) async fn forget(&mut self, id: DeviceId) -> Result<(), Failure> {
        if self.book.entry(id).is_none() {
            return Err(Failure::refused("it has not registered, so there is nothing to forget"));
        } else if let Err(cause) = self.save(self.book.document_without(id)).await {
            // A disk that was only slow must end up with the device in the book.
            self.stored.save_in_background(&self.book.document());
            return Err(Failure::refused(format!("that cannot be stored ({cause}); it stays")));
        }
        self.book.forget(id, Instant::now());
        Ok(())
    }

    /// Writes the book if it has changed, and says whether it is on disk.
    pub(super) async fn store(&mut self) -> bool {
        let failure = self.save(self.book.document()).await.err();
        self.retry_at = failure.is_some().then(|| Instant::now() + RETRY_EVERY);
        self.book.is_unreliable = self.was_damaged || failure.is_some();
        let bus = &self.context.bus_name;
        let problem = failure.map(|cause| {
            format!(
                "{bus}: the addresses of its BHM devices cannot be stored ({cause}); they are \
                 handed out all the same, and stored once the state folder can be written"
            )
        });
        self.context.environment.hub.set_problem(&format!("{bus}/unstored"), problem);
        self.retry_at.is_none()
    }

    async fn save(&self, document: Document) -> Result<(), String> {
        match tokio::time::timeout(DISK_TIMEOUT, self.stored.save(&document)).await {
            Ok(saved) => saved.map_err(|error| error.to_string()),
            Err(_) => Err("the disk does not respond".to_owned()),
        }
    }
}
