//! Reaches a host that has several addresses, some of which may be dead.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{sleep, timeout};

/// How long an address is tried alone, before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
/// With many addresses the head start shrinks, so that all are being tried after this time.
const ALL_STARTED: Duration = Duration::from_secs(1);

/// Tries the addresses in order, each for `address_timeout`, and returns the first connection.
///
/// The attempts overlap, so a dead address does not use up the time of those after it.
pub async fn connect_to_any<T, F: Future<Output = io::Result<T>>>(
    addresses: Vec<SocketAddr>,
    address_timeout: Duration,
    connect: impl Fn(SocketAddr) -> F,
) -> io::Result<T> {
    let count = u32::try_from(addresses.len()).unwrap_or(u32::MAX);
    let head_start = HEAD_START.min(ALL_STARTED / count.max(1));
    let mut untried = addresses.into_iter();
    let mut attempts = FuturesUnordered::new();
    let mut failure = io::Error::new(io::ErrorKind::NotFound, "the host has no address");
    loop {
        if let Some(address) = untried.next() {
            attempts.push(timeout(address_timeout, connect(address)));
        }
        let ended = tokio::select! {
            biased;
            ended = attempts.next() => ended,
            () = sleep(head_start), if untried.len() > 0 => continue,
        };
        let error = match ended {
            Some(Ok(Ok(connection))) => return Ok(connection),
            Some(Ok(Err(error))) => error,
            Some(Err(_)) => io::ErrorKind::TimedOut.into(),
            None => return Err(failure),
        };
        // Keep a refusal: it helps the user more than a later error, such as a lack of IPv6.
        if failure.kind() != io::ErrorKind::ConnectionRefused {
            failure = error;
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    const GOOD: u16 = 1;
    const DEAD: u16 = 2;
    const REFUSING: u16 = 3;

    /// Opens no socket: an address's port says how it behaves. Also returns the milliseconds taken.
    async fn try_ports(ports: &[u16]) -> (Result<u16, io::ErrorKind>, u128) {
        let addresses = ports.iter().map(|port| SocketAddr::from(([127, 0, 0, 1], *port)));
        let connect = |address: SocketAddr| async move {
            match address.port() {
                GOOD => Ok(GOOD),
                DEAD => std::future::pending().await,
                _ => Err(io::ErrorKind::ConnectionRefused.into()),
            }
        };
        let began = Instant::now();
        let result = connect_to_any(addresses.collect(), Duration::from_secs(3), connect).await;
        (result.map_err(|error| error.kind()), began.elapsed().as_millis())
    }

    #[tokio::test(start_paused = true)]
    async fn a_good_address_behind_dead_ones_is_reached_within_a_second() {
        assert_eq!(try_ports(&[DEAD, DEAD, DEAD, DEAD, GOOD]).await, (Ok(GOOD), 800));
        let mut many = vec![DEAD; 39];
        many.push(GOOD);
        assert_eq!(try_ports(&many).await, (Ok(GOOD), 975));
    }

    #[tokio::test(start_paused = true)]
    async fn a_refusal_costs_no_time_and_is_the_error_that_is_reported() {
        assert_eq!(try_ports(&[REFUSING, GOOD]).await, (Ok(GOOD), 0));
        let refused = Err(io::ErrorKind::ConnectionRefused);
        assert_eq!(try_ports(&[REFUSING, DEAD]).await, (refused, 3000));
        assert_eq!(try_ports(&[DEAD]).await, (Err(io::ErrorKind::TimedOut), 3000));
        assert_eq!(try_ports(&[]).await, (Err(io::ErrorKind::NotFound), 0));
    }
}
