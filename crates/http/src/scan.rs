//! `/api/setup/ports` and `/api/setup/scan`: which ports there are, and what is on one.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::body;
use crate::error::Error;
use crate::scanner::{PortView, ScanRefusal, ScanRequest, ScanResult};
use crate::state::Api;

const MAX_BODY_BYTES: usize = 4096;

/// The answer to a request that stops a scan.
#[derive(Serialize, ToSchema)]
pub(crate) struct ScanCancelled {
    /// Always true.
    ok: bool,
    /// False if no scan was running.
    cancelled: bool,
}

/// List the serial ports, and the ports of the configured buses
#[utoipa::path(
    get,
    path = "/api/setup/ports",
    tag = "setup",
    responses(
        (status = 200, description = "Those on USB come first", body = Vec<PortView>),
        (status = 403, description = "Set-up is off", body = Error),
    ),
)]
pub(crate) async fn ports(State(api): State<Arc<Api>>) -> Result<Json<Vec<PortView>>, Error> {
    Ok(Json(api.backend()?.scanner.ports().await?))
}

/// Find the devices on a port
///
/// It answers when the scan has ended, which takes up to about 65 s by default. Meanwhile
/// `/api/events` sends `scan` events. A client that goes away cancels the scan. The port of a
/// running bus is scanned between its polls.
#[utoipa::path(
    post,
    path = "/api/setup/scan",
    tag = "setup",
    request_body = ScanRequest,
    responses(
        (status = 200, description = "What was found, which may be nothing", body = ScanResult),
        (status = 400, description = "A mistake, or a port that cannot be scanned", body = Error),
        (status = 403, description = "Set-up is off", body = Error),
        (status = 404, description = "There is no such bus", body = Error),
        (status = 429, description = "Another scan is running", body = Error),
    ),
)]
pub(crate) async fn scan(
    State(api): State<Arc<Api>>,
    body: Body,
) -> Result<Json<ScanResult>, Error> {
    let scanner = &api.backend()?.scanner;
    let bytes = body::read(body, MAX_BODY_BYTES).await?;
    let request = serde_json::from_slice(&bytes).map_err(|error| {
        Error::invalid(format!(
            "write a JSON object such as {{\"port\": \"/dev/ttyUSB0\"}}: {error}"
        ))
    })?;
    Ok(Json(scanner.scan(request).await?))
}

/// Stop the scan
///
/// The request that started it is then answered with what was found so far.
#[utoipa::path(
    delete,
    path = "/api/setup/scan",
    tag = "setup",
    responses(
        (status = 200, description = "Whether one was running", body = ScanCancelled),
        (status = 403, description = "Set-up is off", body = Error),
    ),
)]
pub(crate) async fn cancel(State(api): State<Arc<Api>>) -> Result<Json<ScanCancelled>, Error> {
    let cancelled = api.backend()?.scanner.cancel();
    Ok(Json(ScanCancelled { ok: true, cancelled }))
}

impl From<ScanRefusal> for Error {
    fn from(refusal: ScanRefusal) -> Self {
        match refusal {
            ScanRefusal::Invalid(message) => Self::invalid(message),
            ScanRefusal::BadKey(key, cause) => {
                Self::invalid(format!("`{key}`: {cause}")).with_key(key)
            }
            ScanRefusal::UnknownBus(name) => Self::no_such("bus", &name),
            ScanRefusal::Busy(message) => Self::busy(message),
            ScanRefusal::Stopping => {
                Self::busy("the gateway is stopping").with_status(StatusCode::SERVICE_UNAVAILABLE)
            }
        }
    }
}
