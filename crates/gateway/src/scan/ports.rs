//! The list of ports, and whether two names mean one port. All of it may block.

use std::fs;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use bus2mqtt_bus::Port;
use bus2mqtt_http::scanner::PortView;
use bus2mqtt_model::Name;

use super::serial_ports;

/// The serial ports, and then the other ports of these buses.
pub(super) fn list(buses: &[(Name, Port)]) -> Vec<PortView> {
    let mut views = Vec::new();
    for serial in serial_ports::of_machine() {
        let port = Port::Serial(serial.name);
        views.push(PortView {
            port: port.to_string(),
            path: serial.device.display().to_string(),
            description: serial.adapter,
            bus: bus_on(&port, buses).map(|(name, _)| name.to_string()),
        });
    }
    for (name, port) in buses {
        if views.iter().any(|view| view.bus.as_deref() == Some(name.as_str())) {
            continue;
        }
        let description = match port {
            Port::Serial(path) if path.exists() => "a serial port",
            Port::Serial(_) => "not plugged in",
            _ => "a network connection",
        };
        views.push(PortView {
            port: port.to_string(),
            path: resolve(port).to_string(),
            description: description.to_owned(),
            bus: Some(name.to_string()),
        });
    }
    views
}

/// The bus that has this port, under any name.
pub(super) fn bus_on<'a>(port: &Port, buses: &'a [(Name, Port)]) -> Option<&'a (Name, Port)> {
    let same_name = buses.iter().find(|(_, configured)| configured == port);
    same_name.or_else(|| buses.iter().find(|(_, configured)| is_same(port, configured)))
}

/// The port with its links followed, if it exists.
pub(super) fn resolve(port: &Port) -> Port {
    match port {
        Port::Serial(path) => Port::Serial(path.canonicalize().unwrap_or_else(|_| path.clone())),
        other => other.clone(),
    }
}

/// The name that a configuration should have for a port.
pub(super) fn stable(port: &Port) -> Port {
    match port {
        Port::Serial(path) => {
            Port::Serial(serial_ports::stable_name(path).unwrap_or_else(|_| path.clone()))
        }
        other => other.clone(),
    }
}

fn is_same(one: &Port, other: &Port) -> bool {
    match (one, other) {
        (Port::Serial(one), Port::Serial(other)) => {
            device_number(one).is_some_and(|number| device_number(other) == Some(number))
        }
        (Port::Tcp { host, port }, Port::Tcp { host: other_host, port: other_port }) => {
            // Names are looked up only if that can matter.
            port == other_port && {
                let others = addresses_of(other_host, *port);
                addresses_of(host, *port).iter().any(|address| others.contains(address))
            }
        }
        _ => false,
    }
}

/// The same for every link and every node that leads to one device.
fn device_number(path: &Path) -> Option<u64> {
    let metadata = fs::metadata(path).ok()?;
    metadata.file_type().is_char_device().then(|| metadata.rdev())
}

fn addresses_of(host: &str, port: u16) -> Vec<SocketAddr> {
    (host, port).to_socket_addrs().map(Vec::from_iter).unwrap_or_default()
}
