//! What every frame shares: `unit function data crc`, at most 256 bytes.

use bus2mqtt_codec::{Fault, Parsed};
use crc::{CRC_16_MODBUS, Crc};

/// The unit that stands for every slave. None of them replies.
pub const BROADCAST: u8 = 0;
/// The highest address of a slave.
pub const LAST_UNIT: u8 = 247;

pub(crate) const WRITE_COIL: u8 = 5;
pub(crate) const WRITE_REGISTER: u8 = 6;
pub(crate) const WRITE_COILS: u8 = 15;
pub(crate) const WRITE_REGISTERS: u8 = 16;
/// Set in the function of a refusal.
pub(crate) const EXCEPTION: u8 = 0x80;
pub(crate) const COIL_ON: u16 = 0xFF00;
/// The most bytes of values in a reply.
pub(crate) const MOST_DATA: usize = 250;

pub(crate) const UNKNOWN_FUNCTION: Fault =
    Fault::Malformed("the function is none of 1 to 6, 15 and 16");

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

/// CRC-16/MODBUS, which a frame carries low byte first.
pub fn crc(bytes: &[u8]) -> u16 {
    CRC.checksum(bytes)
}

/// The first `len` bytes, if their CRC follows them.
pub(crate) fn checked(bytes: &[u8], len: usize) -> Parsed<&[u8]> {
    let Some((body, &[low, high, ..])) = bytes.split_at_checked(len) else {
        return Parsed::Incomplete;
    };
    let (found, computed) = (u16::from_le_bytes([low, high]), crc(body));
    if found == computed {
        Parsed::Frame { len: len + 2, message: body }
    } else {
        Parsed::Invalid(Fault::Checksum { found, computed })
    }
}

/// The two numbers behind the function, in a body of at least six bytes.
pub(crate) fn head(body: &[u8]) -> (u16, u16) {
    (u16::from_be_bytes([body[2], body[3]]), u16::from_be_bytes([body[4], body[5]]))
}

pub(crate) fn words(data: &[u8]) -> Vec<u16> {
    data.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()
}

/// The first `count` bits, from the lowest of the first byte.
pub(crate) fn bits(data: &[u8], count: usize) -> Vec<bool> {
    data.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1)).take(count).collect()
}
