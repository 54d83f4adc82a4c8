//! A serial port, with errors that name the cause and the fix.

use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio_serial::{ErrorKind, StopBits};

use super::connection::Connection;
use super::format::{Format, FormatCheck, Hardware};
use super::port_thread::{PortThread, does_not_respond};
use super::tty::Tty;
use super::{holders, permission};
use crate::{LineSettings, Parity, sys};

const OPEN_TIMEOUT: Duration = Duration::from_secs(5);

struct OpenPort {
    port: OwnedFd,
    format_check: FormatCheck,
    format_warning: Option<String>,
    /// Every warning for the user, `format_warning` included.
    warnings: Vec<String>,
}

type OpenResult = Result<OpenPort, String>;

pub(super) async fn open(path: &Path, line: &LineSettings) -> Result<Connection, String> {
    let thread = PortThread::start(path).await?;
    let opening = thread.run({
        let path = path.to_owned();
        let line = line.clone();
        move || open_blocking(&path, &line)
    });
    let mut opening = Opening { thread: &thread, result: Some(opening) };
    let Some(opened) = opening.finish().await.transpose()? else {
        return Err(does_not_respond(path));
    };
    drop(opening);
    let stream = Tty::new(opened.port, thread, opened.format_check, opened.format_warning)
        .map_err(|error| cannot_open(path, &error))?;
    Ok(Connection { stream: Box::new(stream), warnings: opened.warnings })
}

/// A port that its thread is opening.
struct Opening<'a> {
    thread: &'a PortThread,
    result: Option<oneshot::Receiver<OpenResult>>,
}

impl Opening<'_> {
    /// `None` if it takes too long.
    async fn finish(&mut self) -> Option<OpenResult> {
        let result = self.result.as_mut()?;
        tokio::time::timeout(OPEN_TIMEOUT, result).await.ok()?.ok()
    }
}

impl Drop for Opening<'_> {
    /// A result that we did not take may hold the open port, which must be closed on its thread.
    fn drop(&mut self) {
        let result = self.result.take();
        self.thread.run(move || drop(result));
    }
}

fn open_blocking(path: &Path, line: &LineSettings) -> OpenResult {
    let shown = path.display();
    let metadata = path.metadata().map_err(|error| describe_error(path, &error.into()))?;
    if !metadata.file_type().is_char_device() {
        return Err(format!("{shown} is not a serial port; `bus2mqtt scan` lists them"));
    }
    let major = rustix::fs::major(metadata.rdev());
    let minor = rustix::fs::minor(metadata.rdev());
    let hardware = Hardware::of_device(Path::new("/sys"), major, minor);
    let is_pty = hardware == Hardware::Pty;
    let parity = match line.parity {
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
        Parity::None => tokio_serial::Parity::None,
    };
    let wanted = Format::of_line(line);
    let builder = tokio_serial::new(path.to_string_lossy(), wanted.baud)
        .parity(parity)
        .stop_bits(if line.two_stop_bits { StopBits::Two } else { StopBits::One });
    let port =
        sys::take_descriptor(builder.open_native().map_err(|error| describe_error(path, &error))?);
    // The library has set the rate already, so a failure here does no harm.
    let _ = sys::set_speed(&port, wanted.baud);
    let mut warnings = Vec::from_iter(holders::other_user(path, is_pty));
    warnings.extend(debug_connector_warning(path));
    if is_pty {
        // An exclusive pty could not be opened again after a crash. The advisory lock is enough.
        sys::allow_other_opens(&port);
    }
    if line.rs485
        && let Err(error) = sys::enable_rs485(&port)
    {
        warnings.push(format!(
            "{shown} refused RS-485 mode ({error}); most USB adapters need none, so remove `rs485`"
        ));
    }
    match sys::ask_for_low_latency(&port) {
        Ok(true) => {}
        Ok(false) => tracing::debug!("{shown} has no low-latency mode"),
        Err(error) => {
            tracing::info!("{shown} refused low-latency mode ({error}); polls may be slower")
        }
    }
    rustix::io::ioctl_fionbio(&port, true).map_err(|error| cannot_open(path, &error))?;
    let format_check = FormatCheck { path: path.to_owned(), hardware, wanted };
    let format_warning = format_check.run(&port);
    warnings.extend(format_warning.clone());
    Ok(OpenPort { port, format_check, format_warning, warnings })
}

/// On earlier Pis `serial0` is the pins, so that is what its user probably means.
fn debug_connector_warning(path: &Path) -> Option<String> {
    let is_debug_connector =
        path.ends_with("serial0") && path.canonicalize().ok()?.ends_with("ttyAMA10");
    is_debug_connector.then(|| {
        format!(
            "{} is the debug connector of this Raspberry Pi; for pins 8 and 10, add \
             `dtparam=uart0=on` to /boot/firmware/config.txt, reboot and use /dev/ttyAMA0; for the \
             connector, use /dev/ttyAMA10",
            path.display()
        )
    })
}

/// Why the port did not open, and what to do.
fn describe_error(path: &Path, error: &tokio_serial::Error) -> String {
    let shown = path.display();
    match error.kind() {
        ErrorKind::Io(io::ErrorKind::NotFound) => {
            format!("{shown} does not exist; plug the adapter in, or find it with `bus2mqtt scan`")
        }
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
 holders::console(path).unwrap_or_else(|| permission::describe_denial(path))
}
        // The library reports a busy port as a missing device.
        ErrorKind::NoDevice | ErrorKind::Io(io::ErrorKind::WouldBlock) => {
            holders::other_user(path, false).unwrap_or_else(|| {
                format!("{shown} is busy, held by another program; find it with `sudo fuser -v {shown}` and stop it")
            })
        }
        _ => cannot_open(path, error),
    }
}

fn cannot_open(path: &Path, error: &dyn std::error::Error) -> String {
    format!("cannot open {} as a serial port: {error}; `bus2mqtt scan` lists them", path.display())
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use rustix::pty::{self, OpenptFlags};
    use tokio::io::AsyncWriteExt;

    use super::*;

    #[tokio::test]
    async fn a_port_changes_its_baud_rate_and_sends_its_last_frame_before_it_closes() {
        let device = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        pty::unlockpt(&device).unwrap();
        let name = pty::ptsname(&device, Vec::new()).unwrap();
        let path = Path::new(name.to_str().unwrap());
        let mut port = open(path, &LineSettings::new(Some(9600))).await.unwrap().stream;
        port.abort_on_close().unwrap();

        port.change_baud(19_200).await.unwrap();
        assert_eq!(rustix::termios::tcgetattr(&device).unwrap().output_speed(), 19_200);

        port.write_all(b"last one").await.unwrap();
        drop(port);
        let mut received = Vec::new();
        // Reading ends with an error once the port is closed.
        std::fs::File::from(device).read_to_end(&mut received).unwrap_err();
        assert_eq!(received, b"last one");
    }

    #[test]
    fn serial0_is_named_as_the_debug_connector_only_where_it_is_that() {
        for (target, is_named) in [("ttyAMA10", true), ("ttyAMA0", false), ("ttyS0", false)] {
            let dev = tempfile::tempdir().unwrap();
            let serial0 = dev.path().join("serial0");
            std::fs::write(dev.path().join(target), "").unwrap();
            std::os::unix::fs::symlink(target, &serial0).unwrap();
            assert_eq!(debug_connector_warning(&serial0).is_some(), is_named, "{target}");
            assert_eq!(debug_connector_warning(&dev.path().join(target)), None);
        }
    }
}
