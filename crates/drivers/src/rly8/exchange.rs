//! The requests to a board, in either form.

use std::io;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Exchange, ForeignRequest, Lane, Link, RequestOptions, Retry};
use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_rly8::binary::{self, Command, RequestFrame};
use bus2mqtt_codec_rly8::{Property, Reply, Request, Value, json};
use bus2mqtt_model::Failure;
use bytes::BytesMut;
use tokio_util::codec::Encoder;

use super::settings::Form;
use crate::reread::read_until_agreed;

/// How long the line waits for the reply to a read that a board may never answer. A later reply
/// still counts.
const OPTIONAL_READ_HOLD: Duration = Duration::from_millis(50);
/// The request kind of every change in JSON, since they all get the same reply.
const JSON_CHANGE_KIND: u16 = 0x100;
/// The request kind of the reads that have no binary command.
const JSON_ONLY_READ_KIND: u16 = 0x101;

/// Sends requests to one board.
pub(super) struct BoardLink {
    form: Form,
    link: Link,
}

struct BoardRequest {
    form: Form,
    address: u8,
    request: Request,
    options: RequestOptions,
}

impl BoardLink {
    pub(super) fn new(form: Form, link: Link) -> Self {
        Self { form, link }
    }

    /// The link for reads that the board may never answer.
    pub(super) fn background(&self) -> Self {
        Self::new(self.form, self.link.background())
    }

    pub(super) fn address(&self) -> u8 {
        self.link.address()
    }

    pub(super) fn ask(
        &self,
        lane: Lane<'_>,
        request: Request,
    ) -> impl Future<Output = Result<Reply, BusError>> {
        self.link.ask_in(lane, self.prepare(request))
    }

    /// Reads a property until two replies in a row agree, or one `is_expected`. The 8-bit sum lets
    /// some damage through, and JSON has no check at all. `None` if the board refuses.
    pub(super) async fn read(
        &self,
        lane: Lane<'_>,
        property: Property,
        is_expected: impl Fn(&Value) -> bool,
    ) -> Result<Option<Value>, BusError> {
        let read = |lane| self.ask(lane, Request::Get(property));
        let is_expected = |reply: &Reply| match reply {
            Reply::Value(value) => is_expected(value),
            _ => true,
        };
        match read_until_agreed(lane, read, is_expected).await? {
            Reply::Value(value) => Ok(Some(value)),
            _ => Ok(None),
        }
    }

    /// Like [`BoardLink::read`] for the name, ahead of the polls and with its own timeout.
    pub(super) async fn read_name(
        &self,
        timeout: Duration,
        retries: u8,
        is_expected: impl Fn(&str) -> bool,
    ) -> Result<Option<String>, BusError> {
        let read = |lane| async move {
            let mut request = self.prepare(Request::Get(Property::Name));
            let retry = Retry::Paced { retries, pause: Duration::ZERO };
            // Unless this is marked as a search, silence makes the bus connect anew. After that the
            // name would have to be read again, without end.
            request.options =
                RequestOptions::new(request.options.kind, retry).timeout(timeout).search(true);
            match self.link.ask_in(lane, request).await? {
                Reply::Value(Value::Name(name)) => Ok(Some(name)),
                _ => Ok(None),
            }
        };
        read_until_agreed(Lane::Confirm, read, |name| name.as_deref().is_some_and(&is_expected))
            .await
    }

    fn prepare(&self, request: Request) -> BoardRequest {
        let options = options_for(self.form, &request);
        BoardRequest { form: self.form, address: self.link.address(), request, options }
    }
}

fn options_for(form: Form, request: &Request) -> RequestOptions {
    let is_change = matches!(request, Request::Set(_) | Request::Reboot);
    let kind = match Command::of(request) {
        _ if is_change && form == Form::Json => JSON_CHANGE_KIND,
        Some(command) => command.code().into(),
        None => JSON_ONLY_READ_KIND,
    };
    match request {
        Request::Get(Property::Relays) | Request::Set(Value::Relays(_) | Value::Name(_)) => {
            RequestOptions::new(kind, Retry::Harmless)
        }
        Request::Get(_) => RequestOptions::new(kind, Retry::Never).hold(OPTIONAL_READ_HOLD),
        Request::Set(_) | Request::Reboot => RequestOptions::new(kind, Retry::Never),
    }
}

/// Recognises another master's request, in the binary form.
pub(super) fn parse_foreign_request(bytes: &[u8]) -> Parsed<ForeignRequest> {
    binary::Requests.parse(bytes).map(|RequestFrame { address, request }| {
        let options = options_for(Form::Binary, &request);
        let exchange = BoardRequest { form: Form::Binary, address, request, options };
        let mut foreign = ForeignRequest::new(address, exchange);
        foreign.looks_like_reply = binary::Replies.parse(bytes).message().is_some();
        foreign
    })
}

/// How many bytes the reply has at most.
fn binary_reply_len(request: &Request) -> usize {
    const WITH_ONE_DATA_BYTE: usize = 7;
    match request {
        Request::Get(Property::Relays) | Request::Set(_) | Request::Reboot => WITH_ONE_DATA_BYTE,
        Request::Get(_) => binary::MAX_FRAME_LEN,
    }
}

/// Fails unless the board's reply to a change says that it was done.
pub(super) fn require_done(reply: &Reply) -> Result<(), Failure> {
    match reply {
        Reply::Done => Ok(()),
        _ => Err(Failure::refused("the board refused it")),
    }
}

impl Exchange for BoardRequest {
    type Reply = Reply;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        let request = self.request.clone();
        match self.form {
            Form::Binary => {
                binary::Requests.encode(RequestFrame { address: self.address, request }, out)
            }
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
        match self.form {
            Form::Binary => self.options.reply_len(binary_reply_len(&self.request)),
            Form::Json => self.options,
        }
    }
}
