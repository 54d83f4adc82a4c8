//! A simulated module's flash for new firmware. It refuses steps that are out of order.

use bus2mqtt_codec_bps::image_checksum;

const CAPACITY: u32 = 16 * 1024 * 1024;

// The statuses of the steps. A maker may define those from 0x10 up.
const OK: u8 = 0;
const WRONG_CHUNK_SIZE: u8 = 2;
const WRONG_ERASE_SIZE: u8 = 3;
const WRONG_WRITE_ADDRESS: u8 = 3;
const OUT_OF_ORDER: u8 = 0x10;
const DAMAGED: u8 = 0x11;

#[derive(Debug, Default)]
pub(super) struct Flash {
    is_launched: bool,
    /// The size of the erased area, and its address if the host gave one.
    erased: Option<(u32, Option<u32>)>,
    written: Vec<u8>,
    is_verified: bool,
}

/// What a module finds in its flash when it boots.
pub(super) enum Boot {
    Unchanged,
    Upgraded(Vec<u8>),
    Unverified,
}

/// Each step returns its status.
impl Flash {
    pub(super) fn launch(&mut self) -> u8 {
        self.is_launched = true;
        OK
    }

    pub(super) fn erase(&mut self, size: u32, address: Option<u32>) -> u8 {
        if !self.is_launched {
            return OUT_OF_ORDER;
        }
        if !(1..=CAPACITY).contains(&size) {
            return WRONG_ERASE_SIZE;
        }
        *self = Self { is_launched: true, erased: Some((size, address)), ..Self::default() };
        OK
    }

    pub(super) fn write(&mut self, chunk: &[u8], position: u32, is_addressed: bool) -> u8 {
        let Some((size, address)) = self.erased else { return OUT_OF_ORDER };
        let next = u64::from(address.unwrap_or(0)) + self.written.len() as u64;
        if is_addressed != address.is_some() || u64::from(position) != next {
            return WRONG_WRITE_ADDRESS;
        }
        if chunk.is_empty() || self.written.len() + chunk.len() > size as usize {
            return WRONG_CHUNK_SIZE;
        }
        self.written.extend(chunk);
        OK
    }

    pub(super) fn verify(&mut self, size: u32, checksum: u32, address: Option<u32>) -> u8 {
        self.is_verified = self.erased == Some((size, address))
            && self.written.len() == size as usize
            && image_checksum(&self.written) == checksum;
        if self.is_verified { OK } else { DAMAGED }
    }

    pub(super) fn boot(&mut self) -> Boot {
        match std::mem::take(self) {
            Self { erased: None, .. } => Boot::Unchanged,
            Self { is_verified: true, written, .. } => Boot::Upgraded(written),
            _ => Boot::Unverified,
        }
    }
}
