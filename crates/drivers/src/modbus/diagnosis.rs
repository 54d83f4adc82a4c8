//! Saying why a Modbus request got no reply, from the bytes that came in its place.

use bus2mqtt_bus::Evidence;
use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_modbus::{Answer, Reply, ReplyParser, Request};

const SWAPPED_CRC: &str = "it replies with the two bytes of its CRC swapped, which is not Modbus \
    RTU; look for a setting for the CRC's byte order in its manual, or ask its maker for new firmware";
const TOO_MUCH_DATA: &str = "it replies with more bytes than the registers that were asked for \
    hold; try a 32-bit `type`. If that does not help, it keeps 32 bits in each register: look for \
    a setting for standard Modbus in its manual";
const TOO_LITTLE_DATA: &str = "it replies with fewer bytes than the registers that were asked for \
    hold; check their addresses and types, or lower max_read";
const OTHER_FUNCTION: &str = "it replies with another function than the one that was asked for; \
    check the registers' `table`, and that no two devices share the address";
const OTHER_ADDRESS: &str =
    "the reply comes from another Modbus address; check the device's `address`";
const MODBUS_TCP_REPLY: &str = "it replies in Modbus TCP, where Modbus RTU is expected; set the \
    converter to pass bytes through unchanged (transparent mode, or RTU over TCP)";
const SILENT_CONVERTER: &str = "no reply, and none yet from any device on this connection; the \
    converter may expect Modbus TCP, so set it to pass bytes through unchanged (transparent mode, \
    or RTU over TCP). Otherwise check its power, wiring, address and baud rate";

/// `None` if the evidence shows no more than noise or silence.
pub(super) fn diagnose(request: &Request, evidence: &Evidence<'_>) -> Option<&'static str> {
    let noise = evidence.noise;
    if evidence.is_network && is_modbus_tcp(noise) {
        return Some(MODBUS_TCP_REPLY);
    }
    if evidence.is_network && noise.is_empty() && !evidence.has_line_answered {
        return Some(SILENT_CONVERTER);
    }
    // Stray bytes may come before the reply.
    (0..noise.len()).find_map(|start| diagnose_frame(request, &noise[start..]))
}

/// Whether the bytes are one frame with the header `transaction[2] 00 00 length[2]`.
fn is_modbus_tcp(bytes: &[u8]) -> bool {
    let [_, _, 0, 0, 0, length, ref rest @ ..] = *bytes else { return false };
    length >= 2 && rest.len() == usize::from(length)
}

fn diagnose_frame(request: &Request, bytes: &[u8]) -> Option<&'static str> {
    match ReplyParser.parse(bytes) {
        Parsed::Frame { message: reply, .. } => diagnose_valid_reply(request, &reply),
        Parsed::Invalid(Fault::Checksum { found, computed }) => {
            let is_swapped = bytes[0] == request.unit && found == computed.swap_bytes();
            is_swapped.then_some(SWAPPED_CRC)
        }
        _ => None,
    }
}

fn diagnose_valid_reply(request: &Request, reply: &Reply) -> Option<&'static str> {
    if reply.unit != request.unit {
        return Some(OTHER_ADDRESS);
    }
    if reply.answer.function() != request.operation.function() {
        return Some(OTHER_FUNCTION);
    }
    let asked = usize::from(request.operation.count());
    let (asked, given) = match &reply.answer {
        Answer::Registers { values, .. } => (asked, values.len()),
        Answer::Bits { values, .. } => (asked.next_multiple_of(8), values.len()),
        _ => return None,
    };
    match given.cmp(&asked) {
        std::cmp::Ordering::Greater => Some(TOO_MUCH_DATA),
        std::cmp::Ordering::Less => Some(TOO_LITTLE_DATA),
        std::cmp::Ordering::Equal => None,
    }
}
