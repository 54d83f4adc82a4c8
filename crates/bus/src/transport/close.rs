//! Closes a serial port without letting it send stale bytes. This blocks, so it is for the port's
//! own thread.

use std::os::fd::OwnedFd;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use rustix::termios::{self, QueueSelector};

use crate::sys;

/// A frame that was written just before the close, such as a disconnect, gets this long to leave.
const LAST_FRAME_TIMEOUT: Duration = Duration::from_millis(200);
const CHECK_EVERY: Duration = Duration::from_millis(10);

/// Closes the port, and discards what it has not sent.
pub(super) fn abort(port: OwnedFd, last_write: Instant) {
    while last_write.elapsed() < LAST_FRAME_TIMEOUT {
        if sys::unsent_bytes(&port) == 0 {
            return;
        }
        thread::sleep(CHECK_EVERY);
    }
    // It fails on a port that is gone, whose queue is gone too.
    let _ = termios::tcflush(&port, QueueSelector::OFlush);
    if sys::unsent_bytes(&port) > 0 {
        close_without_draining(port);
    }
}

/// The driver of USB adapters ignores a flush, and `close` then tries for 30 s to send the bytes.
/// A signal ends that wait, whereupon the driver discards them.
fn close_without_draining(port: OwnedFd) {
    let closing_thread = sys::InterruptibleThread::current();
    let (closing, closed) = mpsc::channel::<()>();
    // Repeatedly, since a signal that comes before the wait has no effect.
    let interrupt = move || {
        while closed.recv_timeout(CHECK_EVERY) == Err(RecvTimeoutError::Timeout) {
            closing_thread.interrupt();
        }
    };
    thread::scope(|scope| {
        if let Err(error) = thread::Builder::new().spawn_scoped(scope, interrupt) {
            tracing::debug!("closing a stuck port may take long: {error}");
        }
        drop(port);
        drop(closing);
    });
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    use socket2::SockRef;

    use super::*;

    /// A lingering socket stands in for the adapter: it ignores a flush, and waits in `close`.
    #[test]
    fn a_close_that_would_wait_for_stuck_bytes_is_cut_short() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let _never_read = listener.accept().unwrap();
        socket.set_nonblocking(true).unwrap();
        while socket.write(&[0; 65_536]).is_ok() {}
        SockRef::from(&socket).set_linger(Some(Duration::from_secs(3600))).unwrap();
        assert!(sys::unsent_bytes(&socket) > 0);

        let (done, is_done) = mpsc::channel();
        thread::spawn(move || {
            abort(socket.into(), Instant::now());
            done.send(()).unwrap();
        });
        assert_eq!(is_done.recv_timeout(Duration::from_secs(30)), Ok(()));
    }
}
