//! A request of a scan that waits for its reply.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use bus2mqtt_bus::{Exchange, Lane, Link, RequestOptions, Retry};
use bus2mqtt_codec::{Parsed, Parser};
use bytes::{Bytes, BytesMut};

/// Sends single requests during a scan. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Querier {
    link: Link,
    timeout: Duration,
    /// How long the line is left silent after each reply.
    pub(super) silence: Duration,
    /// Each request gets a [`RequestOptions::kind`] of its own. Otherwise the bus would wait for a
    /// late reply after every timeout, and most requests of a scan time out.
    next_kind: Arc<AtomicU16>,
}

impl Querier {
    pub(super) fn new(link: Link) -> Self {
        Self { link, timeout: Duration::ZERO, silence: Duration::ZERO, next_kind: Arc::default() }
    }

    pub(super) fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout, ..self.clone() }
    }

    /// Sends `request` once, and waits for a frame that `reply` accepts. That may be the late reply
    /// to an earlier request, if the two look the same.
    pub(crate) async fn ask<P>(&self, request: Bytes, reply: P) -> Option<P::Message>
    where
        P: Parser + Send + Sync + 'static,
    {
        let kind = self.next_kind.fetch_add(1, Ordering::Relaxed);
        let options = RequestOptions::new(kind, Retry::Never).timeout(self.timeout).search(true);
        // Not as a poll, for which the bus keeps the line free only briefly after a miss.
        let reply = self.link.ask_in(Lane::Confirm, Query { request, reply, options }).await.ok();
        if reply.is_some() && !self.silence.is_zero() {
            tokio::time::sleep(self.silence).await;
        }
        reply
    }
}

struct Query<P> {
    request: Bytes,
    reply: P,
    options: RequestOptions,
}

impl<P: Parser + Send + Sync + 'static> Exchange for Query<P> {
    type Reply = P::Message;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        out.extend_from_slice(&self.request);
        Ok(())
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<P::Message> {
        self.reply.parse(bytes)
    }

    fn options(&self) -> RequestOptions {
        self.options
    }
}
