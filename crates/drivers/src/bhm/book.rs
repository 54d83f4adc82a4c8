//! Which device has which address. No I/O and no clock.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use bus2mqtt_codec_bhm::{DeviceId, DeviceType, Identity};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

/// Every address that a device may have.
pub(super) const ADDRESSES: RangeInclusive<u8> = 1..=0xF6;
/// A device that was forgotten goes on using its address until it registers again.
const REST: Duration = Duration::from_secs(120);

/// The addresses that we hand out: none that a device has from the factory.
fn pool() -> impl Iterator<Item = u8> {
    (9..=*ADDRESSES.end()).filter(|address| !matches!(address, 0x18 | 0xE0..=0xEB))
}

/// What the configuration says about addresses.
#[derive(Clone, Debug, Default)]
pub(super) struct Claims {
    /// Those of the devices that have both a `serial` and an `address`.
    pub(super) pinned: BTreeMap<DeviceId, u8>,
    /// Those of every device that speaks Modbus. A stored address gives way to them.
    pub(super) taken: BTreeSet<u8>,
    /// Those of every device. None of them is handed out.
    pub(super) avoided: BTreeSet<u8>,
}

/// A device that has registered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) address: u8,
    pub(super) device_type: DeviceType,
}

/// The stored form of a [`Book`].
#[derive(Serialize, Deserialize)]
pub(super) struct Document {
    master: Serial,
    devices: Vec<Row>,
}

#[derive(Serialize, Deserialize)]
struct Row {
    serial: Serial,
    #[serde(rename = "type")]
    device_type: u8,
    address: u8,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
struct Serial(DeviceId);

impl From<Serial> for String {
    fn from(serial: Serial) -> Self {
        serial.0.to_string()
    }
}

impl TryFrom<String> for Serial {
    type Error = bus2mqtt_codec_bhm::DeviceIdError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}

/// Our own id, and the address of every device that has registered.
pub(super) struct Book {
    master: DeviceId,
    entries: BTreeMap<DeviceId, Entry>,
    claims: Claims,
    resting: BTreeMap<u8, Instant>,
    /// Whether devices may hold addresses that are not written down, now or after a restart.
    pub(super) is_unreliable: bool,
}

impl Book {
    /// An empty one, with a random id for us.
    pub(super) fn new(claims: Claims) -> Self {
        let master = DeviceId(fastrand::u32(1..u32::MAX));
        let (entries, resting) = Default::default();
        Self { master, entries, claims, resting, is_unreliable: false }
    }

    /// Takes up what was stored. Returns the devices that cannot keep their addresses, with the old
    /// ones; each has a new entry, unless no address is left.
    pub(super) fn restore(&mut self, stored: Document, now: Instant) -> Vec<(DeviceId, u8)> {
        self.master = stored.master.0;
        let mut displaced = Vec::new();
        for Row { serial: Serial(id), device_type, address } in stored.devices {
            let device_type = DeviceType(device_type);
            let stays = match self.claims.pinned.get(&id) {
                Some(pinned) => *pinned == address,
                None => ADDRESSES.contains(&address) && !self.claims.taken.contains(&address),
            };
            if stays && !self.is_held(address) {
                self.entries.entry(id).or_insert(Entry { address, device_type });
            } else {
                self.resting.insert(address, now + REST);
                displaced.push(Identity { address, device_type, id });
            }
        }
        for device in &displaced {
            self.enrol(*device, now);
        }
        displaced.into_iter().map(|device| (device.id, device.address)).collect()
    }

    pub(super) fn document(&self) -> Document {
        let row = |(id, Entry { address, device_type }): (DeviceId, Entry)| Row {
            serial: Serial(id),
            device_type: device_type.0,
            address,
        };
        Document { master: Serial(self.master), devices: self.entries().map(row).collect() }
    }

    pub(super) fn master(&self) -> DeviceId {
        self.master
    }

    pub(super) fn entry(&self, id: DeviceId) -> Option<Entry> {
        self.entries.get(&id).copied()
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (DeviceId, Entry)> {
        self.entries.iter().map(|(id, entry)| (*id, *entry))
    }

    /// Writes a device down, with the address that it has in the book or else a new one. `None` if
    /// no address is left.
    pub(super) fn enrol(&mut self, device: Identity, now: Instant) -> Option<Entry> {
        let kept = self.entry(device.id).map(|entry| entry.address);
        let pinned = self.claims.pinned.get(&device.id).copied();
        let address = kept.or(pinned).or_else(|| self.allocate(device, now))?;
        let entry = Entry { address, device_type: device.device_type };
        self.entries.insert(device.id, entry);
        Some(entry)
    }

    /// Strikes out a device that was never told its address.
    pub(super) fn withdraw(&mut self, id: DeviceId) {
        self.entries.remove(&id);
    }

    /// Strikes out a device. For a while its address is the last to be handed out.
    pub(super) fn forget(&mut self, id: DeviceId, now: Instant) {
        if let Some(entry) = self.entries.remove(&id) {
            self.resting.insert(entry.address, now + REST);
        }
    }

    /// Makes an address the last to be handed out. A device that announces it still keeps it.
    pub(super) fn avoid_for_a_while(&mut self, address: u8, now: Instant) {
        self.resting.insert(address, now + REST);
    }

    /// The address that [`Book::enrol`] would choose, unless the device has that one already or it
    /// is one of those being avoided.
    pub(super) fn untried_address_for(&self, device: Identity, now: Instant) -> Option<u8> {
        if self.entries.contains_key(&device.id) || self.claims.pinned.contains_key(&device.id) {
            return None;
        }
        let address = self.allocate(device, now)?;
        (address != device.address && !self.is_resting(address, now)).then_some(address)
    }

    /// The stored form, were this device forgotten.
    pub(super) fn document_without(&self, id: DeviceId) -> Document {
        let mut document = self.document();
        document.devices.retain(|row| row.serial.0 != id);
        document
    }

    fn is_held(&self, address: u8) -> bool {
        self.entries.values().any(|entry| entry.address == address)
    }

    fn is_resting(&self, address: u8, now: Instant) -> bool {
        self.resting.get(&address).is_some_and(|until| now < *until)
    }

    fn allocate(&self, device: Identity, now: Instant) -> Option<u8> {
        let is_free =
            |address: &u8| !self.claims.avoided.contains(address) && !self.is_held(*address);
        let free: Vec<u8> = pool().filter(is_free).collect();
        if free.contains(&device.address) {
            return Some(device.address);
        }
        // Addresses that were lost with the book are likely the lowest. Going by the id avoids
        // them, and gives a device the same address again if this one is lost too.
        let upper_half = 0x80 + (device.id.0 % 0x60) as u8;
        let first = if self.is_unreliable { upper_half } else { 0 };
        let rests = |address: &u8| self.is_resting(*address, now);
        free.into_iter().min_by_key(|address| (rests(address), address.wrapping_sub(first)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = r#"{"master":"77889911","devices":[{"serial":"00ab12cd","type":65,"address":9},{"serial":"12345678","type":1,"address":10}]}"#;

    fn enrol(book: &mut Book, id: u32, address: u8, now: Instant) -> Option<u8> {
        let device = Identity { address, device_type: DeviceType(1), id: DeviceId(id) };
        book.enrol(device, now).map(|entry| entry.address)
    }

    fn restored(json: &str, claims: Claims) -> (Book, Vec<(DeviceId, u8)>) {
        let mut book = Book::new(claims);
        let displaced = book.restore(serde_json::from_str(json).unwrap(), Instant::now());
        (book, displaced)
    }

    fn addresses(book: &Book) -> Vec<u8> {
        book.entries().map(|(_, entry)| entry.address).collect()
    }

    #[test]
    fn the_stored_form_is_read_and_written_as_it_was_released() {
        let (book, displaced) = restored(STORED, Claims::default());
        assert_eq!((book.master(), displaced), (DeviceId(0x7788_9911), vec![]));
        let station = Entry { address: 9, device_type: DeviceType(0x41) };
        assert_eq!(book.entry(DeviceId(0x00AB_12CD)), Some(station));
        assert_eq!(serde_json::to_string(&book.document()).unwrap(), STORED);
    }

    #[test]
    fn the_pool_skips_factory_fixed_and_configured_addresses() {
        for is_unreliable in [false, true] {
            let mut book = Book::new(Claims { avoided: [0x90].into(), ..Claims::default() });
            book.is_unreliable = is_unreliable;
            let mut given: Vec<_> =
                (1..300).filter_map(|id| enrol(&mut book, id, 1, Instant::now())).collect();
            given.sort_unstable();
            let ranges = [9..=0x17, 0x19..=0x8F, 0x91..=0xDF, 0xEC..=0xF6];
            assert_eq!(given, ranges.into_iter().flatten().collect::<Vec<u8>>());
        }
    }

    #[test]
    fn a_new_device_keeps_a_free_address_of_the_pool_and_no_other() {
        let mut book = Book::new(Claims { avoided: [0x61].into(), ..Claims::default() });
        let announced = [0x60, 0x60, 0x61, 0x18, 0xE0, 8, 0, 0xF7, 0xFF];
        let given = (1..).zip(announced).map(|(id, it)| enrol(&mut book, id, it, Instant::now()));
        assert_eq!(given.flatten().collect::<Vec<_>>(), [0x60, 9, 10, 11, 12, 13, 14, 15, 16]);
        assert_eq!(enrol(&mut book, 1, 0x70, Instant::now()), Some(0x60));
    }

    #[test]
    fn a_forgotten_address_rests_before_another_device_gets_it() {
        let ((mut book, _), now) = (restored(STORED, Claims::default()), Instant::now());
        book.forget(DeviceId(0x00AB_12CD), now);
        assert_eq!(enrol(&mut book, 1, 1, now), Some(11));
        assert_eq!(enrol(&mut book, 2, 1, now + REST), Some(9));
    }

    #[test]
    fn a_stored_address_gives_way_to_a_modbus_device_only() {
        let claims = Claims { taken: [9].into(), avoided: [9, 10].into(), ..Claims::default() };
        let (book, displaced) = restored(STORED, claims);
        assert_eq!((addresses(&book), displaced), (vec![11, 10], vec![(DeviceId(0x00AB_12CD), 9)]));
    }

    #[test]
    fn two_devices_never_share_an_address_whatever_was_stored() {
        for edited in [":9}", ":0}", ":250}"] {
            let (book, _) = restored(&STORED.replace(":10}", edited), Claims::default());
            assert_eq!(addresses(&book), [9, 10]);
        }
    }
}
