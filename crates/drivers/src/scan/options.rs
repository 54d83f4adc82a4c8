//! Reads the options of a scan, as the command line and the API take them.

use std::ops::RangeInclusive;
use std::time::Duration;

use bus2mqtt_bus::Parity;
use bus2mqtt_model::parse_duration;

const MIN_TIME: Duration = Duration::from_secs(1);

/// Parses a device's address, in decimal or as `0x11`.
pub fn address(text: &str) -> Result<u8, String> {
    let text = text.trim().to_ascii_lowercase();
    let number = match text.strip_prefix("0x") {
        Some(digits) => u8::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.map_err(|_| "an address is 0 to 255, as in 17 or 0x11".to_owned())
}

/// Parses one address, or a range such as `1-10`.
pub fn addresses(text: &str) -> Result<RangeInclusive<u8>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = address(first)?..=address(last)?;
    if range.is_empty() {
        Err("write the lower address first, as in 1-10".into())
    } else {
        Ok(range)
    }
}

/// Parses a baud rate, with the same limits as in a configuration.
pub fn baud_rate(text: &str) -> Result<u32, String> {
    match text.trim().parse() {
        Ok(rate @ 50..=4_000_000) => Ok(rate),
        _ => Err("a baud rate is 50 to 4000000, such as 9600".to_owned()),
    }
}

/// Parses a parity, or its first letter.
pub fn parity(text: &str) -> Result<Parity, String> {
    match text.trim().to_ascii_lowercase().as_str() {
        "none" | "n" => Ok(Parity::None),
        "even" | "e" => Ok(Parity::Even),
        "odd" | "o" => Ok(Parity::Odd),
        _ => Err("a parity is none, even or odd".to_owned()),
    }
}

/// Parses a time limit.
pub fn time(text: &str) -> Result<Duration, String> {
    let time = parse_duration(text).map_err(|error| error.to_string())?;
    if time < MIN_TIME { Err("a scan needs at least 1s".into()) } else { Ok(time) }
}
