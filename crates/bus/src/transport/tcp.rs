//! A line behind a TCP port.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bus2mqtt_model::connect_to_any;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, lookup_host};

use super::connection::{Connection, Stream};
use crate::sys;

/// How long the lookup of a host name may take, and then each of its addresses.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

impl Stream for TcpStream {
    /// A linger time of zero is a setting of the socket, so it also holds if we are killed.
    fn abort_on_close(&mut self) -> io::Result<()> {
        SockRef::from(&*self).set_linger(Some(Duration::ZERO))
    }

    fn unsent_bytes(&self) -> usize {
        sys::unsent_bytes(self)
    }
}

pub(super) async fn connect(host: &str, port: u16) -> Result<Connection, String> {
    match open_stream(host, port).await {
        Ok(stream) => {
            stream.set_nodelay(true).map_err(|error| error.to_string())?;
            Ok(Connection::new(Socket(stream)))
        }
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
            Err("connection refused; check the port number, and that the device is up".to_owned())
        }
        Err(error) => {
            Err(format!("{error}; check the address, and the device's power and network"))
        }
    }
}

async fn open_stream(host: &str, port: u16) -> io::Result<TcpStream> {
    let addresses = tokio::time::timeout(CONNECT_TIMEOUT, lookup_host((host, port))).await??;
    connect_to_any(addresses.collect(), CONNECT_TIMEOUT, TcpStream::connect).await
}

/// A connection that is aborted only if it has bytes to discard.
struct Socket(TcpStream);

impl Drop for Socket {
    fn drop(&mut self) {
        // A reset is sent only once, while an orderly close is retransmitted. A board that takes
        // one client at a time needs to hear of the close before it lets us in again.
        if self.unsent_bytes() == 0 {
            let _ = SockRef::from(&self.0).set_linger(None);
        }
    }
}

impl Stream for Socket {
    fn abort_on_close(&mut self) -> io::Result<()> {
        self.0.abort_on_close()
    }

    fn unsent_bytes(&self) -> usize {
        self.0.unsent_bytes()
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    async fn connected() -> (Box<dyn Stream>, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let mut ours = connect("127.0.0.1", port).await.unwrap().stream;
        ours.abort_on_close().unwrap();
        (ours, listener.accept().await.unwrap().0)
    }

    #[tokio::test]
    async fn the_last_frame_before_a_close_arrives() {
        let (mut ours, mut theirs) = connected().await;
        ours.write_all(b"last one").await.unwrap();
        drop(ours);
        let mut received = [0; 8];
        theirs.read_exact(&mut received).await.unwrap();
        assert_eq!(&received, b"last one");
    }

    #[tokio::test]
    async fn a_connection_with_nothing_unsent_is_closed_in_order() {
        let (ours, mut theirs) = connected().await;
        drop(ours);
        assert_eq!(theirs.read(&mut [0]).await.unwrap(), 0);
    }

    #[tokio::test]
    async fn a_connection_with_unsent_bytes_is_reset() {
        let (mut ours, mut theirs) = connected().await;
        // The peer does not read, so the writes end by filling both queues.
        let pause = Duration::from_millis(100);
        while tokio::time::timeout(pause, ours.write_all(&[0; 65_536])).await.is_ok() {}
        assert!(ours.unsent_bytes() > 0);
        drop(ours);
        let error = theirs.read_to_end(&mut Vec::new()).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
    }
}
