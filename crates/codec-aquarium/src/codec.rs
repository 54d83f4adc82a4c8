//! tokio-util's `Decoder` and `Encoder` for each end of the line.

use std::io;

use bus2mqtt_codec::{FrameDecoder, Item};
use bytes::BytesMut;
use tokio_util::codec::{Decoder, Encoder};

use crate::{EncodeError, Malformed, ToController, ToGateway};

/// The gateway's end: it decodes [`ToGateway`] and encodes [`ToController`].
#[derive(Clone, Copy, Debug, Default)]
pub struct GatewayCodec;

/// The controller's end: it decodes [`ToController`] and encodes [`ToGateway`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ControllerCodec;

macro_rules! impl_codec {
    ($codec:ty, $incoming:ty, $outgoing:ty) => {
        impl Decoder for $codec {
            type Item = Item<Result<$incoming, Malformed>>;
            type Error = io::Error;

            fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
                FrameDecoder(<$incoming>::parse).decode(buffer)
            }

            fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
                FrameDecoder(<$incoming>::parse).decode_eof(buffer)
            }
        }

        impl Encoder<$outgoing> for $codec {
            type Error = EncodeError;

            fn encode(
                &mut self,
                message: $outgoing,
                out: &mut BytesMut,
            ) -> Result<(), EncodeError> {
                message.encode(out)
            }
        }
    };
}
impl_codec!(GatewayCodec, ToGateway, ToController);
impl_codec!(ControllerCodec, ToController, ToGateway);
