//! The system calls for which our dependencies have no safe wrapper.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::sync::Arc;

use rustix::termios::{self, OptionalActions};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

const SER_RS485_ENABLED: u32 = 1;
const SER_RS485_RTS_ON_SEND: u32 = 1 << 1;
const SER_RS485_RTS_AFTER_SEND: u32 = 1 << 2;
const ASYNC_LOW_LATENCY: u32 = 1 << 13;

/// Where `flags` is in the kernel's `serial_rs485` and `serial_struct`, in 32-bit words.
const RS485_FLAGS: usize = 0;
const SERIAL_FLAGS: usize = 4;

/// A buffer for either structure (32 and at most 72 bytes), aligned for the pointers in the second.
#[derive(Default)]
#[repr(C, align(8))]
struct IoctlBuffer([u32; 32]);

fn ioctl(port: &OwnedFd, request: libc::Ioctl, buffer: &mut IoctlBuffer) -> io::Result<()> {
    // SAFETY: each request in this file reads or writes at most one of the two structures, which
    // `buffer` has room for, and `port` keeps the descriptor open.
    let status = unsafe { libc::ioctl(port.as_raw_fd(), request, buffer.0.as_mut_ptr()) };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Sets a standard rate by its classic constant. The serial library sets every rate as a custom one,
/// which programs that read the port's settings with `tcgetattr` cannot make out.
pub(crate) fn set_speed(port: &OwnedFd, baud: u32) -> io::Result<()> {
    let mut settings = termios::tcgetattr(port)?;
    settings.set_output_speed(baud)?;
    // Zero makes it follow the output's, also when the next program sets only that.
    settings.set_input_speed(0)?;
    Ok(termios::tcsetattr(port, OptionalActions::Now, &settings)?)
}

/// Keeps the polarity and delays that the device tree has set.
pub(crate) fn enable_rs485(port: &OwnedFd) -> io::Result<()> {
    let mut buffer = IoctlBuffer::default();
    ioctl(port, libc::TIOCGRS485, &mut buffer)?;
    let flags = &mut buffer.0[RS485_FLAGS];
    *flags |= SER_RS485_ENABLED;
    if *flags & (SER_RS485_RTS_ON_SEND | SER_RS485_RTS_AFTER_SEND) == 0 {
        *flags |= SER_RS485_RTS_ON_SEND;
    }
    ioctl(port, libc::TIOCSRS485, &mut buffer)
}

/// Returns whether the driver has such settings at all.
pub(crate) fn ask_for_low_latency(port: &OwnedFd) -> io::Result<bool> {
    let mut buffer = IoctlBuffer::default();
    if ioctl(port, libc::TIOCGSERIAL, &mut buffer).is_err() {
        return Ok(false);
    }
    buffer.0[SERIAL_FLAGS] |= ASYNC_LOW_LATENCY;
    ioctl(port, libc::TIOCSSERIAL, &mut buffer).map(|()| true)
}

/// Takes back the exclusive mode that the serial library sets.
pub(crate) fn allow_other_opens(port: &OwnedFd) {
    // If it fails, the port is only more exclusive than it needs to be.
    let _ = ioctl(port, libc::TIOCNXCL, &mut IoctlBuffer::default());
}

/// The length of a serial port's or a socket's output queue; 0 for a port that is gone.
pub(crate) fn unsent_bytes(port: impl AsFd) -> usize {
    let mut count: libc::c_int = 0;
    // SAFETY: the request writes one `int`, and `port` keeps the descriptor open. For a socket it
    // is called SIOCOUTQ, and has the same number.
    let status = unsafe { libc::ioctl(port.as_fd().as_raw_fd(), libc::TIOCOUTQ, &raw mut count) };
    if status < 0 {
        return 0;
    }
    usize::try_from(count).unwrap_or(0)
}

pub(crate) fn take_descriptor(port: impl IntoRawFd) -> OwnedFd {
    // SAFETY: `into_raw_fd` hands over an open descriptor that nothing else will close.
    unsafe { OwnedFd::from_raw_fd(port.into_raw_fd()) }
}

pub(crate) fn watch_for_input(descriptor: Arc<OwnedFd>) -> io::Result<AsyncFd<Arc<OwnedFd>>> {
    // SAFETY: an `OwnedFd` keeps its one descriptor open for as long as it lives.
    Ok(unsafe { AsyncFd::register_with_interest(descriptor, Interest::READABLE) }?)
}

/// A thread whose wait in a system call another thread can end, with SIGURG.
pub(crate) struct InterruptibleThread {
    id: libc::c_long,
}

impl InterruptibleThread {
    pub(crate) fn current() -> Self {
        extern "C" fn do_nothing(_signal: libc::c_int) {}
        // A signal with no handler is ignored, and interrupts nothing.
        let handler = do_nothing as extern "C" fn(libc::c_int) as libc::sighandler_t;
        // SAFETY: a handler that does nothing may run at any time.
        unsafe { libc::signal(libc::SIGURG, handler) };
        // SAFETY: the call has no arguments and cannot fail.
        Self { id: unsafe { libc::syscall(libc::SYS_gettid) } }
    }

    pub(crate) fn interrupt(&self) {
        // SAFETY: the call touches no memory, and reaches only a thread of our own process.
        unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), self.id, libc::SIGURG) };
    }
}
