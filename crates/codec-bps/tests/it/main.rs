//! The codec against the document's frames, and against arbitrary input.
#![allow(clippy::unwrap_used, clippy::panic)]

mod document;
mod explain;
mod properties;
mod variants;

use bus2mqtt_codec::Parser;
use bus2mqtt_codec::testing::{assert_decodes, encode, hex};
use bus2mqtt_codec_bps::{Codec, Frame, Message, Route, TypeCodes};

const TO_MODULE: Route = Route { from: 0, to: 1 };
const TO_HOST: Route = Route { from: 1, to: 0 };

fn frame(text: &str) -> Frame {
    Codec.parse(&hex(text)).message().unwrap_or_else(|| panic!("{text} is no frame"))
}

/// Asserts that the bytes decode to the message, however they are split, and that it encodes to them.
fn assert_both_ways(text: &str, route: Route, message: &Message, codes: TypeCodes) {
    let built = Frame::new(route, message, codes).unwrap();
    assert_eq!(encode(Codec, &built), hex(text), "{message:?}");
    assert_decodes(&Codec, &hex(text), &built);
    assert_eq!(frame(text).message(codes).as_ref(), Ok(message));
}
