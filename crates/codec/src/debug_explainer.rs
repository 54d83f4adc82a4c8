//! An [`Explain`] for a protocol that has none of its own.

use std::fmt::Debug;

use crate::{Direction, Explain, Explanation, Parsed, Parser};

/// Explains each frame with the `Debug` text of its message, such as `Reading { ppm: 415 }`.
///
/// It shows every field, so a protocol whose frames can hold a secret needs its own [`Explain`].
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct DebugExplainer<S, R = S> {
    sent: S,
    received: R,
}

impl<P: Parser + Clone> DebugExplainer<P> {
    /// For a protocol in which one parser reads the frames of both directions.
    pub fn new(parser: P) -> Self {
        Self { sent: parser.clone(), received: parser }
    }
}

impl<S: Parser, R: Parser> DebugExplainer<S, R> {
    /// For a protocol with one parser for requests and another for replies.
    ///
    /// A frame whose direction is not known is tried as a request first.
    pub fn requests_and_replies(requests: S, replies: R) -> Self {
        Self { sent: requests, received: replies }
    }
}

impl<S, R> Explain for DebugExplainer<S, R>
where
    S: Parser<Message: Debug> + Send,
    R: Parser<Message: Debug> + Send,
{
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        match direction {
            Some(Direction::Sent) => explain_with(&self.sent, bytes),
            Some(Direction::Received) => explain_with(&self.received, bytes),
            None => explain_with(&self.sent, bytes).or_else(|| explain_with(&self.received, bytes)),
        }
    }
}

fn explain_with(parser: &impl Parser<Message: Debug>, bytes: &[u8]) -> Parsed<Explanation> {
    parser.parse(bytes).map(|message| Explanation::new(format!("{message:?}")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Fault;

    fn parse_request(bytes: &[u8]) -> Parsed<&'static str> {
        match bytes {
            [] => Parsed::Incomplete,
            [0x01, ..] => Parsed::Frame { len: 1, message: "read" },
            _ => Parsed::Invalid(Fault::Start),
        }
    }

    fn parse_reply(bytes: &[u8]) -> Parsed<Option<u8>> {
        match bytes {
            [] | [0x81] => Parsed::Incomplete,
            [0x81, value, ..] => Parsed::Frame { len: 2, message: Some(*value) },
            _ => Parsed::Invalid(Fault::Start),
        }
    }

    fn frame(len: usize, text: &str) -> Parsed<String> {
        Parsed::Frame { len, message: text.to_owned() }
    }

    #[test]
    fn a_frame_is_shown_as_the_debug_text_of_its_message() {
        let mut explainer = DebugExplainer::new(parse_reply);
        let mut explain = |bytes| explainer.explain(bytes, None).map(|line| line.to_string());
        assert_eq!(explain(&[0x81, 7, 0xFF]), frame(2, "Some(7)"));
        assert_eq!(explain(&[0x81]), Parsed::Incomplete);
        assert_eq!(explain(&[0xFF]), Parsed::Invalid(Fault::Start));
    }

    #[test]
    fn the_direction_chooses_between_two_parsers() {
        let mut explainer = DebugExplainer::requests_and_replies(parse_request, parse_reply);
        let mut explain =
            |bytes, direction| explainer.explain(bytes, direction).map(|line| line.to_string());
        assert_eq!(explain(&[0x01], Some(Direction::Sent)), frame(1, "\"read\""));
        assert_eq!(explain(&[0x01], Some(Direction::Received)), Parsed::Invalid(Fault::Start));
        assert_eq!(explain(&[0x01], None), frame(1, "\"read\""));
        assert_eq!(explain(&[0x81, 7], None), frame(2, "Some(7)"));
    }
}
