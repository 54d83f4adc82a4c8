//! A hub's connection and timing, as the keys of a bus.

use std::net::Ipv6Addr;

use crate::keys::Keys;
use crate::note::{Note, label};
use crate::register::{Pairs, duration, quoted};
use crate::yaml::Node;

pub(crate) struct Port {
    /// `None` if the host or a secret in it is missing.
    pub(crate) address: Option<String>,
    /// The TCP port of a placeholder.
    pub(crate) number: u16,
    pub(crate) protocol: &'static str,
    /// The baud rate, parity and stop bits of a serial line.
    pub(crate) format: Pairs,
    pub(crate) timing: Timing,
}

/// In milliseconds.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Timing {
    timeout: u64,
    pause: u64,
    connect_pause: u64,
}

const MODBUS_PORT: u16 = 502;

impl Port {
    pub(crate) fn from(keys: &Keys) -> Result<Self, Note> {
        let kind = keys.choice("type", &["tcp", "rtuovertcp", "serial", "udp"])?;
        let kind = kind.ok_or_else(|| keys.missing("type"))?;
        if kind == "udp" {
            let cause = "the gateway has no Modbus over UDP; use `tcp` if the device has it, or \
                         keep this hub in Home Assistant";
            return Err(keys.error("type", cause));
        }
        let protocol = if kind == "tcp" { "modbus-tcp" } else { "modbus" };
        let mut port = Self {
            address: None,
            number: MODBUS_PORT,
            protocol,
            format: Vec::new(),
            timing: Timing::default(),
        };
        if kind == "serial" {
            port.read_serial(keys)?;
        } else {
            port.read_network(keys)?;
        }
        port.timing = Timing::from(keys, kind == "serial");
        Ok(port)
    }

    fn read_network(&mut self, keys: &Keys) -> Result<(), Note> {
        // People publish their files with a host such as `<your IP>`, which gets a placeholder.
        let host = revealed(keys, "host", "a host name or an IP address", host_from);
        let host = keys.optional(host);
        let number = if keys.has("port") {
            revealed(keys, "port", "a number from 1 to 65535", |node| {
                u16::try_from(node.integer()?).ok().filter(|number| *number > 0)
            })?
        } else {
            keys.note("port", format!("`port` is missing, so it is {MODBUS_PORT}; check that"));
            Some(MODBUS_PORT)
        };
        self.number = number.unwrap_or(MODBUS_PORT);
        self.address = host.zip(number).map(|(host, number)| format!("tcp://{host}:{number}"));
        Ok(())
    }

    fn read_serial(&mut self, keys: &Keys) -> Result<(), Note> {
        let is_ascii = keys.choice("method", &["rtu", "ascii"])? == Some("ascii");
        if is_ascii || keys.word("bytesize")?.is_some_and(|bits| bits != 8) {
            let cause = "the gateway has only RTU with 8 data bits; set the devices to that, or \
                         keep this hub in Home Assistant";
            return Err(keys.error("method", cause));
        }
        self.address =
            revealed(keys, "port", "a path such as /dev/ttyUSB0, or socket://host:port", |node| {
                serial_port_from(&node.text()?)
            })?;
        let baud = keys.read("baudrate", "a number from 300 to 4000000", |node| {
            node.integer().filter(|baud| (300..=4_000_000).contains(baud))
        })?;
        if let Some(baud) = baud.filter(|baud| *baud != 9600) {
            self.format.push(("baud", baud.to_string()));
        }
        match keys.choice("parity", &["N", "E", "O"])? {
            Some("E") => self.format.push(("parity", quoted("even"))),
            Some("O") => self.format.push(("parity", quoted("odd"))),
            _ => {}
        }
        if keys.choice("stopbits", &["1", "2"])? == Some("2") {
            self.format.push(("stop_bits", "2".to_owned()));
        }
        Ok(())
    }
}

impl Timing {
    /// Home Assistant's defaults are kept, since the devices are known to work with them.
    fn from(keys: &Keys, is_serial: bool) -> Self {
        let timeout = keys.time("timeout", 1000, 60_000).filter(|time| *time > 0);
        let default_pause = if is_serial { 30 } else { 0 };
        Self {
            timeout: timeout.unwrap_or(3000),
            pause: keys.time("message_wait_milliseconds", 1, 2000).unwrap_or(default_pause),
            connect_pause: keys.time("delay", 1000, 20_000).unwrap_or(0),
        }
    }

    /// The longer of each time, which suits the devices of both hubs.
    pub(crate) fn longest(self, other: Self) -> Self {
        Self {
            timeout: self.timeout.max(other.timeout),
            pause: self.pause.max(other.pause),
            connect_pause: self.connect_pause.max(other.connect_pause),
        }
    }

    pub(crate) fn pairs(self) -> Pairs {
        let times = [
            ("timeout", self.timeout),
            ("pause", self.pause),
            ("connect_pause", self.connect_pause),
        ];
        let needed = times.into_iter().filter(|(_, time)| *time > 0);
        needed.map(|(key, time)| (key, duration(time))).collect()
    }
}

/// Reads a required key whose secret may be printed. It is `None` if that secret is missing.
pub(crate) fn revealed<T>(
    keys: &Keys,
    key: &'static str,
    expected: &str,
    convert: impl Fn(&Node) -> Option<T>,
) -> Result<Option<T>, Note> {
    let node = keys.node(key).ok_or_else(|| keys.missing(key))?;
    let mistake =
        || keys.error(key, format!("`{key}` must be {expected}; mend it, and import again"));
    node.revealed().map(|node| convert(node).ok_or_else(mistake)).transpose()
}

fn host_from(node: &Node) -> Option<String> {
    checked_host(node.text()?.trim())
}

fn checked_host(host: &str) -> Option<String> {
    if let Ok(address) = host.trim_matches(['[', ']']).parse::<Ipv6Addr>() {
        return Some(format!("[{address}]"));
    }
    let is_plain = host.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
    (is_plain && (1..=253).contains(&host.len())).then(|| host.to_lowercase())
}

fn serial_port_from(text: &str) -> Option<String> {
    if let Some((host, number)) =
        text.strip_prefix("socket://").and_then(|rest| rest.rsplit_once(':'))
    {
        let number = number.parse::<u16>().ok().filter(|number| *number > 0)?;
        return Some(format!("tcp://{}:{number}", checked_host(host)?));
    }
    // A path may be longer than a label, so its parts are checked one by one.
    let is_printable = text.split(['/', '_', '-']).all(|part| label(part) == part);
    (text.starts_with('/') && is_printable).then(|| text.to_owned())
}
