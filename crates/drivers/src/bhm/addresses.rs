//! Which device has which address. No I/O and no clock.

use std::collections::BTreeMap;
use std::time::Duration;

use bus2mqtt_codec_bhm::{DeviceId, DeviceType, Identity};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::settings::{ADDRESSES, ConfiguredAddresses};

/// A device that has lost its address goes on using it until it registers again.
const REUSE_AFTER: Duration = Duration::from_secs(120);

/// The addresses that new devices get: none that a device may have from the factory.
pub(super) fn pool() -> impl Iterator<Item = u8> {
    (9..=*ADDRESSES.end()).filter(|address| !matches!(address, 0x18 | 0xE0..=0xEB))
}

/// Our own id as the master, and the address of every device that has registered.
pub(super) struct AddressTable {
    master: DeviceId,
    entries: BTreeMap<DeviceId, Entry>,
    configured: ConfiguredAddresses,
    /// Free addresses that some device may still answer at, and until when. They are given out last.
    avoided_until: BTreeMap<u8, Instant>,
    /// Whether devices may hold addresses that the table lacks, now or after a restart.
    pub(super) may_be_incomplete: bool,
}

/// A device that has registered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) address: u8,
    pub(super) device_type: DeviceType,
}

/// A stored device that cannot keep its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Displaced {
    pub(super) id: DeviceId,
    pub(super) old_address: u8,
}

/// The stored format of an [`AddressTable`].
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

/// An id that is stored as 8 hex digits.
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

impl AddressTable {
    /// An empty table, with a random id for us.
    pub(super) fn new(configured: ConfiguredAddresses) -> Self {
        Self {
            master: DeviceId(fastrand::u32(1..u32::MAX)),
            entries: BTreeMap::new(),
            configured,
            avoided_until: BTreeMap::new(),
            may_be_incomplete: false,
        }
    }

    /// Loads what was stored. Each device that it returns has a new address, unless none is left.
    pub(super) fn restore(&mut self, stored: Document, now: Instant) -> Vec<Displaced> {
        self.master = stored.master.0;
        let mut must_move = Vec::new();
        for Row { serial: Serial(id), device_type, address } in stored.devices {
            let device_type = DeviceType(device_type);
            if self.may_keep(id, address) {
                self.entries.entry(id).or_insert(Entry { address, device_type });
            } else {
                self.avoid_for_a_while(address, now);
                must_move.push(Identity { address, device_type, id });
            }
        }
        // These come last, so that none of them gets an address that another device may keep.
        let mut displaced = Vec::new();
        for device in must_move {
            self.assign(device, now);
            displaced.push(Displaced { id: device.id, old_address: device.address });
        }
        displaced
    }

    fn may_keep(&self, id: DeviceId, address: u8) -> bool {
        let ConfiguredAddresses { by_serial, of_modbus_devices, .. } = &self.configured;
        let is_allowed = match by_serial.get(&id) {
            Some(configured) => *configured == address,
            None => ADDRESSES.contains(&address) && !of_modbus_devices.contains(&address),
        };
        is_allowed && !self.is_assigned(address)
    }

    pub(super) fn document(&self) -> Document {
        let mut devices = Vec::new();
        for (id, Entry { address, device_type }) in self.entries() {
            devices.push(Row { serial: Serial(id), device_type: device_type.0, address });
        }
        Document { master: Serial(self.master), devices }
    }

    /// What would be stored if this device were forgotten.
    pub(super) fn document_without(&self, id: DeviceId) -> Document {
        let mut document = self.document();
        document.devices.retain(|row| row.serial.0 != id);
        document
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

    /// Adds or updates a device. It gets the address that it has in the table or in the
    /// configuration, or else a free one. `None` if no address is left.
    pub(super) fn assign(&mut self, device: Identity, now: Instant) -> Option<Entry> {
        let address = self.known_address(device.id).or_else(|| self.choose_address(device, now))?;
        let entry = Entry { address, device_type: device.device_type };
        self.entries.insert(device.id, entry);
        Some(entry)
    }

    /// Removes a device that was never told its address.
    pub(super) fn unassign(&mut self, id: DeviceId) {
        self.entries.remove(&id);
    }

    /// Removes a device that may still be using its address.
    pub(super) fn forget(&mut self, id: DeviceId, now: Instant) {
        if let Some(entry) = self.entries.remove(&id) {
            self.avoid_for_a_while(entry.address, now);
        }
    }

    /// Makes an address the last to be given out. A device that announces it still keeps it.
    pub(super) fn avoid_for_a_while(&mut self, address: u8, now: Instant) {
        self.avoided_until.insert(address, now + REUSE_AFTER);
    }

    /// The address that a new device would be moved to, unless that is already being avoided.
    pub(super) fn untried_address_for(&self, device: Identity, now: Instant) -> Option<u8> {
        if self.known_address(device.id).is_some() {
            return None;
        }
        let address = self.choose_address(device, now)?;
        (address != device.address && !self.is_avoided(address, now)).then_some(address)
    }

    fn known_address(&self, id: DeviceId) -> Option<u8> {
        let in_table = self.entry(id).map(|entry| entry.address);
        in_table.or(self.configured.by_serial.get(&id).copied())
    }

    fn is_assigned(&self, address: u8) -> bool {
        self.entries.values().any(|entry| entry.address == address)
    }

    fn is_avoided(&self, address: u8, now: Instant) -> bool {
        self.avoided_until.get(&address).is_some_and(|until| now < *until)
    }

    /// The address that the device announces if that is free, or else the next free one.
    fn choose_address(&self, device: Identity, now: Instant) -> Option<u8> {
        let is_free =
            |address: &u8| !self.configured.all.contains(address) && !self.is_assigned(*address);
        let free: Vec<u8> = pool().filter(is_free).collect();
        if free.contains(&device.address) {
            return Some(device.address);
        }
        // The addresses that a table has lost are probably low ones. So the search starts in the
        // upper half, and goes by the id: if this address is lost too, the device gets it again.
        let start = if self.may_be_incomplete { 0x80 + (device.id.0 % 0x60) as u8 } else { 0 };
        free.into_iter()
            .min_by_key(|&address| (self.is_avoided(address, now), address.wrapping_sub(start)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = r#"{"master":"77889911","devices":[{"serial":"00ab12cd","type":65,"address":9},{"serial":"12345678","type":1,"address":10}]}"#;

    fn assign(table: &mut AddressTable, id: u32, address: u8, now: Instant) -> Option<u8> {
        let device = Identity { address, device_type: DeviceType(1), id: DeviceId(id) };
        table.assign(device, now).map(|entry| entry.address)
    }

    fn restored(json: &str, configured: ConfiguredAddresses) -> (AddressTable, Vec<Displaced>) {
        let mut table = AddressTable::new(configured);
        let displaced = table.restore(serde_json::from_str(json).unwrap(), Instant::now());
        (table, displaced)
    }

    fn addresses(table: &AddressTable) -> Vec<u8> {
        table.entries().map(|(_, entry)| entry.address).collect()
    }

    #[test]
    fn the_stored_form_is_read_and_written_as_it_was_released() {
        let (table, displaced) = restored(STORED, ConfiguredAddresses::default());
        assert_eq!((table.master(), displaced), (DeviceId(0x7788_9911), vec![]));
        let station = Entry { address: 9, device_type: DeviceType(0x41) };
        assert_eq!(table.entry(DeviceId(0x00AB_12CD)), Some(station));
        assert_eq!(serde_json::to_string(&table.document()).unwrap(), STORED);
    }

    #[test]
    fn the_pool_skips_factory_fixed_and_configured_addresses() {
        for may_be_incomplete in [false, true] {
            let mut table = AddressTable::new(ConfiguredAddresses {
                all: [0x90].into(),
                ..ConfiguredAddresses::default()
            });
            table.may_be_incomplete = may_be_incomplete;
            let mut given: Vec<_> =
                (1..300).filter_map(|id| assign(&mut table, id, 1, Instant::now())).collect();
            given.sort_unstable();
            let ranges = [9..=0x17, 0x19..=0x8F, 0x91..=0xDF, 0xEC..=0xF6];
            assert_eq!(given, ranges.into_iter().flatten().collect::<Vec<u8>>());
        }
    }

    #[test]
    fn a_new_device_keeps_a_free_address_of_the_pool_and_no_other() {
        let mut table = AddressTable::new(ConfiguredAddresses {
            all: [0x61].into(),
            ..ConfiguredAddresses::default()
        });
        let announced = [0x60, 0x60, 0x61, 0x18, 0xE0, 8, 0, 0xF7, 0xFF];
        let given = (1..)
            .zip(announced)
            .map(|(id, address)| assign(&mut table, id, address, Instant::now()));
        assert_eq!(given.flatten().collect::<Vec<_>>(), [0x60, 9, 10, 11, 12, 13, 14, 15, 16]);
        assert_eq!(assign(&mut table, 1, 0x70, Instant::now()), Some(0x60));
    }

    #[test]
    fn a_forgotten_address_is_not_reused_at_once() {
        let (mut table, _) = restored(STORED, ConfiguredAddresses::default());
        let now = Instant::now();
        table.forget(DeviceId(0x00AB_12CD), now);
        assert_eq!(assign(&mut table, 1, 1, now), Some(11));
        assert_eq!(assign(&mut table, 2, 1, now + REUSE_AFTER), Some(9));
    }

    #[test]
    fn a_stored_address_gives_way_to_a_modbus_device_only() {
        let configured = ConfiguredAddresses {
            of_modbus_devices: [9].into(),
            all: [9, 10].into(),
            ..ConfiguredAddresses::default()
        };
        let (table, displaced) = restored(STORED, configured);
        let station = Displaced { id: DeviceId(0x00AB_12CD), old_address: 9 };
        assert_eq!((addresses(&table), displaced), (vec![11, 10], vec![station]));
    }

    #[test]
    fn two_devices_never_share_an_address_whatever_was_stored() {
        for edited in [":9}", ":0}", ":250}"] {
            let (table, _) =
                restored(&STORED.replace(":10}", edited), ConfiguredAddresses::default());
            assert_eq!(addresses(&table), [9, 10]);
        }
    }
}
