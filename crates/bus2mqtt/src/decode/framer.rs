//! Finds frames in lines of bytes. The end of a line is a hint that a frame ends, and no more.

use std::collections::VecDeque;

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed};
use bus2mqtt_drivers::{PROTOCOLS, Protocol};

/// Fewer bytes can be a frame of another protocol by chance.
const SHORTEST_FRAME: usize = 4;

/// A frame, or a run of bytes that is none.
pub(super) struct Piece {
    /// Where it begins.
    pub(super) line: u64,
    pub(super) bytes: Vec<u8>,
    /// What it means, or what is wrong with it.
    pub(super) meaning: Result<Explanation, String>,
}

struct Line {
    number: u64,
    /// Where its bytes end in the buffer.
    end: usize,
    direction: Option<Direction>,
}

pub(super) struct Framer {
    protocols: Vec<&'static Protocol>,
    /// It follows the conversation, so it is shown each frame only once.
    explainer: Box<dyn Explain>,
    buffer: Vec<u8>,
    /// How much of the buffer is dealt with.
    at: usize,
    lines: VecDeque<Line>,
}

impl Framer {
    pub(super) fn new(protocols: Vec<&'static Protocol>) -> Self {
        let explainer = Protocol::explainer_of(&protocols);
        Self { protocols, explainer, buffer: Vec::new(), at: 0, lines: VecDeque::new() }
    }

    /// Takes a line, and returns what is now clear.
    pub(super) fn push(
        &mut self,
        number: u64,
        bytes: &[u8],
        direction: Option<Direction>,
    ) -> Vec<Piece> {
        // A line that is whole is never the rest of a damaged one, whatever a checksum says.
        let stands_alone = !self.lines.is_empty() && is_whole(&self.protocols, bytes);
        let mut pieces = if stands_alone { self.finish() } else { Vec::new() };
        let done = std::mem::take(&mut self.at);
        self.buffer.drain(..done);
        self.lines.iter_mut().for_each(|line| line.end -= done);
        self.buffer.extend_from_slice(bytes);
        self.lines.push_back(Line { number, end: self.buffer.len(), direction });
        pieces.extend(std::iter::from_fn(|| self.next(false)));
        pieces
    }

    /// Gives up on the rest of an unfinished frame.
    pub(super) fn finish(&mut self) -> Vec<Piece> {
        std::iter::from_fn(|| self.next(true)).collect()
    }

    fn next(&mut self, has_ended: bool) -> Option<Piece> {
        while self.lines.pop_front_if(|line| line.end <= self.at).is_some() {}
        let (line, rest) = (self.lines.front()?, &self.buffer[self.at..]);
        let mut scan = self.explainer.explain(rest, line.direction);
        if line.direction.is_some() {
            scan = scan.or_else(|| self.explainer.explain(rest, None));
        }
        let own = line.end - self.at;
        let (len, meaning) = if let Parsed::Frame { len, message } = scan {
            (len.clamp(1, rest.len()), Ok(message))
        } else if let Some(hint) = foreign(&self.protocols, &rest[..own]) {
            (own, Err(hint))
        } else if scan == Parsed::Incomplete && !has_ended {
            return None;
        } else {
            let run = &rest[..self.bad_run(rest, own, has_ended)?];
            let joined = match scan {
                Parsed::Invalid(fault) if run.len() == own && own < rest.len() => Some(fault),
                _ => None,
            };
            let cause = foreign(&self.protocols, run).unwrap_or_else(|| self.cause(run, joined));
            (run.len(), Err(cause))
        };
        let piece = Piece { line: line.number, bytes: rest[..len].to_vec(), meaning };
        self.at += len;
        Some(piece)
    }

    /// How many of the line's `own` bytes come before the next frame; `None` if the next line must
    /// tell.
    fn bad_run(&self, rest: &[u8], own: usize, has_ended: bool) -> Option<usize> {
        let mut explainer = self.scratch();
        let may_go_on = !has_ended && self.wrong_checksum(&rest[..own]).is_none();
        let mut is_open = false;
        for at in 1..own {
            match explainer.explain(&rest[at..], None) {
                Parsed::Frame { .. } => return Some(at),
                Parsed::Incomplete => is_open = may_go_on,
                Parsed::Invalid(_) => {}
            }
        }
        (!is_open).then_some(own)
    }

    /// What is wrong with a run; `joined` is what is wrong with it and the lines that follow.
    fn cause(&self, run: &[u8], joined: Option<Fault>) -> String {
        let cut = Fault::Truncated;
        match (self.scratch().explain(run, None), self.wrong_checksum(run), joined) {
            (Parsed::Incomplete, Some(fault), _) => format!("{fault}; or {cut}"),
            (_, Some(fault), _) | (Parsed::Invalid(fault), ..) => fault.to_string(),
            (_, None, Some(fault @ Fault::Checksum { .. })) => {
                format!("{cut}; or, if it goes on below, it has a {fault}")
            }
            _ => cut.to_string(),
        }
    }

    /// The fault of a run that is, going one way or the other, exactly one frame but for its checksum.
    fn wrong_checksum(&self, run: &[u8]) -> Option<Fault> {
        let (_, shorter) = run.split_last()?;
        let scan = |bytes, direction| self.scratch().explain(bytes, Some(direction));
        [Direction::Sent, Direction::Received].into_iter().find_map(|direction| {
            match (scan(shorter, direction), scan(run, direction)) {
                (Parsed::Incomplete, Parsed::Invalid(fault @ Fault::Checksum { .. })) => {
                    Some(fault)
                }
                _ => None,
            }
        })
    }

    fn scratch(&self) -> Box<dyn Explain> {
        Protocol::explainer_of(&self.protocols)
    }
}

/// Says so if `bytes` are valid frames of protocols other than `ours`.
pub(super) fn foreign(ours: &[&'static Protocol], bytes: &[u8]) -> Option<String> {
    let is_blank = bytes.iter().all(|byte| *byte == 0 || byte.is_ascii_whitespace());
    if bytes.len() < SHORTEST_FRAME || is_blank {
        return None;
    }
    let others = PROTOCOLS.iter().filter(|it| ours.iter().all(|our| our.name() != it.name()));
    let names: Vec<_> = others.filter(|it| is_whole(&[it], bytes)).map(|it| it.name()).collect();
    let names = (!names.is_empty()).then(|| names.join(" or "))?;
    Some(format!("this is a valid frame of another protocol; try --protocol {names}"))
}

/// Whether `bytes` are nothing but valid frames.
fn is_whole(protocols: &[&'static Protocol], mut bytes: &[u8]) -> bool {
    let mut explainer = Protocol::explainer_of(protocols);
    while !bytes.is_empty() {
        let Parsed::Frame { len, .. } = explainer.explain(bytes, None) else { return false };
        bytes = &bytes[len.clamp(1, bytes.len())..];
    }
    true
}
