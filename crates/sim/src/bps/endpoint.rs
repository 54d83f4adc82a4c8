//! What a module and an appliance have in common: one end of a line.

use std::time::Duration;

use bus2mqtt_codec_bps::{Codec, Command, Frame, Message, Reply, Request, Route, TypeCodes};
use tokio::time::Instant;

use crate::{Inbox, Outbox};

/// How a device differs from the document, or from one that answers everything at once.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Quirks {
    /// How it numbers the signal types.
    pub type_codes: TypeCodes,
    /// The version in its frames.
    pub version: u8,
    /// Commands that it does not answer, as unfinished firmware does.
    pub ignores: Vec<Command>,
    /// Fixed replies. It answers their commands with these, and does not carry them out.
    pub canned: Vec<Reply>,
    /// Commands whose replies are delayed, and by how long.
    pub slow: Vec<(Command, Duration)>,
    /// It leaves out the signal id of an error, and the rate after a change of baud rate.
    pub short_replies: bool,
    /// Its 0x85 has sender and receiver swapped, as in the document's example.
    pub reversed_0x85: bool,
}

/// Receives and sends a device's frames, and applies its [`Quirks`].
#[derive(Debug)]
pub(super) struct Endpoint {
    /// From the device to the gateway.
    pub(super) route: Route,
    inbox: Inbox,
    /// The messages that the device will send by itself at its next tick.
    pub(super) unsent: Vec<Message>,
}

impl Endpoint {
    pub(super) fn new(route: Route) -> Self {
        Self { route, inbox: Inbox::default(), unsent: Vec::new() }
    }

    /// Decodes bytes from the line. Handles ignored, canned and malformed requests, and returns the
    /// other messages.
    pub(super) fn receive(
        &mut self,
        quirks: &Quirks,
        bytes: &[u8],
        now: Instant,
        out: &mut Outbox,
    ) -> Vec<Message> {
        let mut messages = Vec::new();
        for frame in self.inbox.frames(&Codec, bytes, now) {
            let is_request_of = |command: Command| command.request_word() == frame.command;
            let is_ignored = quirks.ignores.iter().copied().any(is_request_of);
            if frame.route != self.route.reversed() || is_ignored {
                continue;
            }
            let canned = quirks.canned.iter().find(|reply| is_request_of(reply.command()));
            match (canned, frame.message(quirks.type_codes)) {
                (Some(reply), _) => self.reply(quirks, reply.clone(), out),
                (None, Ok(message)) => messages.push(message),
                (None, Err(_)) => {
                    if let Some(reply) = frame.reply_to_malformed() {
                        self.reply(quirks, reply, out);
                    }
                }
            }
        }
        messages
    }

    pub(super) fn reply(&self, quirks: &Quirks, mut reply: Reply, out: &mut Outbox) {
        if quirks.short_replies
            && let Reply::Report(Err(error)) | Reply::Set(Err(error)) | Reply::Get(Err(error)) =
                &mut reply
        {
            error.signal = None;
        }
        let command = reply.command();
        let is_reversed = quirks.reversed_0x85 && command == Command::Set;
        let route = if is_reversed { self.route.reversed() } else { self.route };
        let slow = quirks.slow.iter().find(|(slow, _)| *slow == command);
        let delay = slow.map_or(Duration::ZERO, |(_, delay)| *delay);
        send(quirks, route, &Message::Reply(reply), delay, out);
    }

    pub(super) fn queue_request(&mut self, request: Request) {
        self.unsent.push(Message::Request(request));
    }

    pub(super) fn flush(&mut self, quirks: &Quirks, out: &mut Outbox) {
        for message in self.unsent.drain(..) {
            send(quirks, self.route, &message, Duration::ZERO, out);
        }
    }
}

fn send(quirks: &Quirks, route: Route, message: &Message, delay: Duration, out: &mut Outbox) {
    match Frame::new(route, message, quirks.type_codes) {
        Ok(mut frame) => {
            frame.version = quirks.version;
            out.send_after(delay, Codec, &frame);
        }
        Err(error) => tracing::warn!("a simulated BP-S device cannot send a message: {error}"),
    }
}
