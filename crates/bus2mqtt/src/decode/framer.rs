//! Splits the bytes of the input into frames, and explains the bytes that are not frames.
//!
//! A line may hold several frames, and a frame may run over several lines. The ends of lines are
//! only used to find the next frame after a damaged one.

use std::collections::VecDeque;

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed};
use bus2mqtt_drivers::{PROTOCOLS, Protocol};

/// Fewer bytes than this could be a frame of another protocol by chance.
const MIN_BYTES_FOR_HINT: usize = 4;

/// A frame, or a run of bytes that is not a frame. Each becomes one line of output.
pub(super) struct Segment {
    /// The number of the input line on which it begins.
    pub(super) line: u64,
    pub(super) bytes: Vec<u8>,
    /// What the frame means, or what is wrong with the bytes.
    pub(super) meaning: Result<Explanation, String>,
}

/// An input line that still has bytes in the buffer.
struct BufferedLine {
    number: u64,
    /// Where its bytes end in the buffer.
    end: usize,
    /// Known only if `monitor` wrote the line.
    direction: Option<Direction>,
}

/// Whether more lines may come that complete an unfinished frame.
#[derive(Clone, Copy, PartialEq)]
enum Input {
    MayContinue,
    Ended,
}

pub(super) struct Framer {
    protocols: Vec<&'static Protocol>,
    /// It remembers requests in order to explain their replies, so it must see each frame only
    /// once. Trial parses use [`Framer::trial_explainer`].
    explainer: Box<dyn Explain>,
    buffer: Vec<u8>,
    /// How many bytes at the start of the buffer have been returned in segments.
    consumed: usize,
    lines: VecDeque<BufferedLine>,
}

impl Framer {
    pub(super) fn new(protocols: Vec<&'static Protocol>) -> Self {
        let explainer = Protocol::explainer_of(&protocols);
        Self { protocols, explainer, buffer: Vec::new(), consumed: 0, lines: VecDeque::new() }
    }

    /// Adds the bytes of a line, and returns the segments that are complete.
    pub(super) fn push_line(
        &mut self,
        number: u64,
        bytes: &[u8],
        direction: Option<Direction>,
    ) -> Vec<Segment> {
        let mut segments = Vec::new();
        // A line of valid frames never continues a damaged line, even if the checksum would fit.
        if !self.lines.is_empty() && is_only_valid_frames(&self.protocols, bytes) {
            segments = self.flush();
        }
        self.discard_consumed_bytes();
        self.buffer.extend_from_slice(bytes);
        self.lines.push_back(BufferedLine { number, end: self.buffer.len(), direction });
        segments.extend(self.take_segments(Input::MayContinue));
        segments
    }

    /// Stops waiting for the rest of an unfinished frame, and returns all that is left.
    pub(super) fn flush(&mut self) -> Vec<Segment> {
        self.take_segments(Input::Ended)
    }

    fn discard_consumed_bytes(&mut self) {
        self.buffer.drain(..self.consumed);
        for line in &mut self.lines {
            line.end -= self.consumed;
        }
        self.consumed = 0;
    }

    fn take_segments(&mut self, input: Input) -> Vec<Segment> {
        let mut segments = Vec::new();
        loop {
            while self.lines.front().is_some_and(|line| line.end <= self.consumed) {
                self.lines.pop_front();
            }
            let Some(segment) = self.next_segment(input) else { return segments };
            self.consumed += segment.bytes.len();
            segments.push(segment);
        }
    }

    /// The segment that starts at `consumed`. `None` if more input is needed.
    fn next_segment(&mut self, input: Input) -> Option<Segment> {
        let line = self.lines.front()?;
        let remaining = &self.buffer[self.consumed..];
        let rest_of_line = &self.buffer[self.consumed..line.end];
        let segment = |bytes: &[u8], meaning| {
            Some(Segment { line: line.number, bytes: bytes.to_vec(), meaning })
        };

        let mut parsed = self.explainer.explain(remaining, line.direction);
        if line.direction.is_some() {
            parsed = parsed.or_else(|| self.explainer.explain(remaining, None));
        }
        if let Parsed::Frame { len, message } = parsed {
            return segment(&remaining[..len.clamp(1, remaining.len())], Ok(message));
        }
        if let Some(hint) = other_protocol_hint(&self.protocols, rest_of_line) {
            return segment(rest_of_line, Err(hint));
        }
        if parsed == Parsed::Incomplete && input == Input::MayContinue {
            return None;
        }

        let invalid =
            &remaining[..self.count_invalid_bytes(remaining, rest_of_line.len(), input)?];
        if let Some(hint) = other_protocol_hint(&self.protocols, invalid) {
            return segment(invalid, Err(hint));
        }
        let may_continue_below =
            invalid.len() == rest_of_line.len() && invalid.len() < remaining.len();
        let fault_with_next_lines = match parsed {
            Parsed::Invalid(fault) if may_continue_below => Some(fault),
            _ => None,
        };
        segment(invalid, Err(self.describe_fault(invalid, fault_with_next_lines)))
    }

    /// Counts the bytes up to the next frame or the end of the line, which is `line_len` bytes into
    /// `remaining`. `None` if a frame may start in this line and end in one that is yet to come.
    fn count_invalid_bytes(
        &self,
        remaining: &[u8],
        line_len: usize,
        input: Input,
    ) -> Option<usize> {
        let mut explainer = self.trial_explainer();
        let may_wait =
            input == Input::MayContinue && self.checksum_fault(&remaining[..line_len]).is_none();
        let mut has_unfinished_frame = false;
        for start in 1..line_len {
            match explainer.explain(&remaining[start..], None) {
                Parsed::Frame { .. } => return Some(start),
                Parsed::Incomplete => has_unfinished_frame = true,
                Parsed::Invalid(_) => {}
            }
        }
        if has_unfinished_frame && may_wait { None } else { Some(line_len) }
    }

    /// Says what is wrong with `bytes`. `fault_with_next_lines` is what is wrong if the following
    /// lines are taken as a part of the same frame.
    fn describe_fault(&self, bytes: &[u8], fault_with_next_lines: Option<Fault>) -> String {
        let truncated = Fault::Truncated;
        let parsed = self.trial_explainer().explain(bytes, None);
        if let Some(fault) = self.checksum_fault(bytes) {
            return match parsed {
                Parsed::Incomplete => format!("{fault}; or {truncated}"),
                _ => fault.to_string(),
            };
        }
        if let Parsed::Invalid(fault) = parsed {
            return fault.to_string();
        }
        if let Some(fault @ Fault::Checksum { .. }) = fault_with_next_lines {
            return format!("{truncated}; or, if it continues on the next line, it has a {fault}");
        }
        truncated.to_string()
    }

    /// Returns the fault if `bytes` are exactly one request or one reply with a wrong checksum.
    fn checksum_fault(&self, bytes: &[u8]) -> Option<Fault> {
        let (_, all_but_last) = bytes.split_last()?;
        for direction in [Direction::Sent, Direction::Received] {
            let parse = |bytes| self.trial_explainer().explain(bytes, Some(direction));
            if parse(all_but_last) == Parsed::Incomplete
                && let Parsed::Invalid(fault @ Fault::Checksum { .. }) = parse(bytes)
            {
                return Some(fault);
            }
        }
        None
    }

    /// A new explainer, for parses that must not disturb the state of the real one.
    fn trial_explainer(&self) -> Box<dyn Explain> {
        Protocol::explainer_of(&self.protocols)
    }
}

/// If `bytes` are valid frames of a protocol that the user has not chosen, returns a message that
/// names it.
pub(super) fn other_protocol_hint(chosen: &[&'static Protocol], bytes: &[u8]) -> Option<String> {
    let is_blank = bytes.iter().all(|byte| *byte == 0 || byte.is_ascii_whitespace());
    if bytes.len() < MIN_BYTES_FOR_HINT || is_blank {
        return None;
    }
    let mut names = Vec::new();
    for protocol in PROTOCOLS {
        let is_chosen = chosen.iter().any(|other| other.name() == protocol.name());
        if !is_chosen && is_only_valid_frames(&[protocol], bytes) {
            names.push(protocol.name());
        }
    }
    if names.is_empty() {
        return None;
    }
    Some(format!(
        "this is a valid frame of another protocol; try --protocol {}",
        names.join(" or ")
    ))
}

fn is_only_valid_frames(protocols: &[&'static Protocol], mut bytes: &[u8]) -> bool {
    let mut explainer = Protocol::explainer_of(protocols);
    while !bytes.is_empty() {
        let Parsed::Frame { len, .. } = explainer.explain(bytes, None) else { return false };
        bytes = &bytes[len.clamp(1, bytes.len())..];
    }
    true
}
