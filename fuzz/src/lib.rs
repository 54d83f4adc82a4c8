//! What must hold for any bytes, in every codec. A check that fails panics.

use std::collections::HashSet;
use std::fmt::Debug;

use bus2mqtt_codec::{Direction, Explain, Fault, FrameDecoder, Item, Parsed, Parser};
use bytes::BytesMut;
use tokio_util::codec::{Decoder, Encoder};

/// Checks a parser and its encoder on `data`, as it is and with its checksums corrected. Returns
/// the messages that it holds.
pub fn check_codec<P, E>(parser: P, mut encoder: E, data: &[u8]) -> Vec<P::Message>
where
    P: Parser<Message: Clone + Debug> + Copy,
    E: Encoder<P::Message>,
{
    let messages = check_parser(parser, data);
    for message in &messages {
        check_written(parser, message, |out| encoder.encode(message.clone(), out).is_ok());
    }
    messages
}

/// Like [`check_codec`], with no encoder.
pub fn check_parser<P: Parser<Message: Debug> + Copy>(parser: P, data: &[u8]) -> Vec<P::Message> {
    let corrected = with_right_checksums(data, |bytes| parser.parse(bytes).map(drop));
    check_stream(parser, data);
    check_stream(parser, &corrected)
}

/// The bytes that `write` encodes for a message parse as that same message. `write` returns
/// `false` if it cannot encode the message.
pub fn check_written<P: Parser<Message: Debug>>(
    parser: P,
    message: &P::Message,
    write: impl FnOnce(&mut BytesMut) -> bool,
) {
    let mut bytes = BytesMut::new();
    if write(&mut bytes) {
        assert_same(&parser.parse(&bytes), &Parsed::Frame { len: bytes.len(), message });
    }
}

/// Each frame in `data` is explained in one line, whichever way it is said to go.
pub fn check_explainer(new_explainer: impl Fn() -> Box<dyn Explain>, data: &[u8]) {
    for direction in [None, Some(Direction::Sent), Some(Direction::Received)] {
        let corrected =
            with_right_checksums(data, |bytes| new_explainer().explain(bytes, direction).map(drop));
        let mut explainer = new_explainer();
        let mut rest = &corrected[..];
        while !rest.is_empty() {
            let Parsed::Frame { len, message } = explainer.explain(rest, direction) else {
                rest = &rest[1..];
                continue;
            };
            let line = message.to_string();
            assert!(!line.contains(char::is_control), "a control character in {line:?}");
            let names: HashSet<_> = message.fields.iter().map(|field| &field.name).collect();
            assert_eq!(names.len(), message.fields.len(), "a name twice: {line}");
            assert!(message.secret.is_none_or(|secret| secret.end <= len), "{line}");
            assert!((1..=rest.len()).contains(&len), "{line}");
            rest = &rest[len..];
        }
    }
}

/// Compares two values by their debug text, so that NaN equals NaN.
#[track_caller]
pub fn assert_same(one: &impl Debug, other: &impl Debug) {
    assert_eq!(format!("{one:?}"), format!("{other:?}"));
}

/// A stream gives the same messages whole and split, and nothing of it is left behind.
fn check_stream<P: Parser<Message: Debug> + Copy>(parser: P, data: &[u8]) -> Vec<P::Message> {
    if let Parsed::Frame { len, message } = parser.parse(data) {
        assert!((1..=data.len()).contains(&len));
        assert_same(&parser.parse(&data[..len]), &Parsed::Frame { len, message });
        for end in 0..len {
            let start = parser.parse(&data[..end]);
            assert!(!matches!(start, Parsed::Invalid(_)), "a frame is {start:?} after {end} bytes");
        }
    }
    let whole = decode(parser, data, data.len().max(1));
    assert_same(&decode(parser, data, 7), &whole);
    whole
}

/// The messages in `data`, when it arrives in pieces of `piece_len` bytes.
fn decode<P: Parser>(parser: P, data: &[u8], piece_len: usize) -> Vec<P::Message> {
    let mut decoder = FrameDecoder(parser);
    let mut buffer = BytesMut::new();
    let mut items = Vec::new();
    for piece in data.chunks(piece_len) {
        buffer.extend_from_slice(piece);
        items.extend(std::iter::from_fn(|| decoder.decode(&mut buffer).unwrap()));
    }
    items.extend(std::iter::from_fn(|| decoder.decode_eof(&mut buffer).unwrap()));
    assert!(buffer.is_empty());
    let message = |item| if let Item::Frame(message) = item { Some(message) } else { None };
    items.into_iter().filter_map(message).collect()
}

/// `data` with the checksums that `parse` expects, which a fuzzer would seldom hit by chance.
fn with_right_checksums(data: &[u8], parse: impl Fn(&[u8]) -> Parsed<()>) -> Vec<u8> {
    let mut data = data.to_vec();
    let mut offset = 0;
    while offset < data.len() {
        // A BH-4P frame has two checksums.
        for _ in 0..2 {
            correct_checksum(&mut data[offset..], &parse);
        }
        offset += match parse(&data[offset..]) {
            Parsed::Frame { len, .. } => len.max(1),
            _ => 1,
        };
    }
    data
}

/// Overwrites the checksum of the frame at the start of `bytes`, if it is wrong.
fn correct_checksum(bytes: &mut [u8], parse: impl Fn(&[u8]) -> Parsed<()>) {
    let parsed = parse(bytes);
    let Parsed::Invalid(Fault::Checksum { found, computed }) = parsed else { return };
    // The checksum lies in the last two bytes of the shortest prefix that has this fault.
    let ends: Vec<usize> = (0..=bytes.len()).collect();
    let end = ends.partition_point(|end| parse(&bytes[..*end]) != parsed).min(bytes.len());
    let [found_low, found_high] = found.to_le_bytes();
    let [low, high] = computed.to_le_bytes();
    match &mut bytes[..end] {
        // Two bytes, the low one first.
        [.., first, last] if [*first, *last] == [found_low, found_high] && high != 0 => {
            *first = low;
            *last = high;
        }
        // One byte at the end, or before an end marker.
        [.., last] if *last == found_low && found_high == 0 => *last = low,
        [.., first, _] if *first == found_low && found_high == 0 => *first = low,
        [.., first, last] => {
            *first = low;
            *last = high;
        }
        _ => {}
    }
}
