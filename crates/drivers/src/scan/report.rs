//! The outcome of a scan: its devices and warnings, or what it saw in place of a device.

use std::time::Duration;

use bus2mqtt_codec::Hex;

use super::format::SerialFormat;
use super::found::Found;
use super::observations::LineStatistics;

/// A line gives up to so many bytes when it is opened or its rate changes.
const MAX_STRAY_BYTES: u64 = 3;
/// A peer that closes more connections than this refuses us.
const MAX_USUAL_CLOSES: u64 = 5;

const CHECK_WIRING: &str = "Check that the device has power, and that A and B (or TX and RX) are \
                            not swapped and ground is connected.";

/// Advice names an option as the dashboard does, and then its flag for the command line.
const SCAN_ALL: &str = "scan again with \"How thorough\" set to All (--all)";

/// The outcome of a scan.
pub struct Report {
    pub(super) format: SerialFormat,
    pub(super) is_network: bool,
    /// Whether the peer was scanned as a Modbus TCP server.
    pub(super) has_envelope: bool,
    /// False behind TCP, unless the user gave the baud rate.
    pub(super) is_rate_known: bool,
    pub(super) devices: Vec<Found>,
    pub(super) slowest_reply: Duration,
    pub(super) warnings: Vec<String>,
    pub(super) statistics: LineStatistics,
    /// The bus's message, if the port failed during the scan.
    pub(super) port_fault: Option<String>,
    /// Whether all that was planned was tried.
    pub(super) is_complete: bool,
    /// The protocol whose devices register too seldom for the time that the scan has listened.
    pub(super) unheard: Option<&'static str>,
    /// Whether the port belongs to a running bus, whose own devices are not listed.
    pub(super) is_running_bus: bool,
}

impl Report {
    /// The names of the devices that were found.
    pub fn devices(&self) -> impl Iterator<Item = &str> {
        self.devices.iter().map(|device| device.name.as_str())
    }

    /// Each device in one line.
    #[doc(hidden)]
    pub fn descriptions(&self) -> Vec<String> {
        self.devices.iter().map(Found::description).collect()
    }

    /// What was learnt of single devices, such as the templates that fit them.
    #[doc(hidden)]
    pub fn notes(&self) -> Vec<String> {
        let note =
            |device: &Found| Some(format!("{}: {}", device.name, device.info.note.as_ref()?));
        self.devices.iter().filter_map(note).collect()
    }

    /// What else the user should know.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let Some(protocol) = self.statistics.other_master {
            warnings.push(format!(
                "another master speaks {} on this line; a line has only one, so disconnect it",
                protocol.name
            ));
        }
        if !self.devices.is_empty() && !self.is_complete {
            let advice = match self.port_problem() {
                Some(problem) => problem,
                None if self.is_rate_known => format!(
                    "to find any others, scan again with the baud rate {baud} and \"How thorough\" \
                     set to All (--baud {baud} --all)",
                    baud = self.format.baud
                ),
                None => format!("to find any others, {SCAN_ALL}"),
            };
            warnings.push(format!("not every address was tried; {advice}"));
        }
        if let Some(protocol) = self.unheard {
            warnings.push(format!(
                "a newer {protocol} device speaks only once a minute, and may have been missed; if \
                 you have one, scan again with 2min as the time to look (--time 2min)"
            ));
        }
        warnings
    }

    /// Why the port failed, and what to do.
    fn port_problem(&self) -> Option<String> {
        let fault = self.port_fault.as_ref()?;
        match fault.split_once("; ") {
            // The bus goes on to say that it opens a serial port again, which a scan does not.
            Some((cause, _)) if !self.is_network => {
                Some(format!("{cause}; plug it in and scan again"))
            }
            _ => Some(fault.clone()),
        }
    }

    pub(super) fn diagnosis(&self) -> String {
        if let Some(problem) = self.port_problem() {
            return problem;
        }
        if self.is_running_bus {
            return format!(
                "no new device was found. The devices that the bus has already are not listed.\n\
                 A new one needs an address of its own, and the line's settings. {CHECK_WIRING}"
            );
        }
        let advice = if self.has_envelope {
            "It was asked in Modbus TCP. If the device's manual names a unit, scan again with that \
             as the address (--address). Behind a converter, check the converter's baud rate and \
             parity; if it passes bytes on as they are, choose the protocol modbus \
             (--protocol modbus)."
        } else if self.is_network {
            "Behind TCP the baud rate is the adapter's own setting. If the adapter converts to \
             Modbus TCP, choose the protocol modbus-tcp (--protocol modbus-tcp), which tries every \
             unit."
        } else {
            "If the device's manual names a baud rate, parity or address, scan again with that \
             option (--baud, --parity, --address). If it is a BHM device, choose the protocol bhm \
             (--protocol bhm), and hold its button for 3 s while you scan."
        };
        let mut text = format!("no device was found. {}\n{advice}", self.describe_line());
        if !self.is_complete {
            text += &format!(" Not everything was tried; if you can wait, {SCAN_ALL}.");
        }
        text
    }

    /// What the line carried, and what that suggests.
    fn describe_line(&self) -> String {
        let LineStatistics { requests, echoes, closes, .. } = self.statistics;
        if let Some(noise) = self.describe_noise() {
            noise
        } else if echoes > 0 {
            format!(
                "There was only the echo of {echoes} of our {requests} requests, so the adapter \
                 works, and no device answers.\n{CHECK_WIRING}"
            )
        } else if self.has_envelope && closes <= MAX_USUAL_CLOSES {
            format!("No unit has answered any of {requests} requests.")
        } else if closes > MAX_USUAL_CLOSES {
            format!(
                "The other end closed the connection {closes} times.\n\
                 Is another client connected, such as the running gateway?"
            )
        } else {
            format!("There was only silence after {requests} requests.\n{CHECK_WIRING}")
        }
    }

    fn describe_noise(&self) -> Option<String> {
        let LineStatistics { noise_bytes, flat_noise_bytes, noise_sample, .. } = &self.statistics;
        let bytes: u64 = noise_bytes.values().sum();
        if bytes <= MAX_STRAY_BYTES {
            return None;
        }
        let most = match noise_bytes.iter().max_by_key(|(_, bytes)| **bytes) {
            Some((format, _)) if !self.is_network => format!(", most at {format}"),
            _ => String::new(),
        };
        let is_mostly_flat = flat_noise_bytes * 5 >= bytes * 4;
        if is_mostly_flat {
            return Some(format!(
                "There was only noise: {bytes} bytes, nearly all 00 or FF{most}.\n\
                 That suggests swapped wires, so swap A and B; or else a line with no bias \
                 resistors, or a much lower baud rate."
            ));
        }
        let sample = Hex(noise_sample);
        Some(format!(
            "There was only noise: {bytes} bytes that are no frame{most}, beginning {sample}.\n\
             That suggests another baud rate or parity, swapped wires (A and B), two devices with \
             one address, or a protocol that bus2mqtt does not speak."
        ))
    }
}
