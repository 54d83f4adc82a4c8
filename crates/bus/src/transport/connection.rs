//! What the actor needs from any kind of port.

use std::io;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};

use crate::LineSettings;

/// Opens a line, as often as needed.
pub trait Transport: Send + Sync {
    /// Opens it. The error is for the user: it names the cause and the fix.
    fn open<'a>(&'a self, line: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>>;

    /// Whether it is normal for a connection to close, and possible for it to die unnoticed.
    fn is_network(&self) -> bool {
        false
    }

    /// Whether it runs on tokio's clock, which a test may pause.
    fn is_simulated(&self) -> bool {
        false
    }
}

/// An open line.
#[non_exhaustive]
pub struct Connection {
    /// Its bytes.
    pub stream: Box<dyn Stream>,
    /// Problems that did not keep it from opening, for the user.
    pub warnings: Vec<String>,
}

impl Connection {
    /// A connection with no warnings.
    pub fn new(stream: impl Stream + 'static) -> Self {
        Self { stream: Box::new(stream), warnings: Vec::new() }
    }
}

/// The bytes of an open line.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {
    /// Changes the baud rate, where there is one.
    fn set_baud(&mut self, _baud: u32) -> io::Result<()> {
        Ok(())
    }

    /// Like [`Stream::set_baud`], but it does not block the thread while the adapter is busy. If
    /// it is cancelled, drop the stream: reads and writes would wait for the adapter too.
    #[doc(hidden)]
    fn change_baud(&mut self, baud: u32) -> BoxFuture<'_, io::Result<()>> {
        Box::pin(std::future::ready(self.set_baud(baud)))
    }

    /// How the port's settings differ from those that it was last given, with the fix.
    #[doc(hidden)]
    fn format_warning(&self) -> Option<String> {
        None
    }

    /// From now on, dropping the stream discards the bytes that it could not send. Without this
    /// call the kernel goes on trying to send them.
    #[doc(hidden)]
    fn abort_on_close(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// How many written bytes have not left the port, or are not acknowledged by the TCP peer.
    #[doc(hidden)]
    fn unsent_bytes(&self) -> usize {
        0
    }
}

impl Stream for DuplexStream {}
