//! Classifies each received frame once: echo, reply, late reply, unasked, or noise.

use std::io;

use bus2mqtt_codec::{Fault, Parsed};
use bytes::BytesMut;
use tokio::sync::mpsc;
use tokio_util::codec::Decoder;

use crate::echo::Echo;
use crate::outstanding::Outstanding;

/// No protocol has a longer frame, so a line cannot make us keep more.
const LONGEST_FRAME: usize = 16 * 1024;

pub(crate) type Recognise = Box<dyn Fn(&[u8]) -> Parsed<()> + Send>;

/// A driver that wants frames that nobody asked for.
pub(crate) struct Subscription {
    pub(crate) recognise: Recognise,
    pub(crate) frames: mpsc::Sender<Vec<u8>>,
}

/// What a frame is, with the index of what it belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Echo(usize),
    Reply(usize),
    Late(usize),
    Unasked(usize),
    Noise,
}

/// Decodes with everything that the line may carry at this moment.
pub(crate) struct Receiver<'a> {
    pub(crate) echo: &'a Echo,
    pub(crate) outstanding: &'a Outstanding,
    pub(crate) subscriptions: &'a [Subscription],
    /// How many bytes were ever received, those in the buffer included.
    pub(crate) received: u64,
}

impl Receiver<'_> {
    /// Judges the start of `rest`, which runs to the end of the buffer.
    fn scan(&self, rest: &[u8]) -> Parsed<Class> {
        let echo = self.echo.scan(rest).map(Class::Echo);
        // A request with a stray 00 behind it can pass for a reply, so a likely echo goes first.
        match (&echo, self.echo.is_present()) {
            (Parsed::Frame { .. }, None | Some(true)) | (Parsed::Incomplete, Some(true)) => {
                return echo;
            }
            _ => {}
        }
        let position = self.received - rest.len() as u64;
        let mut scan = Parsed::Invalid(Fault::Start);
        for (at, open) in self.outstanding.open.iter().enumerate() {
            if position >= open.after_byte {
                scan = scan.or_else(|| open.matcher.scan(rest).map(|()| Class::Reply(at)));
            }
        }
        scan = scan.or_else(|| echo);
        for (at, ghost) in self.outstanding.ghosts.iter().enumerate() {
            scan = scan.or_else(|| ghost.matcher.scan(rest).map(|()| Class::Late(at)));
        }
        for (at, subscription) in self.subscriptions.iter().enumerate() {
            scan = scan.or_else(|| (subscription.recognise)(rest).map(|()| Class::Unasked(at)));
        }
        scan
    }

    fn next(&self, buffer: &mut BytesMut, is_silent: bool) -> Option<(Class, BytesMut)> {
        if buffer.is_empty() {
            return None;
        }
        let find = |stops: fn(Parsed<Class>) -> bool| {
            (1..buffer.len()).find(|at| stops(self.scan(&buffer[*at..])))
        };
        let (class, len) = match self.scan(buffer) {
            Parsed::Frame { len, message } => (message, len.clamp(1, buffer.len())),
            Parsed::Incomplete if buffer.len() <= LONGEST_FRAME => {
                // A payload may hold a whole frame, so look inside only once nothing more comes.
                let inner = is_silent.then(|| find(|scan| matches!(scan, Parsed::Frame { .. })));
                (Class::Noise, inner.flatten()?)
            }
            Parsed::Incomplete | Parsed::Invalid(_) => (
                Class::Noise,
                find(|scan| !matches!(scan, Parsed::Invalid(_))).unwrap_or(buffer.len()),
            ),
        };
        Some((class, buffer.split_to(len)))
    }
}

impl Decoder for Receiver<'_> {
    type Item = (Class, BytesMut);
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buffer, false))
    }

    /// For a line that has fallen silent. A frame's beginning with none behind it stays.
    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buffer, true))
    }
}
