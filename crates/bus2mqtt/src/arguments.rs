//! Parsers for the values that several commands take.

use bus2mqtt_bus::Port;

/// Parses a port. Unlike in a configuration, a bare file name counts as a path.
pub(crate) fn port(text: &str) -> Result<Port, String> {
    let is_file_name = !text.is_empty() && !text.contains([':', '/']);
    if is_file_name { Ok(Port::Serial(format!("./{text}").into())) } else { text.parse() }
}

/// Parses a device's address, in decimal or as `0x11`.
pub(crate) fn address(text: &str) -> Result<u8, String> {
    let text = text.trim().to_ascii_lowercase();
    let number = match text.strip_prefix("0x") {
        Some(digits) => u8::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.map_err(|_| "an address is 0 to 255, as in 17 or 0x11".to_owned())
}

/// Parses a baud rate, with the same limits as in a configuration.
pub(crate) fn baud_rate(text: &str) -> Result<u32, String> {
    match text.trim().parse() {
        Ok(rate @ 50..=4_000_000) => Ok(rate),
        _ => Err("a baud rate is 50 to 4000000, such as 9600".to_owned()),
    }
}
