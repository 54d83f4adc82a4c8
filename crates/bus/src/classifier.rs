//! Cuts received bytes into frames, and says what each is: echo, reply, late reply, unasked, another
//! master's, or noise.

use std::time::Duration;

use bus2mqtt_codec::{Fault, Parsed};
use bus2mqtt_model::FrameKind;
use bytes::BytesMut;
use tokio::sync::mpsc;

use crate::echo::EchoDetector;
use crate::other_master::OtherMaster;
use crate::outstanding::Outstanding;

/// No protocol has a longer frame, so a line cannot make us keep more.
const MAX_FRAME_LEN: usize = 16 * 1024;

/// Says whether a frame starts at the start of the bytes.
pub(crate) type Recognise = Box<dyn Fn(&[u8]) -> Parsed<()> + Send>;

/// If the frame that begins with these bytes may have a whole frame in its payload: how long its
/// pauses may take in all.
#[doc(hidden)]
pub type MayNest = fn(&[u8]) -> Option<Duration>;

/// Someone who wants frames that no request waits for.
pub(crate) struct Subscription<T = Vec<u8>> {
    pub(crate) recognise: Recognise,
    pub(crate) frames: mpsc::Sender<T>,
}

/// A subscription that also gets a copy of all other traffic. See [`Bus::tap`](crate::Bus::tap).
pub(crate) type Tap = Subscription<(FrameKind, Vec<u8>)>;

/// What some received bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameClass {
    /// With the index of the expected echo.
    Echo(usize),
    /// With the index of the open request.
    Reply(usize),
    /// With the index of the timed-out request.
    Late(usize),
    /// With the index of the subscription; `None` if only the tap knows the frame.
    Unasked(Option<usize>),
    ForeignRequest,
    /// With the index of the other master's request.
    ForeignReply(usize),
    Noise,
}

/// Everything that the line may carry at this moment.
pub(crate) struct FrameClassifier<'a> {
    pub(crate) echo: &'a EchoDetector,
    pub(crate) outstanding: &'a Outstanding,
    pub(crate) subscriptions: &'a [Subscription],
    pub(crate) tap: Option<&'a Tap>,
    pub(crate) other_master: &'a OtherMaster,
    /// Only if the buffer begins with a frame that [may nest](MayNest) another: the positions,
    /// counted as `received` is, of the bytes that followed a pause or a frame of ours. A new frame
    /// can start only there.
    pub(crate) burst_starts: Option<&'a [u64]>,
    /// How many bytes were ever received, those in the buffer included.
    pub(crate) received: u64,
    /// Whether the line has been silent for so long that an unfinished frame may stay so.
    pub(crate) is_silent: bool,
}

impl FrameClassifier<'_> {
    /// Takes the next frame or run of noise from `buffer`. The beginning of a frame stays there.
    pub(crate) fn decode(&self, buffer: &mut BytesMut) -> Option<(FrameClass, BytesMut)> {
        if buffer.is_empty() {
            return None;
        }
        let may_start_frame =
            |at: &usize| !matches!(self.parse(&buffer[*at..]), Parsed::Invalid(_));
        let starts_frame = |at: &usize| matches!(self.parse(&buffer[*at..]), Parsed::Frame { .. });
        let noise_len = match self.parse(buffer) {
            Parsed::Frame { len, message: class } => {
                return Some((class, buffer.split_to(len.clamp(1, buffer.len()))));
            }
            Parsed::Incomplete if buffer.len() <= MAX_FRAME_LEN => {
                // A payload may hold a whole frame, so look inside only once nothing more comes.
                if !self.is_silent {
                    return None;
                }
                self.offsets_behind_header(buffer.len()).find(starts_frame)?
            }
            Parsed::Invalid(Fault::Checksum { .. }) => {
                let next = self.offsets_behind_header(buffer.len()).find(may_start_frame);
                next.unwrap_or(buffer.len())
            }
            Parsed::Incomplete | Parsed::Invalid(_) => {
                (1..buffer.len()).find(may_start_frame).unwrap_or(buffer.len())
            }
        };
        Some((FrameClass::Noise, buffer.split_to(noise_len)))
    }

    /// Where another frame may start, in a buffer that begins with a cut or damaged one.
    fn offsets_behind_header(&self, buffer_len: usize) -> impl Iterator<Item = usize> {
        let buffer_start = self.received - buffer_len as u64;
        (1..buffer_len).filter(move |offset| {
            let position = buffer_start + *offset as u64;
            self.burst_starts.is_none_or(|starts| starts.contains(&position))
        })
    }

    /// Judges the start of `rest`, which runs to the end of the buffer.
    fn parse(&self, rest: &[u8]) -> Parsed<FrameClass> {
        // Another master may send the very request that we sent.
        let may_be_echo = !self.other_master.is_present() || self.echo.is_present() != Some(false);
        let echo = if may_be_echo {
            self.echo.parse(rest).map(FrameClass::Echo)
        } else {
            Parsed::Invalid(Fault::Start)
        };
        // A request with a stray 00 behind it can pass for a reply, so a likely echo goes first.
        if let (Parsed::Frame { .. }, None | Some(true)) | (Parsed::Incomplete, Some(true)) =
            (&echo, self.echo.is_present())
        {
            return echo;
        }
        let position = self.received - rest.len() as u64;
        let mut parsed = Parsed::Invalid(Fault::Start);
        for (index, open) in self.outstanding.open.iter().enumerate() {
            if position >= open.received_before {
                let class = FrameClass::Reply(index);
                parsed = parsed.or_else(|| open.matcher.matches(rest).map(|()| class));
            }
        }
        parsed = parsed.or_else(|| echo);
        for (index, timed_out) in self.outstanding.timed_out.iter().enumerate() {
            let class = FrameClass::Late(index);
            parsed = parsed.or_else(|| timed_out.matcher.matches(rest).map(|()| class));
        }
        // A request of ours that timed out goes first. Its retry then stays in doubt for as long as
        // the other master's reply may come.
        parsed =
            parsed.or_else(|| self.other_master.parse_reply(rest).map(FrameClass::ForeignReply));
        let foreign_request = || self.other_master.parse_request(rest);
        parsed = parsed.or_else(|| foreign_request().map(|_| FrameClass::ForeignRequest));
        for (index, subscription) in self.subscriptions.iter().enumerate() {
            let class = FrameClass::Unasked(Some(index));
            parsed = parsed.or_else(|| (subscription.recognise)(rest).map(|()| class));
        }
        if let Some(tap) = self.tap {
            parsed = parsed.or_else(|| (tap.recognise)(rest).map(|()| FrameClass::Unasked(None)));
        }
        parsed
    }
}
