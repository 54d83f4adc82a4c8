//! The serial ports that sysfs shows, and names for them that stay the same after a reboot.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// Names a folder of links to ports, which takes the place of [`BY_ID`].
const LINKS_VARIABLE: &str = "BUS2MQTT_SERIAL_LINKS";
const BY_ID: &str = "dev/serial/by-id";
/// The type of a port for which the kernel keeps a place and found no hardware.
const NO_UART: &str = "0";
/// The kernel's own layers between a port and its driver.
const KERNEL_LAYERS: [&str; 2] = ["port", "ctrl"];
/// The port that a Raspberry Pi 3, 4 or Zero W has on its pins.
const MINI_UART_DRIVER: &str = "bcm2835-aux-uart";
/// The port that a Raspberry Pi 5 calls `serial0`. It is not on the pins.
const DEBUG_CONNECTOR: &str = "ttyAMA10";

/// A row of the list of ports.
pub struct SerialPort {
    /// The best name for a configuration.
    pub name: PathBuf,
    /// What that leads to.
    pub device: PathBuf,
    /// What it is, in one line.
    pub adapter: String,
}

/// A USB adapter, as it describes itself.
struct Usb {
    product: String,
    serial: Option<String>,
    /// Its folder in sysfs.
    folder: PathBuf,
}

/// A serial device, as sysfs describes it.
struct Tty {
    device: PathBuf,
    usb: Option<Usb>,
    driver: Option<String>,
}

/// The ports of this machine, those on USB first.
pub fn of_machine() -> Vec<SerialPort> {
    let root = Path::new("/");
    match env::var_os(LINKS_VARIABLE).and_then(|folder| std::path::absolute(folder).ok()) {
        Some(folder) => with_links_in(&folder, list(root, &folder)),
        None => list(root, &root.join(BY_ID)),
    }
}

/// The name for a configuration of the port at `path`. A link of the user's own is kept.
pub fn stable_name(path: &Path) -> io::Result<PathBuf> {
    Ok(name_among(of_machine(), std::path::absolute(path)?))
}

fn name_among(ports: Vec<SerialPort>, path: PathBuf) -> PathBuf {
    ports.into_iter().find(|port| port.device == path).map_or(path, |port| port.name)
}

/// Puts the links in `folder` in front that lead to none of `ports`, such as those to a pty.
fn with_links_in(folder: &Path, ports: Vec<SerialPort>) -> Vec<SerialPort> {
    let mut linked = Vec::new();
    for name in entries(folder) {
        let Ok(device) = name.canonicalize() else { continue };
        let is_device = device.metadata().is_ok_and(|file| file.file_type().is_char_device());
        if is_device && !ports.iter().any(|port| port.device == device) {
            linked.push(SerialPort { name, device, adapter: "a serial port".to_owned() });
        }
    }
    linked.into_iter().chain(ports).collect()
}

/// The ports that the sysfs below `root` shows. `by_id` has the links that name their adapters.
fn list(root: &Path, by_id: &Path) -> Vec<SerialPort> {
    let mut ttys = Vec::new();
    for folder in entries(&root.join("sys/class/tty")) {
        let device = root.join("dev").join(folder.file_name().unwrap_or_default());
        if let Ok(hardware) = folder.join("device").canonicalize()
            && device.exists()
            && attribute(&folder, "type").as_deref() != Some(NO_UART)
        {
            ttys.push(Tty { device, usb: usb(&hardware), driver: driver(&hardware) });
        }
    }
    ttys.sort_by_key(|tty| tty.usb.is_none());

    let mut ports = Vec::new();
    for tty in &ttys {
        let mut adapter = tty.usb.as_ref().map_or("built in", |usb| &usb.product).to_owned();
        if let Some(driver) = &tty.driver {
            adapter += &format!(", driver {driver}");
        }
        if tty.driver.as_deref() == Some(MINI_UART_DRIVER) {
            adapter += ", cannot do parity";
        }
        if is_debug_connector(root, &tty.device) {
            adapter += ", the debug connector";
        }
        let has_unique_id = !ttys.iter().any(|other| tty.shares_id_with(other));
        let name = stable_link(root, &tty.device, has_unique_id.then_some(by_id))
            .unwrap_or(tty.device.clone());
        ports.push(SerialPort { name, device: tty.device.clone(), adapter });
    }
    ports
}

/// The best link to a device. Adapters with the same id share one link under `by-id`, which leads
/// to whichever came last, so those are named by their USB socket.
fn stable_link(root: &Path, device: &Path, by_id: Option<&Path>) -> Option<PathBuf> {
    let device = device.canonicalize().ok()?;
    let mut links = by_id.map(entries).unwrap_or_default();
    // The names of a Raspberry Pi's own ports.
    if !is_debug_connector(root, &device) {
        links.extend([root.join("dev/serial0"), root.join("dev/serial1")]);
    }
    links.extend(entries(&root.join("dev/serial/by-path")));
    links.into_iter().find(|link| link.canonicalize().is_ok_and(|target| target == device))
}

fn is_debug_connector(root: &Path, device: &Path) -> bool {
    let serial0 = root.join("dev/serial0").canonicalize();
    device.ends_with(DEBUG_CONNECTOR) && serial0.is_ok_and(|port| port.ends_with(DEBUG_CONNECTOR))
}

impl Tty {
    /// Whether the two are on different USB adapters that describe themselves alike.
    fn shares_id_with(&self, other: &Self) -> bool {
        let (Some(one), Some(other)) = (&self.usb, &other.usb) else { return false };
        one.product == other.product && one.serial == other.serial && one.folder != other.folder
    }
}

fn usb(hardware: &Path) -> Option<Usb> {
    let folder = hardware.ancestors().find(|folder| folder.join("idVendor").exists())?;
    let read = |name| attribute(folder, name);
    let id = format!("({}:{})", read("idVendor")?, read("idProduct")?);
    let words = [read("manufacturer"), read("product"), Some(id)];
    let product = words.into_iter().flatten().collect::<Vec<_>>().join(" ");
    Some(Usb { product, serial: read("serial"), folder: folder.to_owned() })
}

fn driver(hardware: &Path) -> Option<String> {
    let drivers =
        hardware.ancestors().filter_map(|folder| fs::read_link(folder.join("driver")).ok());
    let mut names = drivers.filter_map(|link| Some(link.file_name()?.to_str()?.to_owned()));
    names.find(|name| !KERNEL_LAYERS.contains(&name.as_str()))
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    Some(fs::read_to_string(folder.join(name)).ok()?.trim().to_owned())
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    struct Machine(tempfile::TempDir);

    impl Machine {
        fn place(&self, path: &str) -> PathBuf {
            let path = self.0.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            path
        }

        fn write(&self, path: &str, text: &str) {
            fs::write(self.place(path), format!("{text}\n")).unwrap();
        }

        fn link(&self, path: &str, target: &str) {
            symlink(self.0.path().join(target), self.place(path)).unwrap();
        }

        fn port(&self, tty: &str, hardware: &str, driver: &str) {
            self.write(&format!("dev/{tty}"), "");
            self.link(&format!("sys/devices/{hardware}/driver"), &format!("sys/bus/{driver}"));
            self.link(&format!("sys/class/tty/{tty}/device"), &format!("sys/devices/{hardware}"));
        }

        fn ch340(&self, tty: &str, socket: &str) {
            self.port(tty, &format!("{socket}/1.0/{tty}"), "ch341-uart");
            for (name, text) in
                [("idVendor", "1a86"), ("idProduct", "7523"), ("product", "USB Serial")]
            {
                self.write(&format!("sys/devices/{socket}/{name}"), text);
            }
            self.link(&format!("dev/serial/by-path/{socket}"), &format!("dev/{tty}"));
        }

        fn ports(&self) -> Vec<SerialPort> {
            list(self.0.path(), &self.0.path().join(BY_ID))
        }

        fn listed(&self) -> Vec<String> {
            let name = |port: &SerialPort| port.name.strip_prefix(&self.0).unwrap().to_owned();
            let line = |port| format!("{}: {}", name(&port).display(), port.adapter);
            self.ports().into_iter().map(line).collect()
        }
    }

    fn raspberry_pi() -> Machine {
        let machine = Machine(tempfile::tempdir().unwrap());
        machine.ch340("ttyUSB0", "usb-1");
        machine.link("dev/serial/by-id/usb-1a86_USB_Serial-if00-port0", "dev/ttyUSB0");
        machine.port("ttyAMA0", "uart/uart.0", "port");
        machine.link("sys/devices/uart/driver", "sys/bus/uart-pl011");
        machine.link("dev/serial0", "dev/ttyAMA0");
        machine.port("ttyS1", "serial8250", "serial8250");
        machine.write("sys/class/tty/ttyS1/type", "0");
        machine.write("sys/class/tty/tty1/dev", "4:1");
        machine.write("dev/tty1", "");
        machine
    }

    #[test]
    fn ports_have_their_stable_names_and_placeholders_are_left_out() {
        let usb = "dev/serial/by-id/usb-1a86_USB_Serial-if00-port0: USB Serial (1a86:7523), driver ch341-uart";
        assert_eq!(raspberry_pi().listed(), [usb, "dev/serial0: built in, driver uart-pl011"]);
    }

    #[test]
    fn the_mini_uart_of_a_pi_4_and_the_debug_connector_of_a_pi_5_are_pointed_out() {
        let pi_4 = Machine(tempfile::tempdir().unwrap());
        pi_4.port("ttyS0", "uart1", "bcm2835-aux-uart");
        pi_4.link("dev/serial0", "dev/ttyS0");
        let mini_uart = "dev/serial0: built in, driver bcm2835-aux-uart, cannot do parity";
        assert_eq!(pi_4.listed(), [mini_uart]);

        let pi_5 = Machine(tempfile::tempdir().unwrap());
        pi_5.port("ttyAMA0", "uart0", "uart-pl011");
        pi_5.port("ttyAMA10", "uart10", "uart-pl011");
        pi_5.link("dev/serial0", "dev/ttyAMA10");
        let connector = "dev/ttyAMA10: built in, driver uart-pl011, the debug connector";
        assert_eq!(pi_5.listed(), ["dev/ttyAMA0: built in, driver uart-pl011", connector]);
    }

    #[test]
    fn two_adapters_with_one_id_are_named_by_their_sockets() {
        let machine = raspberry_pi();
        machine.ch340("ttyUSB1", "usb-2");
        let listed = machine.listed();
        assert!(listed[0].starts_with("dev/serial/by-path/usb-1:"), "{listed:?}");
        assert!(listed[1].starts_with("dev/serial/by-path/usb-2:"), "{listed:?}");
    }

    #[test]
    fn a_device_gets_its_stable_name_and_a_link_of_the_user_stays() {
        let machine = raspberry_pi();
        machine.link("dev/rs485", "dev/ttyUSB0");
        let name = |path| name_among(machine.ports(), machine.place(path));
        assert!(name("dev/ttyUSB0").ends_with("by-id/usb-1a86_USB_Serial-if00-port0"));
        assert_eq!(name("dev/rs485"), machine.place("dev/rs485"));
    }
}
