//! The requests that the gateway sends to the controller.

use std::io;
use std::time::Duration;

use bus2mqtt_bus::{Exchange, RequestOptions, Retry};
use bus2mqtt_codec::{Fault, Parsed};
use bus2mqtt_codec_aquarium::{Malformed, Record, ToController, ToGateway};
use bytes::BytesMut;

/// What the vendor's document prescribes for every request but 0x29.
const RETRY: Retry = Retry::Paced { retries: 3, pause: Duration::from_secs(1) };
const STATUS_TIMEOUT: Duration = Duration::from_secs(1);

/// A request that the controller answers with OK or ERROR.
pub(super) struct AckedRequest {
    request: ToController,
    retry: Retry,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Ack {
    Ok,
    Error,
}

/// 0x29, which asks for the readings. Not every controller answers it.
pub(super) struct StatusRequest;

impl AckedRequest {
    pub(super) fn new(request: ToController) -> Self {
        Self { request, retry: RETRY }
    }

    pub(super) fn without_retries(request: ToController) -> Self {
        Self { request, retry: Retry::Never }
    }
}

impl Exchange for AckedRequest {
    type Reply = Ack;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        self.request.encode(out).map_err(io::Error::other)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Ack> {
        reply_to(&self.request, bytes).filter_map(|reply| match reply {
            Ok(ToGateway::Ack { ok, .. }) => Some(if ok { Ack::Ok } else { Ack::Error }),
            _ => None,
        })
    }

    fn options(&self) -> RequestOptions {
        RequestOptions::new(self.request.command().code().into(), self.retry)
    }
}

impl Exchange for StatusRequest {
    type Reply = Result<Vec<Record>, Malformed>;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        ToController::Status.encode(out).map_err(io::Error::other)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Self::Reply> {
        reply_to(&ToController::Status, bytes).filter_map(|reply| match reply {
            Ok(ToGateway::Status(records)) => Some(Ok(records)),
            Ok(_) => None,
            Err(malformed) => Some(Err(malformed)),
        })
    }

    fn options(&self) -> RequestOptions {
        let kind = ToController::Status.command().code();
        RequestOptions::new(kind.into(), Retry::Never).timeout(STATUS_TIMEOUT)
    }
}

/// Parses a frame, if its third byte is the command code of `request`.
fn reply_to(request: &ToController, bytes: &[u8]) -> Parsed<Result<ToGateway, Malformed>> {
    match bytes.get(2) {
        Some(code) if *code != request.command().code() => Parsed::Invalid(Fault::Unexpected),
        _ => ToGateway::parse(bytes),
    }
}
