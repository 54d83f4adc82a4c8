//! Checks that every codec runs in its tests. They panic when they fail.
#![allow(clippy::unwrap_used)]

use std::fmt::Debug;

use bytes::BytesMut;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tokio_util::codec::{Decoder, Encoder};

use crate::{Hex, Item, parse_hex};

/// The bytes of a frame written as in a protocol document.
pub fn hex(text: &str) -> Vec<u8> {
    parse_hex(text).unwrap()
}

/// Runs a property on 256 cases, the same ones every time.
pub fn check<S: Strategy>(strategy: S, property: impl Fn(S::Value)) {
    let config =
        Config { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&strategy, |case| {
        property(case);
        Ok(())
    });
    outcome.unwrap();
}

/// The bytes of one message.
pub fn encode<M, E: Encoder<M, Error: Debug>>(mut encoder: E, message: M) -> Vec<u8> {
    let mut bytes = BytesMut::new();
    encoder.encode(message, &mut bytes).unwrap();
    bytes.to_vec()
}

/// The messages in a stream that arrives in these pieces and then falls silent.
pub fn decode<M, D>(mut decoder: D, pieces: &[&[u8]]) -> Vec<M>
where
    D: Decoder<Item = Item<M>, Error: Debug>,
{
    let mut buffer = BytesMut::new();
    let mut items = Vec::new();
    for piece in pieces {
        buffer.extend_from_slice(piece);
        while let Some(item) = decoder.decode(&mut buffer).unwrap() {
            items.push(item);
        }
    }
    while let Some(item) = decoder.decode_eof(&mut buffer).unwrap() {
        items.push(item);
    }
    assert!(buffer.is_empty(), "bytes were left behind: {}", Hex(&buffer));
    let mut messages = Vec::new();
    for item in items {
        if let Item::Frame(message) = item {
            messages.push(message);
        }
    }
    messages
}

/// Asserts that `frame` decodes to exactly `expected`: whole, split at any point, byte by byte,
/// twice in a row, and after garbage.
pub fn assert_decodes<M, D>(decoder: &D, frame: &[u8], expected: &M)
where
    M: Debug + PartialEq + Clone,
    D: Decoder<Item = Item<M>, Error: Debug> + Clone,
{
    let assert_one = |pieces: &[&[u8]]| {
        assert_eq!(
            decode(decoder.clone(), pieces),
            std::slice::from_ref(expected),
            "{pieces:02X?}"
        );
    };
    for at in 0..frame.len() {
        assert_one(&[&frame[..at], &frame[at..]]);
    }
    assert_one(&frame.chunks(1).collect::<Vec<_>>());
    let false_start = &frame[..frame.len().min(2)];
    for garbage in [&[0x00][..], &[0xFF], &[0x13, 0x37, 0xFF, 0x00], false_start] {
        assert_one(&[garbage, frame]);
    }
    assert_eq!(decode(decoder.clone(), &[frame, frame]), [expected.clone(), expected.clone()]);
}

/// Asserts that the decoder consumes random bytes, and damaged copies of `samples`.
pub fn assert_never_panics<M, D>(decoder: &D, samples: &[Vec<u8>])
where
    D: Decoder<Item = Item<M>, Error: Debug> + Clone,
{
    let sample = prop::sample::select(samples.to_vec());
    let damage = any::<(prop::sample::Index, u8)>();
    let damaged = (sample, damage).prop_map(|(mut frame, (at, byte))| {
        *at.get_mut(&mut frame) = byte;
        frame
    });
    let piece = prop_oneof![damaged, prop::collection::vec(any::<u8>(), 0..40)];
    check(prop::collection::vec(piece, 1..8), |pieces| {
        decode(decoder.clone(), &pieces.iter().map(Vec::as_slice).collect::<Vec<_>>());
    });
}
