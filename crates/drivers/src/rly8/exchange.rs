//! A request to a board, in either form, as the bus needs it.

use std::io;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Exchange, Lane, Link, RequestOptions, Retry};
use bus2mqtt_codec::Parsed;
use bus2mqtt_codec_rly8::binary::{self, Command, RequestFrame};
use bus2mqtt_codec_rly8::{Property, Reply, Request, Value, json};
use bytes::BytesMut;
use tokio_util::codec::Encoder;

use crate::agree::agreed;

/// How long the line waits for the reply to a read that a board may never answer. A later reply
/// still counts.
const OPTIONAL_HOLD: Duration = Duration::from_millis(50);
/// In JSON every change is answered alike.
const JSON_CHANGE_KIND: u16 = 0x100;
/// The reads that have no binary command.
const JSON_ONLY_READ_KIND: u16 = 0x101;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Binary,
    Json,
}

/// The way to one board.
pub(super) struct Channel {
    pub(super) form: Form,
    pub(super) link: Link,
}

struct Ask {
    form: Form,
    address: u8,
    request: Request,
}

/// The read of the name, with a timeout and retries of its own.
struct AskName {
    ask: Ask,
    timeout: Duration,
    retries: u8,
}

impl Channel {
    pub(super) fn ask(
        &self,
        lane: Lane<'_>,
        request: Request,
    ) -> impl Future<Output = Result<Reply, BusError>> {
        self.link.ask_in(lane, Ask { form: self.form, address: self.link.address(), request })
    }

    /// Reads a property until two replies in a row agree, or one `is_expected`. A sum of 8 bits
    /// lets damage through, and JSON has no check at all. `None` if the board refuses.
    pub(super) async fn read(
        &self,
        lane: Lane<'_>,
        property: Property,
        is_expected: impl Fn(&Value) -> bool,
    ) -> Result<Option<Value>, BusError> {
        let is_expected = |reply: &Reply| match reply {
            Reply::Value(value) => is_expected(value),
            _ => true,
        };
        match agreed(lane, |lane| self.ask(lane, Request::Get(property)), is_expected).await? {
            Reply::Value(value) => Ok(Some(value)),
            _ => Ok(None),
        }
    }

    /// Like [`Channel::read`] for the name, ahead of the polls.
    pub(super) async fn read_name(
        &self,
        timeout: Duration,
        retries: u8,
        is_expected: impl Fn(&str) -> bool,
    ) -> Result<Option<String>, BusError> {
        let read = |lane| async move {
            let request = Request::Get(Property::Name);
            let ask = Ask { form: self.form, address: self.link.address(), request };
            match self.link.ask_in(lane, AskName { ask, timeout, retries }).await? {
                Reply::Value(Value::Name(name)) => Ok(Some(name)),
                _ => Ok(None),
            }
        };
        agreed(Lane::Confirm, read, |name| name.as_deref().is_some_and(&is_expected)).await
    }
}

impl Exchange for AskName {
    type Reply = Reply;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        self.ask.encode(out)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Reply> {
        self.ask.parse_reply(bytes)
    }

    fn options(&self) -> RequestOptions {
        let retry = Retry::Paced { retries: self.retries, pause: Duration::ZERO };
        // As a search, its silence does not make the bus give up the connection. A new connection
        // would make the read due again.
        RequestOptions::new(self.ask.options().kind, retry).timeout(self.timeout).search(true)
    }
}

impl Exchange for Ask {
    type Reply = Reply;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        let (address, request) = (self.address, self.request.clone());
        match self.form {
            Form::Binary => binary::Requests.encode(RequestFrame { address, request }, out),
            Form::Json => json::Requests.encode(request, out),
        }
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Reply> {
        match self.form {
            Form::Binary => binary::parse_reply_to(self.address, &self.request, bytes),
            Form::Json => json::parse_reply_to(&self.request, bytes),
        }
    }

    fn options(&self) -> RequestOptions {
        let kind = match (self.form, &self.request) {
            (Form::Json, Request::Set(_) | Request::Reboot) => JSON_CHANGE_KIND,
            (_, request) => Command::of(request).map_or(JSON_ONLY_READ_KIND, |it| it.code().into()),
        };
        match self.request {
            Request::Get(Property::Relays) | Request::Set(Value::Relays(_) | Value::Name(_)) => {
                RequestOptions::new(kind, Retry::Harmless)
            }
            Request::Get(_) => RequestOptions::new(kind, Retry::Never).hold(OPTIONAL_HOLD),
            Request::Set(_) | Request::Reboot => RequestOptions::new(kind, Retry::Never),
        }
    }
}
