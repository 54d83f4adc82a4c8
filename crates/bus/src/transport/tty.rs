//! The bytes of an open serial port, with as few wake-ups as there can be.
//!
//! `SerialStream` also waits for room to write, which a port reports after every frame, and reads
//! once more than it must. Together that doubles what a poll costs.

use std::io;
use std::os::fd::OwnedFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use rustix::io::Errno;
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Sleep;

use super::close;
use super::connection::Stream;
use super::format::FormatCheck;
use super::port_thread::PortThread;
use crate::sys;

/// The pause before a write is tried again. Only a frame of several kilobytes fills the buffer.
const WRITE_RETRY_DELAY: Duration = Duration::from_millis(10);

/// An open serial port.
pub(super) struct Tty {
    /// Fields are dropped in order. This one comes first, so that `owner` has the last reference.
    port: AsyncFd<Arc<OwnedFd>>,
    owner: PortOwner,
    /// Runs while the kernel takes no more bytes.
    pause: Option<Pin<Box<Sleep>>>,
    format_check: FormatCheck,
    /// What `format_check` last found.
    format_warning: Option<String>,
}

/// When this is dropped, the port's thread closes the port.
struct PortOwner {
    /// `None` only during the drop.
    port: Option<Arc<OwnedFd>>,
    thread: PortThread,
    aborts_on_close: bool,
    last_write: Instant,
}

impl Tty {
    /// The port must be non-blocking.
    pub(super) fn new(
        port: OwnedFd,
        thread: PortThread,
        format_check: FormatCheck,
        format_warning: Option<String>,
    ) -> io::Result<Self> {
        let port = Arc::new(port);
        let owner = PortOwner {
            port: Some(port.clone()),
            thread,
            aborts_on_close: false,
            last_write: Instant::now(),
        };
        Ok(Self {
            port: sys::watch_for_input(port)?,
            owner,
            pause: None,
            format_check,
            format_warning,
        })
    }
}

impl Stream for Tty {
    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        self.format_check.wanted.baud = baud;
        self.format_warning = set_speed_and_check(self.port.get_ref(), &self.format_check)?;
        Ok(())
    }

    fn change_baud(&mut self, baud: u32) -> BoxFuture<'_, io::Result<()>> {
        let port = self.port.get_ref().clone();
        self.format_check.wanted.baud = baud;
        let check = self.format_check.clone();
        let result = self.owner.thread.run(move || set_speed_and_check(&port, &check));
        Box::pin(async move {
            self.format_warning = result.await.map_err(io::Error::other)??;
            Ok(())
        })
    }

    fn format_warning(&self) -> Option<String> {
        self.format_warning.clone()
    }

    fn abort_on_close(&mut self) -> io::Result<()> {
        self.owner.aborts_on_close = true;
        Ok(())
    }

    /// This only reads a counter of the kernel, and does not wait for the adapter.
    fn unsent_bytes(&self) -> usize {
        sys::unsent_bytes(&self.port)
    }
}

/// Sets the rate that `check` wants, and returns its warning. This can block.
fn set_speed_and_check(port: &OwnedFd, check: &FormatCheck) -> io::Result<Option<String>> {
    sys::set_speed(port, check.wanted.baud)?;
    Ok(check.run(port))
}

impl Drop for PortOwner {
    fn drop(&mut self) {
        let port = self.port.take();
        let aborts = self.aborts_on_close;
        let last_write = self.last_write;
        self.thread.run(move || match port.and_then(Arc::into_inner) {
            Some(port) if aborts => close::abort(port, last_write),
            port => drop(port),
        });
    }
}

impl AsyncRead for Tty {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let mut readiness = ready!(self.port.poll_read_ready(cx))?;
            match rustix::io::read(&self.port, buffer.initialize_unfilled()) {
                Ok(len) => {
                    buffer.advance(len);
                    // A read that leaves room has taken all there was.
                    if len > 0 && buffer.remaining() > 0 {
                        readiness.clear_ready();
                    }
                    return Poll::Ready(Ok(()));
                }
                // A hang-up stays ready for good, so waiting again would spin.
                Err(Errno::AGAIN) if readiness.ready().is_read_closed() => {
                    return Poll::Ready(Ok(()));
                }
                Err(Errno::AGAIN) => readiness.clear_ready(),
                Err(Errno::INTR) => {}
                Err(error) => return Poll::Ready(Err(error.into())),
            }
        }
    }
}

impl AsyncWrite for Tty {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            if let Some(pause) = &mut self.pause {
                ready!(pause.as_mut().poll(cx));
                self.pause = None;
            }
            match rustix::io::write(&self.port, bytes) {
                Err(Errno::AGAIN | Errno::INTR) => {
                    self.pause = Some(Box::pin(tokio::time::sleep(WRITE_RETRY_DELAY)))
                }
                written => {
                    self.owner.last_write = Instant::now();
                    return Poll::Ready(Ok(written?));
                }
            }
        }
    }

    /// Draining would block the thread.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
