//! Talking to the other end of the line, in either role.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Exchange, Lane, Link, RequestOptions, Retry};
use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_bps::{
    Codec, Command, Frame, KEY_PARAMETER, Message, Reply, Request, Route, TypeCodes, Unreadable,
};
use bus2mqtt_model::{ErrorCode, Failure, Name, WarningLimiter};
use bytes::BytesMut;
use tokio_util::codec::Encoder;

/// What the bus calls this protocol's frames.
pub(super) const FRAMING: &str = "bps";
/// How long the line is kept free for a reply. A later one still counts, since it names its sender.
pub(super) const HOLD: Duration = Duration::from_millis(300);
/// Timeouts for requests that may go unanswered, to be used in turn.
///
/// The bus discards a reply that arrives between one and two timeouts after its request. With a
/// single timeout, a device that always has such a delay would never be heard.
pub(super) const SHORT_TIMEOUTS: [Duration; 2] = [HOLD, Duration::from_millis(700)];
/// The timeout of a request that erases, writes or checks the flash.
const FLASH_TIMEOUT: Duration = Duration::from_secs(60);
/// Where a frame has its command byte.
const COMMAND_OFFSET: usize = 6;

/// The other end: a module when we are the host, or the appliance when we are its module.
#[derive(Clone)]
pub(super) struct Remote {
    /// The name under which its warnings are logged.
    pub(super) name: Name,
    pub(super) link: Link,
    /// From our address to its address.
    pub(super) route: Route,
    pub(super) codes: TypeCodes,
    pub(super) timeout: Duration,
    /// Whether we are only looking for a device, so that silence is no fault.
    pub(super) is_search: bool,
    pub(super) warnings: Arc<WarningLimiter>,
}

/// A frame that the other end sent by itself.
pub(super) enum Incoming {
    Valid(Message),
    /// Holds the error reply to send, if the protocol has one for that command.
    Malformed(Option<Reply>),
}

/// One request to a [`Remote`], and how to recognise its reply.
struct RequestExchange {
    request: Request,
    route: Route,
    codes: TypeCodes,
    options: RequestOptions,
}

impl Exchange for RequestExchange {
    type Reply = Result<Reply, Unreadable>;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        let message = Message::Request(self.request.clone());
        Codec.encode(&Frame::new(self.route, &message, self.codes)?, out)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Self::Reply> {
        let command = self.request.command();
        if bytes.get(COMMAND_OFFSET).is_some_and(|word| *word != command.reply_word()) {
            return Parsed::Invalid(Fault::Unexpected);
        }
        Codec.parse(bytes).filter_map(|frame| {
            // The document's example of 0x85 has sender and receiver swapped.
            let is_swapped = command == Command::Set && frame.route == self.route;
            if frame.route != self.route.reversed() && !is_swapped {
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
    /// Sends a request and waits for its reply. A malformed reply is logged, and gives `None`.
    pub(super) async fn ask(
        &self,
        lane: Lane<'_>,
        request: Request,
    ) -> Result<Option<Reply>, BusError> {
        let reply_word = request.command().reply_word();
        let options = self.options(lane, &request);
        let exchange = RequestExchange { request, route: self.route, codes: self.codes, options };
        let reply = self.link.ask_in(lane, exchange).await?;
        Ok(reply.inspect_err(|cause| self.warn_of_malformed(reply_word, *cause)).ok())
    }

    /// Like [`Remote::ask`], but a malformed reply or an error status is a failure.
    pub(super) async fn execute(&self, lane: Lane<'_>, request: Request) -> Result<Reply, Failure> {
        let reply = self.ask(lane, request).await?;
        check_status(reply.ok_or_else(malformed_reply)?)
    }

    /// Sends a message that has no reply.
    pub(super) async fn send(&self, lane: Lane<'_>, message: &Message) -> Result<(), BusError> {
        let frame = Frame::new(self.route, message, self.codes)
            .map_err(|cause| BusError::Unsendable(cause.to_string().into()))?;
        self.link.tell(lane, Codec, &frame, Duration::ZERO).await
    }

    /// Sends our reply to one of its requests.
    pub(super) async fn answer(&self, reply: Reply) -> Result<(), BusError> {
        self.send(Lane::Answer, &Message::Reply(reply)).await
    }

    /// Decodes a frame that it sent by itself, and tells the bus that it is alive.
    pub(super) fn receive(&self, frame: &Frame) -> Incoming {
        self.link.revive();
        match frame.message(self.codes) {
            Ok(message) => Incoming::Valid(message),
            Err(cause) => {
                self.warn_of_malformed(frame.command, cause);
                Incoming::Malformed(frame.reply_to_malformed())
            }
        }
    }

    /// Logs a warning about it. Never quote a frame's data, which may hold the secret key.
    pub(super) fn warn(&self, message: &str) {
        self.warnings.warn(&format!("{}: {message}", self.name));
    }

    fn options(&self, lane: Lane<'_>, request: &Request) -> RequestOptions {
        use Command::{Erase, FactoryReset, Launch, Reboot, SetAddress, Verify, Write};
        let command = request.command();
        let touches_flash = matches!(command, Launch | Erase | Write | Verify | FactoryReset);
        let is_unsafe_to_repeat = touches_flash
            || matches!(command, Reboot | SetAddress)
            || matches!(request, Request::Baud(Some(_)))
            || matches!(request, Request::Parameter { value: Some(_), .. });
        // The timeout is so long that the next poll serves as the retry of a poll.
        let is_poll = matches!(lane, Lane::Poll);
        let retry = if is_unsafe_to_repeat || is_poll { Retry::Never } else { Retry::Harmless };
        RequestOptions::new(command.request_word().into(), retry)
            .timeout(if touches_flash { FLASH_TIMEOUT } else { self.timeout })
            .hold(HOLD)
            .search(self.is_search)
            .secret(matches!(request, Request::Parameter { id: KEY_PARAMETER, .. }))
    }

    fn warn_of_malformed(&self, word: u8, cause: Unreadable) {
        self.warn(&match Command::of(word) {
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

/// Turns a reply with an error status into a failure.
pub(super) fn check_status(reply: Reply) -> Result<Reply, Failure> {
    match reply.refusal() {
        Some(refusal) => Err(Failure::refused(format!("the device says: {refusal}"))),
        None => Ok(reply),
    }
}

/// The failure for a malformed reply. As after a timeout, the request may have been carried out.
pub(super) fn malformed_reply() -> Failure {
    Failure::new(ErrorCode::Timeout, "the device's reply is malformed")
}
