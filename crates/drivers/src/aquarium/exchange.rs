//! The gateway's own requests.

use std::io;
use std::time::Duration;

use bus2mqtt_bus::{Exchange, RequestOptions, Retry};
use bus2mqtt_codec::{Fault, Parsed};
use bus2mqtt_codec_aquarium::{Malformed, Record, ToController, ToGateway};
use bytes::BytesMut;

/// As the document says for every request but 0x29.
const REPEATED: Retry = Retry::Paced { retries: 3, pause: Duration::from_secs(1) };
const STATUS_TIMEOUT: Duration = Duration::from_secs(1);

/// A request that is answered with OK (true) or ERROR.
pub(super) struct Order {
    request: ToController,
    retry: Retry,
}

/// 0x29.
pub(super) struct AskStatus;

impl Order {
    pub(super) fn new(request: ToController) -> Self {
        Self { request, retry: REPEATED }
    }

    pub(super) fn once(request: ToController) -> Self {
        Self { request, retry: Retry::Never }
    }
}

impl Exchange for Order {
    type Reply = bool;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        self.request.encode(out).map_err(io::Error::other)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<bool> {
        reply_to(&self.request, bytes).filter_map(|reply| match reply {
            Ok(ToGateway::Ack { ok, .. }) => Some(ok),
            _ => None,
        })
    }

    fn options(&self) -> RequestOptions {
        RequestOptions::new(self.request.command().code().into(), self.retry)
    }
}

impl Exchange for AskStatus {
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

fn reply_to(request: &ToController, bytes: &[u8]) -> Parsed<Result<ToGateway, Malformed>> {
    match bytes.get(2) {
        Some(code) if *code != request.command().code() => Parsed::Invalid(Fault::Unexpected),
        _ => ToGateway::parse(bytes),
    }
}
