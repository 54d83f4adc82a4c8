//! `/api/devices`: the devices with their entities, values and actions.

use std::iter::once;
use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::body;
use crate::error::Error;
use crate::schemas::DeviceList;
use crate::state::Api;
use crate::view::DeviceView;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct DevicesQuery {
    /// Only these devices, separated by commas. Unknown names are ignored.
    only: Option<String>,
}

/// List the devices
#[utoipa::path(
    get,
    path = "/api/devices",
    tag = "devices",
    params(DevicesQuery),
    responses((status = 200, description = "Every device and control, by name", body = DeviceList)),
)]
pub(crate) async fn list(
    State(api): State<Arc<Api>>,
    query: Result<Query<DevicesQuery>, QueryRejection>,
) -> Result<Response, Error> {
    let Query(query) = query?;
    let devices = match &query.only {
        Some(names) => names.split(',').filter_map(|name| api.hub.device(name)).collect(),
        None => api.hub.devices(),
    };
    // There may be thousands, so each device becomes JSON only when the client is ready for it.
    let items = devices.into_iter().enumerate().map(move |(index, device)| {
        let separator = if index == 0 { "" } else { "," };
        let json = body::to_json(&DeviceView::of(&api.hub, &device, &device.description()));
        format!("{separator}{json}")
    });
    let pieces = once(r#"{"devices":["#.to_owned()).chain(items).chain(once("]}".to_owned()));
    Ok(([(CONTENT_TYPE, "application/json")], body::chunked(pieces)).into_response())
}

/// Show one device
#[utoipa::path(
    get,
    path = "/api/devices/{device}",
    tag = "devices",
    params(("device" = String, Path)),
    responses(
        (status = 200, description = "The device", body = DeviceView),
        (status = 404, description = "There is no such device", body = Error),
    ),
)]
pub(crate) async fn show(
    State(api): State<Arc<Api>>,
    name: Result<Path<String>, PathRejection>,
) -> Result<Response, Error> {
    let Path(name) = name?;
    let device = api.hub.device(&name).ok_or_else(|| Error::no_such("device", &name))?;
    Ok(Json(DeviceView::of(&api.hub, &device, &device.description())).into_response())
}
