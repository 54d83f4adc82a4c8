//! What must hold for any bytes, in every codec. A check that fails panics.

use std::collections::HashSet;
use std::fmt::Debug;

use bus2mqtt_codec::{Direction, Explain, Fault, FrameDecoder, Item, Parser, Parsed};
use bytes::BytesMut;
use tokio_util::codec::{Decoder, Encoder};

/// Checks a parser and its encoder on `data`, as it is and with its checksums mended. Returns the
/// messages that it holds.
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
    let mended = mended(data, |bytes| parser.parse(bytes).map(drop));
    check_stream(parser, data);
    check_stream(parser, &mended)
}

/// What `write` makes of a message, unless it refuses, reads as that message.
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
pub fn check_explainer<X: Explain>(new: impl Fn() -> X, data: &[u8]) {
    for direction in [None, Some(Direction::Sent), Some(Direction::Received)] {
        let mended = mended(data, |bytes| new().explain(bytes, direction).map(drop));
        let (mut explainer, mut rest) = (new(), &mended[..]);
        while !rest.is_empty() {
            let Parsed::Frame { len, message } = explainer.explain(rest, direction) else {
                rest = &rest[1..];
                continue;
            };
            let (line, mut names) = (message.to_string(), HashSet::new());
            assert!(!line.contains(char::is_control), "a control character in {line:?}");
            assert!(message.fields.iter().all(|it| names.insert(&it.name)), "a name twice: {line}");
            assert!(message.secret.is_none_or(|secret| secret.end <= len), "{line}");
            assert!((1..=rest.len()).contains(&len), "{line}");
            rest = &rest[len..];
        }
    }
}

/// By their text, so that NaN equals NaN.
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
            let scan = parser.parse(&data[..end]);
            assert!(!matches!(scan, Parsed::Invalid(_)), "a frame is {scan:?} after {end} bytes");
        }
    }
    let whole = decode(parser, data, data.len().max(1));
    assert_same(&decode(parser, data, 7), &whole);
    whole
}

fn decode<P: Parser>(parser: P, data: &[u8], piece_len: usize) -> Vec<P::Message> {
    let (mut decoder, mut buffer, mut items) = (FrameDecoder(parser), BytesMut::new(), Vec::new());
    for piece in data.chunks(piece_len) {
        buffer.extend_from_slice(piece);
        items.extend(std::iter::from_fn(|| decoder.decode(&mut buffer).unwrap()));
    }
    items.extend(std::iter::from_fn(|| decoder.decode_eof(&mut buffer).unwrap()));
    assert!(buffer.is_empty());
    let message = |item| if let Item::Frame(message) = item { Some(message) } else { None };
    items.into_iter().filter_map(message).collect()
}

/// `data` with the checksums that `judge` asks for, which a fuzzer would seldom hit.
fn mended(data: &[u8], judge: impl Fn(&[u8]) -> Parsed<()>) -> Vec<u8> {
    let (mut data, mut at) = (data.to_vec(), 0);
    while at < data.len() {
        // A BH-4P frame has two.
        for _ in 0..2 {
            mend_checksum(&mut data[at..], &judge);
        }
        at += if let Parsed::Frame { len, .. } = judge(&data[at..]) { len.max(1) } else { 1 };
    }
    data
}

fn mend_checksum(bytes: &mut [u8], judge: impl Fn(&[u8]) -> Parsed<()>) {
    let scan = judge(bytes);
    let Parsed::Invalid(Fault::Checksum { found, computed }) = scan else { return };
    // The checksum lies in the last two bytes of the shortest start that has this fault.
    let ends: Vec<usize> = (0..=bytes.len()).collect();
    let end = ends.partition_point(|end| judge(&bytes[..*end]) != scan).min(bytes.len());
    let ([found_low, found_high], [low, high]) = (found.to_le_bytes(), computed.to_le_bytes());
    match &mut bytes[..end] {
        [.., first, last] if (*first, *last) == (found_low, found_high) && high != 0 => {
            (*first, *last) = (low, high);
        }
        [.., last] if *last == found_low && found_high == 0 => *last = low,
        [.., first, _] if *first == found_low && found_high == 0 => *first = low,
        [.., first, last] => (*first, *last) = (low, high),
        _ => {}
    }
}
