//! A pseudo-terminal that looks like a serial port to the gateway.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};
use tokio::net::unix::pipe;

use crate::line::Line;

/// A pseudo-terminal behind a symlink. Dropping it is like pulling out a USB adapter.
pub struct Pty {
    stream: tokio::io::Join<pipe::Receiver, pipe::Sender>,
    link: PathBuf,
    /// The gateway's end. We keep it open, or our end would fail whenever the gateway closes it.
    _port: OwnedFd,
}

impl Pty {
    /// Opens a new pty, and makes a symlink to it at `link`, which must not exist yet.
    pub fn open(link: &Path) -> io::Result<Self> {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        pty::grantpt(&master)?;
        pty::unlockpt(&master)?;
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        let name = pty::ptsname(&master, Vec::new())?;
        let port = rustix::fs::open(
            &name,
            OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
            Mode::empty(),
        )?;
        let mut settings = termios::tcgetattr(&port)?;
        settings.make_raw();
        termios::tcsetattr(&port, OptionalActions::Now, &settings)?;
        // tokio's pipe ends drive any non-blocking descriptor.
        let reader = pipe::Receiver::from_owned_fd_unchecked(master.try_clone()?)?;
        let writer = pipe::Sender::from_owned_fd_unchecked(master)?;
        rustix::fs::symlink(&name, link)?;
        Ok(Self { stream: tokio::io::join(reader, writer), link: link.to_owned(), _port: port })
    }

    /// Runs the devices of `line` on it.
    pub async fn serve(mut self, line: Line) -> io::Result<()> {
        line.serve(&mut self.stream).await
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.link);
    }
}
