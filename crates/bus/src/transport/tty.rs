//! The bytes of an open serial port, with as few wake-ups as there can be.
//!
//! `SerialStream` also waits for room to write, which a port reports after every frame, and reads
//! once more than it must. Together that doubles what a poll costs.

use std::io;
use std::os::fd::OwnedFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::io::Errno;
use rustix::termios::{self, QueueSelector};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Sleep;

use super::Stream;
use crate::sys;

/// The kernel's buffer is full only behind a frame of several kilobytes.
const FULL_PAUSE: Duration = Duration::from_millis(10);

pub(super) struct Tty {
    port: AsyncFd<OwnedFd>,
    pause: Option<Pin<Box<Sleep>>>,
    aborts_on_close: bool,
}

impl Tty {
    pub(super) fn new(port: OwnedFd) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&port, true)?;
        Ok(Self { port: sys::watch_for_input(port)?, pause: None, aborts_on_close: false })
    }
}

impl Stream for Tty {
    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        sys::set_speed(self.port.get_ref(), baud)
    }

    fn abort_on_close(&mut self) -> io::Result<()> {
        self.aborts_on_close = true;
        Ok(())
    }

    fn unsent_bytes(&self) -> usize {
        sys::unsent_bytes(&self.port)
    }
}

impl Drop for Tty {
    fn drop(&mut self) {
        if self.aborts_on_close && self.unsent_bytes() > 0 {
            let _ = termios::tcflush(&self.port, QueueSelector::OFlush);
        }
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
                    self.pause = Some(Box::pin(tokio::time::sleep(FULL_PAUSE)))
                }
                written => return Poll::Ready(Ok(written?)),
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
