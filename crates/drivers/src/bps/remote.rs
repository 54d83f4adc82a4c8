//! Talking to the other end, in either role.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Exchange, Lane, Link, RequestOptions, Retry};
use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_bps::{
    Codec, Command, Frame, KEY_PARAMETER, Message, Reply, Request, Route, TypeCodes, Unreadable,
};
use bus2mqtt_model::{Arguments, ErrorCode, Failure, Job, Json};
use bytes::BytesMut;
use tokio_util::codec::Encoder;

use super::complaints::Complaints;
use super::content;

/// How long the line is kept for a reply. Replies name their sender, so a later one still counts.
pub(super) const HOLD: Duration = Duration::from_millis(300);
/// The bus drops a reply that is late by up to one more timeout; a later one reaches the listener.
/// With these timeouts in turn, no delay is always dropped.
pub(super) const SHORT_TIMEOUTS: [Duration; 2] = [HOLD, Duration::from_millis(700)];
const FLASH_TIMEOUT: Duration = Duration::from_secs(60);

/// A module when we are the host, or the appliance when we are its module.
#[derive(Clone)]
pub(super) struct Remote {
    pub(super) link: Link,
    /// From us to it.
    pub(super) route: Route,
    pub(super) codes: TypeCodes,
    pub(super) timeout: Duration,
    /// Whether we only look if anyone is there.
    pub(super) is_sought: bool,
    pub(super) complaints: Arc<Complaints>,
}

/// What an unasked frame calls for.
pub(super) enum Unasked {
    Message(Message),
    /// It is malformed, and this is the protocol's reply to that.
    Rebuff(Reply),
    Nothing,
}

struct Ask {
    request: Request,
    route: Route,
    codes: TypeCodes,
    options: RequestOptions,
}

impl Exchange for Ask {
    type Reply = Result<Reply, Unreadable>;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        let message = Message::Request(self.request.clone());
        Codec.encode(&Frame::new(self.route, &message, self.codes)?, out)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Self::Reply> {
        let command = self.request.command();
        if bytes.get(6).is_some_and(|word| *word != command.reply_word()) {
            return Parsed::Invalid(Fault::Unexpected);
        }
        Codec.parse(bytes).filter_map(|frame| {
            // The document's example of 0x85 has sender and receiver swapped.
            let is_as_in_example = command == Command::Set && frame.route == self.route;
            if frame.route != self.route.reversed() && !is_as_in_example {
                return None;
            }
            match frame.message(self.codes) {
                Ok(Message::Reply(reply)) if reply.answers(&self.request) => Some(Ok(reply)),
                Ok(_) => None,
                Err(cause) => Some(Err(cause)),
            }
        })
    }

    fn options(&self) -> RequestOptions {
        self.options
    }
}

impl Remote {
    /// The reply, or `None` for one that is malformed.
    pub(super) async fn ask(
        &self,
        lane: Lane<'_>,
        request: Request,
    ) -> Result<Option<Reply>, BusError> {
        let command = request.command();
        let options = self.options(lane, &request);
        let ask = Ask { request, route: self.route, codes: self.codes, options };
        let reply = self.link.ask_in(lane, ask).await?;
        Ok(reply.inspect_err(|cause| self.complain_of(command.reply_word(), *cause)).ok())
    }

    /// The reply, unless it says no.
    pub(super) async fn order(&self, lane: Lane<'_>, request: Request) -> Result<Reply, Failure> {
        accepted(self.ask(lane, request).await?.ok_or_else(unreadable)?)
    }

    /// Carries out the action `send`.
    pub(super) async fn pass_on(
        &self,
        wrap: fn(Vec<u8>) -> Message,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        self.tell(Lane::Command(job.ticket()), &wrap(content::given(arguments)?)).await?;
        Ok(Json::Null)
    }

    pub(super) async fn answer(&self, reply: Reply) -> Result<(), BusError> {
        self.tell(Lane::Answer, &Message::Reply(reply)).await
    }

    /// Reads a frame that it sent by itself.
    pub(super) fn read(&self, frame: &Frame) -> Unasked {
        self.link.revive();
        match frame.message(self.codes) {
            Ok(message) => Unasked::Message(message),
            Err(cause) => {
                self.complain_of(frame.command, cause);
                frame.reply_to_malformed().map_or(Unasked::Nothing, Unasked::Rebuff)
            }
        }
    }

    async fn tell(&self, lane: Lane<'_>, message: &Message) -> Result<(), BusError> {
        let frame = Frame::new(self.route, message, self.codes)
            .map_err(|cause| BusError::Unsendable(cause.to_string().into()))?;
        self.link.tell(lane, Codec, &frame, Duration::ZERO).await
    }

    fn options(&self, lane: Lane<'_>, request: &Request) -> RequestOptions {
        use Command::{Erase, FactoryReset, Launch, Reboot, SetAddress, Verify, Write};
        let command = request.command();
        let touches_flash = matches!(command, Launch | Erase | Write | Verify | FactoryReset);
        let is_drastic = touches_flash
            || matches!(command, Reboot | SetAddress)
            || matches!(
                request,
                Request::Baud(Some(_)) | Request::Parameter { value: Some(_), .. }
            );
        // With a timeout this long, the next poll is retry enough.
        let is_once = is_drastic || matches!(lane, Lane::Poll);
        RequestOptions::new(
            command.request_word().into(),
            if is_once { Retry::Never } else { Retry::Harmless },
        )
        .timeout(if touches_flash { FLASH_TIMEOUT } else { self.timeout })
        .hold(HOLD)
        .search(self.is_sought)
        .secret(matches!(request, Request::Parameter { id: KEY_PARAMETER, .. }))
    }

    fn complain_of(&self, word: u8, cause: Unreadable) {
        self.complaints.raise(match Command::of(word) {
            None => format!("it sent the command 0x{word:02X}, which BP-S does not have"),
            Some(Command::Report | Command::Set | Command::Get) => format!(
                "it sent a malformed signal list (0x{word:02X}): {cause}. Check type_codes; some \
                 firmware also drops the last byte of a string"
            ),
            Some(command) => {
                format!("it sent a malformed frame ({}, 0x{word:02X}): {cause}", command.name())
            }
        });
    }
}

pub(super) fn accepted(reply: Reply) -> Result<Reply, Failure> {
    match reply.refusal() {
        Some(refusal) => Err(Failure::refused(format!("the device says: {refusal}"))),
        None => Ok(reply),
    }
}

/// The device has answered, but what it did is not known.
pub(super) fn unreadable() -> Failure {
    Failure::new(ErrorCode::Timeout, "the device's reply is malformed")
}
