//! A line that stops moving bytes for a while, and the kernel's queue that holds them meanwhile.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bus2mqtt_bus::Stream;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};

/// Whether a line moves bytes, and what waits for it to move again.
#[derive(Default)]
pub(crate) struct Stall {
    phase: Phase,
    /// Counts the restorations, so that a retransmission knows whether it is still the latest.
    restorations: u64,
    /// Counts the connections, to give each a number.
    connections: u64,
    /// What the gateway has written and no device has heard, by connection.
    unsent: BTreeMap<u64, Vec<u8>>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Moving,
    Stalled,
    /// The line works again, but held bytes still wait for their retransmission.
    Restored,
}

impl Stall {
    pub(crate) fn begin(&mut self) {
        self.phase = Phase::Stalled;
    }

    /// Returns the number to pass to [`Stall::retransmit`].
    pub(crate) fn restore(&mut self) -> u64 {
        self.phase = Phase::Restored;
        self.restorations += 1;
        self.restorations
    }

    /// Takes the held bytes of each connection, unless the line has stalled again meanwhile.
    pub(crate) fn retransmit(&mut self, restoration: u64) -> Vec<Vec<u8>> {
        if self.phase != Phase::Restored || self.restorations != restoration {
            return Vec::new();
        }
        self.phase = Phase::Moving;
        std::mem::take(&mut self.unsent).into_values().collect()
    }

    pub(crate) fn is_stalled(&self) -> bool {
        self.phase == Phase::Stalled
    }

    /// Whether new bytes must wait. They never overtake a `backlog` of their own connection.
    pub(crate) fn holds_bytes(&self, backlog: usize) -> bool {
        match self.phase {
            Phase::Moving => false,
            Phase::Stalled => true,
            Phase::Restored => backlog > 0,
        }
    }

    fn backlog(&self, connection: u64) -> usize {
        self.unsent.get(&connection).map_or(0, Vec::len)
    }
}

/// The gateway's end of a simulated line. Like a socket, it goes on sending after it is dropped,
/// unless it was told to abort.
pub(crate) struct GatewayEnd {
    stream: DuplexStream,
    stall: Arc<Mutex<Stall>>,
    connection: u64,
    aborts_on_close: bool,
}

impl GatewayEnd {
    pub(crate) fn new(stream: DuplexStream, stall: Arc<Mutex<Stall>>) -> Self {
        let connection = {
            let mut stall = stall.lock();
            stall.connections += 1;
            stall.connections
        };
        Self { stream, stall, connection, aborts_on_close: false }
    }
}

impl Stream for GatewayEnd {
    fn abort_on_close(&mut self) -> io::Result<()> {
        self.aborts_on_close = true;
        Ok(())
    }

    fn unsent_bytes(&self) -> usize {
        self.stall.lock().backlog(self.connection)
    }
}

impl Drop for GatewayEnd {
    fn drop(&mut self) {
        if self.aborts_on_close {
            self.stall.lock().unsent.remove(&self.connection);
        }
    }
}

impl AsyncRead for GatewayEnd {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for GatewayEnd {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut stall = self.stall.lock();
        let backlog = stall.backlog(self.connection);
        if stall.holds_bytes(backlog) {
            stall.unsent.entry(self.connection).or_default().extend_from_slice(bytes);
            return Poll::Ready(Ok(bytes.len()));
        }
        drop(stall);
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
