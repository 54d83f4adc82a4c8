//! Modbus RTU frames, and the time that they take on a wire.

use std::io::{self, Read};
use std::time::Duration;

pub(crate) const READ_HOLDING_REGISTERS: u8 = 3;
pub(crate) const WRITE_REGISTER: u8 = 6;

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
/// Requests of both functions have this length.
const REQUEST_LEN: usize = 8;
/// The first byte of a BHM master's own frames, such as its roll call.
const BHM_START: u8 = 0xFA;
/// Where such a frame gives the length of its data, which a CRC follows.
const BHM_LENGTH_OFFSET: usize = 6;

/// The silence that Modbus requires between frames: 3.5 characters, or 1.75 ms above 19200 baud.
pub(crate) fn legal_gap(baud: u32) -> Duration {
    if baud > 19_200 { Duration::from_micros(1750) } else { wire_time(baud, 7) / 2 }
}

/// How long bytes take on a wire, with a start bit and a stop bit each.
pub(crate) fn wire_time(baud: u32, bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 * 10.0 / f64::from(baud))
}

pub(crate) fn with_crc(mut frame: Vec<u8>) -> Vec<u8> {
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

pub(crate) fn has_valid_crc(frame: &[u8]) -> bool {
    CRC.checksum(frame) == 0
}

/// Reads the next frame that a poller sends.
pub(crate) fn read_request(port: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut frame = vec![0; REQUEST_LEN];
    port.read_exact(&mut frame)?;
    if frame[0] == BHM_START {
        let data_len = usize::from(frame[BHM_LENGTH_OFFSET]);
        frame.resize(BHM_LENGTH_OFFSET + 1 + data_len + 2, 0);
        port.read_exact(&mut frame[REQUEST_LEN..])?;
    }
    Ok(frame)
}
