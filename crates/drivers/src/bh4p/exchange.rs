//! A request to the detector, as the bus needs it.

use std::io;

use bus2mqtt_bus::{Exchange, RequestOptions, Retry};
use bus2mqtt_codec::Parsed;
use bus2mqtt_codec_bh4p::{Reply, Request, Requests};
use bytes::BytesMut;
use tokio_util::codec::Encoder;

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
        // These replies name their channel, so a late one need not hold up the other channels.
        let channel = match self.0 {
            Request::Parameters(channel) | Request::Live(channel) => channel,
            _ => 0,
        };
        RequestOptions::new(u16::from_be_bytes([channel, self.0.function() as u8]), self.1)
    }
}
