//! Parsers for the values that several commands take.

use bus2mqtt_bus::Port;
pub(crate) use bus2mqtt_drivers::scan::options::{address, baud_rate};

/// Parses a port. Unlike in a configuration, a bare file name counts as a path.
pub(crate) fn port(text: &str) -> Result<Port, String> {
    let is_file_name = !text.is_empty() && !text.contains([':', '/']);
    if is_file_name { Ok(Port::Serial(format!("./{text}").into())) } else { text.parse() }
}
