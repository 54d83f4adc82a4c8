//! Reads a serial port's settings back. A driver that cannot do what it is asked for reports no
//! error, and uses other settings.

use std::fmt;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::termios::{self, ControlModes};

use crate::{LineSettings, Parity};

/// Some drivers report the rate that their clock really gives. Devices cope with this much.
const BAUD_TOLERANCE_PERCENT: u64 = 2;
const DEFAULT_BAUD: u32 = 9600;
/// The driver of the serial port that a Raspberry Pi 3, 4 or Zero W has on its pins.
const MINI_UART_DRIVER: &str = "bcm2835-aux-uart";

/// The baud rate, and the bits of a character.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Format {
    pub(super) baud: u32,
    pub(super) parity: Parity,
    pub(super) two_stop_bits: bool,
}

impl Format {
    pub(super) fn of_line(line: &LineSettings) -> Self {
        let baud = line.baud.unwrap_or(DEFAULT_BAUD);
        Self { baud, parity: line.parity, two_stop_bits: line.two_stop_bits }
    }

    fn of_port(port: &OwnedFd) -> rustix::io::Result<Self> {
        let settings = termios::tcgetattr(port)?;
        let modes = settings.control_modes;
        let parity = if !modes.contains(ControlModes::PARENB) {
            Parity::None
        } else if modes.contains(ControlModes::PARODD) {
            Parity::Odd
        } else {
            Parity::Even
        };
        let two_stop_bits = modes.contains(ControlModes::CSTOPB);
        Ok(Self { baud: settings.output_speed(), parity, two_stop_bits })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => "no",
            Parity::Even => "even",
            Parity::Odd => "odd",
        };
        let stop_bits = if self.two_stop_bits { "2 stop bits" } else { "1 stop bit" };
        write!(f, "{} baud, {parity} parity and {stop_bits}", self.baud)
    }
}

/// What is behind a port, as far as the fix depends on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hardware {
    Pty,
    MiniUart,
    Other,
}

impl Hardware {
    /// `sysfs` is `/sys`, except in tests.
    pub(super) fn of_device(sysfs: &Path, major: u32, minor: u32) -> Self {
        if (136..=143).contains(&major) {
            return Self::Pty;
        }
        let link = sysfs.join(format!("dev/char/{major}:{minor}/device"));
        let Ok(device) = link.canonicalize() else { return Self::Other };
        // Newer kernels put layers of their own between a port and its driver.
        let has_mini_uart_driver = |folder: &Path| {
            folder.join("driver").read_link().is_ok_and(|driver| driver.ends_with(MINI_UART_DRIVER))
        };
        if device.ancestors().any(has_mini_uart_driver) { Self::MiniUart } else { Self::Other }
    }
}

/// The format that a port should have.
#[derive(Clone)]
pub(super) struct FormatCheck {
    pub(super) path: PathBuf,
    pub(super) hardware: Hardware,
    pub(super) wanted: Format,
}

impl FormatCheck {
    /// Describes how the port differs, with the fix. This can block.
    pub(super) fn run(&self, port: &OwnedFd) -> Option<String> {
        // It fails only on a port that is gone, which the next read reports.
        let actual = Format::of_port(port).ok()?;
        self.describe_difference(actual)
    }

    fn describe_difference(&self, actual: Format) -> Option<String> {
        let wanted = self.wanted;
        let baud_error = u64::from(actual.baud.abs_diff(wanted.baud));
        let has_baud = baud_error * 100 <= u64::from(wanted.baud) * BAUD_TOLERANCE_PERCENT;
        let has_bits =
            actual.parity == wanted.parity && actual.two_stop_bits == wanted.two_stop_bits;
        if has_baud && has_bits {
            return None;
        }
        let fix = match self.hardware {
            Hardware::Pty => {
                "a pseudo-terminal has no parity, so set it in the program at the other end, and \
                 remove `parity` here"
            }
            Hardware::MiniUart => {
                "this is the Raspberry Pi's mini UART, which cannot do that: add \
                 `dtoverlay=disable-bt` to /boot/firmware/config.txt, reboot and use /dev/serial0, \
                 or take a USB adapter"
            }
            Hardware::Other => {
                "the port cannot do that: take another adapter, or set the devices and the bus to \
                 something that it can do"
            }
        };
        Some(format!("{} runs with {actual}, instead of {wanted}; {fix}", self.path.display()))
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    const PLAIN: Format = Format { baud: 9600, parity: Parity::None, two_stop_bits: false };

    fn difference(hardware: Hardware, wanted: Format, actual: Format) -> Option<String> {
        FormatCheck { path: "/dev/serial0".into(), hardware, wanted }.describe_difference(actual)
    }

    #[test]
    fn what_the_mini_uart_drops_is_named_with_the_overlay_that_mends_it() {
        let even = Format { parity: Parity::Even, ..PLAIN };
        let warning = difference(Hardware::MiniUart, even, PLAIN).unwrap();
        let start = "/dev/serial0 runs with 9600 baud, no parity and 1 stop bit, instead of \
                     9600 baud, even parity and 1 stop bit; ";
        assert!(warning.starts_with(start), "{warning}");
        assert!(warning.contains("dtoverlay=disable-bt"), "{warning}");

        let two_stop_bits = Format { two_stop_bits: true, ..PLAIN };
        let warning = difference(Hardware::MiniUart, two_stop_bits, PLAIN).unwrap();
        assert!(warning.contains("instead of 9600 baud, no parity and 2 stop bits"), "{warning}");
        assert_eq!(difference(Hardware::MiniUart, PLAIN, PLAIN), None);
    }

    #[test]
    fn a_rounded_baud_rate_passes_and_another_rate_is_named() {
        let at = |baud| Format { baud, ..PLAIN };
        assert_eq!(difference(Hardware::Other, at(115_200), at(115_384)), None);
        let warning = difference(Hardware::Other, at(230_400), at(9600)).unwrap();
        assert!(warning.contains("runs with 9600 baud"), "{warning}");
        assert!(warning.contains("take another adapter"), "{warning}");
    }

    #[test]
    fn the_mini_uart_is_known_by_its_driver() {
        let sysfs = tempfile::tempdir().unwrap();
        let sysfs = sysfs.path();
        for (number, driver) in [("4:64", "bcm2835-aux-uart"), ("204:64", "uart-pl011")] {
            let uart = sysfs.join("devices").join(number);
            let tty = sysfs.join("dev/char").join(number);
            std::fs::create_dir_all(uart.join("ctrl/port")).unwrap();
            std::fs::create_dir_all(&tty).unwrap();
            symlink(Path::new("../../bus/drivers").join(driver), uart.join("driver")).unwrap();
            symlink(uart.join("ctrl/port"), tty.join("device")).unwrap();
        }
        assert_eq!(Hardware::of_device(sysfs, 4, 64), Hardware::MiniUart);
        assert_eq!(Hardware::of_device(sysfs, 204, 64), Hardware::Other);
        assert_eq!(Hardware::of_device(sysfs, 136, 0), Hardware::Pty);
    }
}
