//! What a scan has to say: a configuration, or what it saw in place of a device.

use std::time::Duration;

use bus2mqtt_codec::Hex;

use super::ear::Tally;
use super::{Found, SerialFormat};
use crate::{PROTOCOLS, Protocol};

/// A reply that takes longer is too near the default timeout.
const SLOW_REPLY: Duration = Duration::from_millis(350);
/// A line gives a few bytes when it is opened or its rate changes.
const STRAY_BYTES: u64 = 3;
/// A peer that closes more connections than this refuses us.
const USUAL_CLOSES: u64 = 5;

/// The outcome of a scan.
pub struct Report {
    pub(super) setting: SerialFormat,
    pub(super) is_network: bool,
    pub(super) is_rate_known: bool,
    pub(super) devices: Vec<(&'static Protocol, Found)>,
    pub(super) slowest: Duration,
    pub(super) warnings: Vec<String>,
    pub(super) tally: Tally,
    pub(super) lost: Option<String>,
    /// Whether all that was planned was tried.
    pub(super) is_whole: bool,
}

impl Report {
    /// A configuration of what was found on `port`; or else what the line did, and what to try.
    pub fn configuration(&self, port: &str) -> Result<String, String> {
        let mut devices: Vec<_> = self.devices.iter().collect();
        let rank = |protocol: &Protocol| PROTOCOLS.iter().position(|it| it.name == protocol.name);
        devices.sort_by_key(|(protocol, found)| (rank(protocol), found.info.address, &found.name));
        let Some((main, _)) = devices.first() else { return Err(self.diagnosis()) };
        let (bus, port) = (main.name, serde_json::Value::from(port));
        let mut text = format!("[bus.{bus}]\nport = {port}\nprotocol = \"{bus}\"\n");
        let baud = self.setting.baud;
        if self.is_rate_known && main.baud.is_some() {
            text += &format!("baud = {baud}\n");
        } else if devices.iter().any(|(protocol, _)| protocol.baud != main.baud) {
            text +=
                &format!("baud = {baud}  # a guess: write the rate that the adapter is set to\n");
        }
        if let Some(parity) = self.setting.parity_name() {
            text += &format!("parity = \"{parity}\"\n");
        }
        if self.slowest > SLOW_REPLY {
            text += &format!("timeout = \"{}ms\"\n", self.slowest.as_millis().div_ceil(250) * 500);
        }
        for (protocol, found) in devices {
            let name = &found.name;
            let remark = found.description();
            text += &format!("\n# {remark}\n[device.{name}]\nbus = \"{bus}\"\n");
            if protocol.name != bus {
                text += &format!("protocol = \"{}\"\n", protocol.name);
            }
            text += &found.info.keys;
        }
        Ok(text)
    }

    /// The names of the devices that were found.
    pub fn devices(&self) -> impl Iterator<Item = &str> {
        self.devices.iter().map(|(_, found)| found.name.as_str())
    }

    /// What else the user should know.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let Some(protocol) = self.tally.master {
            warnings.push(format!(
                "another master speaks {} on this line; a line has only one, so disconnect it",
                protocol.name
            ));
        }
        if !self.devices.is_empty() && !self.is_whole {
            let rate = format!("--baud {} ", self.setting.baud);
            let rate = if self.is_rate_known { &rate } else { "" };
            let cause =
                self.lost.clone().unwrap_or_else(|| format!("{rate}--all finds any others"));
            warnings.push(format!("not every address was tried; {cause}"));
        }
        warnings
    }

    fn diagnosis(&self) -> String {
        if let Some(lost) = &self.lost {
            return lost.clone();
        }
        let Tally { requests, echoes, closes, flat, noise, sample, .. } = &self.tally;
        let (bytes, sample) = (noise.values().sum::<u64>(), Hex(sample));
        let loudest = noise.iter().max_by_key(|(_, bytes)| **bytes).filter(|_| !self.is_network);
        let most = loudest.map(|(setting, _)| format!(", most at {setting}")).unwrap_or_default();
        let wiring = "Check that the device has power, and that A and B (or TX and RX) are not \
                      swapped and ground is connected.";
        let saw = if bytes > STRAY_BYTES && flat * 5 >= bytes * 4 {
            format!(
                "There was only noise: {bytes} bytes, nearly all 00 or FF{most}.\n\
                 That suggests swapped wires, so swap A and B; or else a line with no bias \
                 resistors, or a much lower baud rate."
            )
        } else if bytes > STRAY_BYTES {
            format!(
                "There was only noise: {bytes} bytes that are no frame{most}, beginning {sample}.\n\
                 That suggests another baud rate or parity, swapped wires (A and B), two devices \
                 with one address, or a protocol that bus2mqtt does not speak."
            )
        } else if *echoes > 0 {
            format!(
                "There was only the echo of {echoes} of our {requests} requests, so the adapter \
                 works, and no device answers.\n{wiring}"
            )
        } else if *closes > USUAL_CLOSES {
            format!(
                "The other end closed the connection {closes} times.\n\
                 Is another client connected, such as the running gateway?"
            )
        } else {
            format!("There was only silence after {requests} requests.\n{wiring}")
        };
        let rates = match self.is_network {
            true => {
                "Behind TCP the baud rate is the adapter's own setting, and the adapter must \
                     pass bytes on as they are, not convert to Modbus TCP."
            }
            false => {
                "If the device's manual names a baud rate, parity or address, give it with \
                      --baud, --parity or --address."
            }
        };
        let more =
            if self.is_whole { "" } else { " Not everything was tried; --all takes longer." };
        format!("no device was found. {saw}\n{rates}{more}")
    }
}
