//! The requests to a detector.

use std::io;

use bus2mqtt_bus::{Exchange, RequestOptions, Retry};
use bus2mqtt_codec::Parsed;
use bus2mqtt_codec_bh4p::{Reply, Request, Requests};
use bytes::BytesMut;
use tokio_util::codec::Encoder;

/// A request, and whether it is repeated when no reply comes.
pub(super) struct Ask(pub(super) Request, pub(super) Retry);

impl Exchange for Ask {
    type Reply = Reply;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        Requests.encode(self.0, out)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Reply> {
        self.0.parse_reply(bytes)
    }

    fn options(&self) -> RequestOptions {
        let Self(request, retry) = *self;
        // These replies name their channel, so a late one need not hold up the other channels.
        let channel = match request {
            Request::Parameters(channel) | Request::Live(channel) => channel,
            _ => 0,
        };
        let kind = u16::from_be_bytes([channel, request.function() as u8]);
        RequestOptions::new(kind, retry)
    }
}
