//! Stores the address table. Devices get their addresses even while the disk fails.

use std::time::Duration;

use bus2mqtt_codec_bhm::{DeviceId, Identity};
use bus2mqtt_model::{Failure, Stored, wait_for_disk};
use tokio::time::Instant;

use super::addresses::{AddressTable, Displaced, Document, Entry};
use super::settings::ConfiguredAddresses;
use crate::context::Context;

const SAVE_RETRY_DELAY: Duration = Duration::from_secs(30);

/// The address table of one bus, and its copy on disk.
pub(super) struct AddressStore {
    table: AddressTable,
    stored: Stored<Document>,
    context: Context,
    /// Whether the stored table was damaged, so that its addresses are lost for good.
    was_damaged: bool,
    /// Whether there may be a stored table that could not be read.
    was_unreadable: bool,
    /// When to save again. It is set while the disk lacks a change.
    retry_at: Option<Instant>,
}

impl AddressStore {
    /// Loads the table, and also returns the devices that have lost their addresses.
    pub(super) fn open(
        context: &Context,
        configured: ConfiguredAddresses,
    ) -> (Self, Vec<Displaced>) {
        let stored = context.stored::<Document>(&context.bus_name);
        let document = stored.load();
        let was_damaged = document.is_none() && stored.was_set_aside();
        let was_unreadable = document.is_none() && stored.may_be_outdated();
        let mut table = AddressTable::new(configured);
        table.may_be_incomplete = was_damaged || was_unreadable;
        let displaced = match document {
            Some(document) => table.restore(document, Instant::now()),
            None => Vec::new(),
        };
        let context = context.clone();
        (Self { table, stored, context, was_damaged, was_unreadable, retry_at: None }, displaced)
    }

    pub(super) fn table(&self) -> &AddressTable {
        &self.table
    }

    /// The address that a new device would get, if a table that we cannot read may have given it to
    /// another device.
    pub(super) fn address_to_check_for(&self, device: Identity) -> Option<u8> {
        if !self.was_unreadable || !self.table.may_be_incomplete {
            return None;
        }
        self.table.untried_address_for(device, Instant::now())
    }

    /// Notes that a device which is not in the table answers at this address.
    pub(super) fn mark_in_use(&mut self, address: u8) {
        self.table.avoid_for_a_while(address, Instant::now());
    }

    /// When to call [`AddressStore::save`] again, after it has failed.
    pub(super) fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    /// Gives a device its address, which is on disk by then unless the disk has failed. `None` if no
    /// address is left.
    pub(super) async fn assign(&mut self, device: Identity) -> Option<Entry> {
        let previous = self.table.entry(device.id);
        let was_complete = !self.table.may_be_incomplete;
        let entry = self.table.assign(device, Instant::now())?;
        if previous == Some(entry) {
            return Some(entry);
        }
        let is_saved = self.save().await;
        if is_saved || previous.is_some() || !was_complete {
            return Some(entry);
        }
        // The address was chosen in the belief that it would be stored. Since a restart will lose it,
        // choose again, as for an incomplete table.
        self.table.unassign(device.id);
        let entry = self.table.assign(device, Instant::now());
        self.stored.save_in_background(&self.table.document());
        entry
    }

    /// Removes a device, from the disk first, so that it does not come back with the next start.
    pub(super) async fn forget(&mut self, id: DeviceId) -> Result<(), Failure> {
        if self.table.entry(id).is_none() {
            return Err(Failure::refused("it has not registered, so there is nothing to forget"));
        }
        let saving = self.stored.save(&self.table.document_without(id));
        if let Err(cause) = wait_for_disk(saving).await {
            // If the disk was only slow, it must still end up with the device in the table.
            self.stored.save_in_background(&self.table.document());
            return Err(Failure::refused(format!(
                "the device is kept, since the change cannot be stored ({cause}); check the state \
                 folder"
            )));
        }
        self.table.forget(id, Instant::now());
        Ok(())
    }

    /// Writes the table if it has changed. Returns whether it is on disk, and tells the user if not.
    pub(super) async fn save(&mut self) -> bool {
        let saved = wait_for_disk(self.stored.save(&self.table.document())).await;
        let has_failed = saved.is_err();
        self.retry_at = has_failed.then(|| Instant::now() + SAVE_RETRY_DELAY);
        self.table.may_be_incomplete = self.was_damaged || has_failed;
        let bus = &self.context.bus_name;
        let problem = saved.err().map(|cause| {
            format!(
                "{bus}: the addresses of its BHM devices cannot be stored ({cause}); they are \
                 handed out all the same, and stored once the state folder can be written"
            )
        });
        self.context.environment.hub.set_problem(&format!("{bus}/unstored"), problem);
        !has_failed
    }
}
