//! Setting entities, calling actions and uploading firmware.

use std::sync::Arc;

use axum::Json;
use axum::body::{Body, HttpBody};
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use bus2mqtt_model::{
    Command, ErrorCode, Failure, MAX_IMAGE_BYTES, MAX_PAYLOAD_BYTES, Name, Origin, Outcome, Request,
};
use serde_json::Map;

use crate::body;
use crate::error::Error;
use crate::schemas::{CommandResponses, Image, SetBody};
use crate::state::Api;

/// The names in the route: a device, and one of its entities or actions.
type TargetPath = Result<Path<(String, String)>, PathRejection>;

/// Set an entity
///
/// Answers once the device has confirmed the value. The Content-Type is ignored, and a bare value
/// such as `ON` is accepted in place of the object.
#[utoipa::path(
    put,
    path = "/api/devices/{device}/entities/{entity}",
    tag = "commands",
    params(("device" = String, Path), ("entity" = String, Path)),
    request_body = SetBody,
    responses(CommandResponses),
)]
pub(crate) async fn set(
    State(api): State<Arc<Api>>,
    target: TargetPath,
    body: Body,
) -> Result<Response, Error> {
    let Path((device, entity)) = target?;
    require_valid_name("device", &device)?;
    require_valid_name("entity", &entity)?;
    Ok(read_and_submit(&api, &device, &entity, body, Request::set_from_payload).await)
}

/// Call an action
///
/// The body holds the action's arguments, an optional `id`, and for maintenance `"confirm": true`.
/// It may be empty. Answers once the action has ended.
#[utoipa::path(
    post,
    path = "/api/devices/{device}/actions/{name}",
    tag = "commands",
    params(("device" = String, Path), ("name" = String, Path)),
    request_body = Option<Object>,
    responses(CommandResponses),
)]
pub(crate) async fn call(
    State(api): State<Arc<Api>>,
    target: TargetPath,
    body: Body,
) -> Result<Response, Error> {
    let Path((device, action)) = target?;
    require_valid_name("device", &device)?;
    require_valid_name("action", &action)?;
    Ok(read_and_submit(&api, &device, &action, body, Request::call_from_payload).await)
}

/// Upgrade a device's firmware
///
/// Calls the action `firmware`, whose arguments go in the query. Answers once the upgrade has
/// ended. The upgrade continues if the client disconnects. Only one can run at a time.
#[utoipa::path(
    put,
    path = "/api/devices/{device}/firmware",
    tag = "commands",
    params(
        ("device" = String, Path),
        ("confirm" = bool, Query, description = "Must be true"),
        ("id" = Option<String>, Query, description = "Repeated in the progress and the result"),
    ),
    request_body(content = Image, content_type = "application/octet-stream"),
    responses(CommandResponses),
)]
pub(crate) async fn firmware(
    State(api): State<Arc<Api>>,
    device: Result<Path<String>, PathRejection>,
    query: Result<Query<Map<String, serde_json::Value>>, QueryRejection>,
    body: Body,
) -> Result<Response, Error> {
    let Path(device) = device?;
    require_valid_name("device", &device)?;
    let Query(arguments) = query?;
    let arguments = body::to_json(&arguments);
    let mut request =
        Request::call_from_payload(&device, "firmware", arguments.as_bytes(), Origin::Http);
    if let Err(error) = body::check_length(&body, MAX_IMAGE_BYTES) {
        return Ok(reject(&api, request, error).await);
    }
    if body.size_hint().exact() == Some(0) {
        let error = Error::invalid("the image is empty; send the firmware file as the body");
        return Ok(reject(&api, request, error).await);
    }
    let Ok(permit) = api.upgrade_permit.clone().try_acquire_owned() else {
        let busy = Failure::new(ErrorCode::Busy, "another upgrade is running; wait until it ends");
        request.command = Command::Unreadable(busy);
        let outcome = api.hub.submit(request).outcome().await;
        return Ok(to_response(outcome));
    };
    if let Command::Call { image, .. } = &mut request.command {
        match body::read(body, MAX_IMAGE_BYTES).await {
            Ok(bytes) => *image = Some(bytes.into()),
            Err(error) => return Ok(reject(&api, request, error).await),
        }
    }
    let pending = api.hub.submit(request);
    // The image stays in memory until the upgrade ends. A task of its own holds the permit until
    // then, because this handler is dropped if the client disconnects.
    let upgrade = tokio::spawn(async move {
        let outcome = pending.outcome().await;
        drop(permit);
        outcome
    });
    match upgrade.await {
        Ok(outcome) => Ok(to_response(outcome)),
        Err(_) => Err(Error::busy("the gateway is stopping")),
    }
}

/// Results are published with these names in them, so an invalid name never becomes a command.
/// `kind` is "device", "entity" or "action".
fn require_valid_name(kind: &str, name: &str) -> Result<(), Error> {
    if Name::is_valid(name) { Ok(()) } else { Err(Error::no_such(kind, name)) }
}

/// Reads the body, makes a command of it with `parse`, and waits for the result.
async fn read_and_submit(
    api: &Api,
    device: &str,
    target: &str,
    body: Body,
    parse: fn(&str, &str, &[u8], Origin) -> Request,
) -> Response {
    let payload = match body::read(body, MAX_PAYLOAD_BYTES).await {
        Ok(payload) => payload,
        Err(error) => return reject(api, parse(device, target, b"", Origin::Http), error).await,
    };
    let request = parse(device, target, &payload, Origin::Http);
    let outcome = api.hub.submit(request).outcome().await;
    to_response(outcome)
}

/// Fails a command whose body is unusable. It still goes through the hub, which publishes one
/// result for every command.
async fn reject(api: &Api, mut request: Request, error: Error) -> Response {
    request.command = Command::Unreadable(Failure::invalid(error.message));
    let outcome = api.hub.submit(request).outcome().await;
    match &outcome.result {
        // Our own status, such as 413, says more than the 400 of `invalid`.
        Err(failure) if failure.code == ErrorCode::Invalid => {
            (error.status, Json(outcome)).into_response()
        }
        _ => to_response(outcome),
    }
}

fn to_response(outcome: Outcome) -> Response {
    let status = match outcome.result.as_ref().map_err(|failure| failure.code) {
        Ok(_) => StatusCode::OK,
        Err(ErrorCode::Invalid) => StatusCode::BAD_REQUEST,
        Err(ErrorCode::Forbidden) => StatusCode::FORBIDDEN,
        Err(ErrorCode::Unknown) => StatusCode::NOT_FOUND,
        Err(ErrorCode::Busy) => StatusCode::TOO_MANY_REQUESTS,
        Err(ErrorCode::Offline) => StatusCode::SERVICE_UNAVAILABLE,
        Err(ErrorCode::Timeout) => StatusCode::GATEWAY_TIMEOUT,
        Err(_) => StatusCode::CONFLICT,
    };
    (status, Json(outcome)).into_response()
}
