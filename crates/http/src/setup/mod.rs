//! `/api/setup`: reading and changing the buses, devices, controls and interlocks.

mod request;
pub mod types;

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::http::header::ETAG;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::Value;

use self::types::{Change, Changed, Edit, Overview, Section};
use crate::error::Error;
use crate::state::Api;

type TablePath = Result<Path<(String, String)>, PathRejection>;

/// Show what is set up, and in which file
#[utoipa::path(
    get,
    path = "/api/setup",
    tag = "setup",
    operation_id = "show_setup",
    responses((status = 200, description = "The header ETag has the revision", body = Overview)),
)]
pub(crate) async fn show(State(api): State<Arc<Api>>) -> Result<Response, Error> {
    let overview = api.backend()?.editor.overview().await?;
    Ok(with_etag(&overview.revision, &overview))
}

/// Add or replace a table
///
/// The body has the keys of the TOML table, with its sub-tables.
#[utoipa::path(
    put,
    path = "/api/setup/{section}/{name}",
    tag = "setup",
    params(
        ("section" = String, Path, description = "buses, devices, controls or interlocks"),
        ("name" = String, Path, description = "For an interlock, its `id`"),
        ("If-Match" = Option<String>, Header, description = "The revision, in quotes"),
    ),
    request_body = Object,
    responses(
        (status = 200, description = "It is stored and applied", body = Changed),
        (status = 400, description = "A mistake; `table` and `key` say where", body = Error),
        (status = 404, description = "There is no such section or table", body = Error),
        (status = 409, description = "A table is in the user's file, or a file was edited", body = Error),
        (status = 412, description = "The set-up has changed since that revision", body = Error),
        (status = 413, description = "The body is over 128 KiB", body = Error),
        (status = 429, description = "64 requests are waiting already", body = Error),
        (status = 503, description = "The disk fails, or the gateway is stopping", body = Error),
    ),
)]
pub(crate) async fn put_table(
    State(api): State<Arc<Api>>,
    path: TablePath,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Error> {
    api.backend()?;
    let (section, name) = read_path(path)?;
    let table = Some(request::read_object(body).await?);
    submit(&api, vec![Edit { section, name, table }], &headers).await
}

/// Remove a table
#[utoipa::path(
    delete,
    path = "/api/setup/{section}/{name}",
    tag = "setup",
    params(
        ("section" = String, Path, description = "buses, devices, controls or interlocks"),
        ("name" = String, Path, description = "For an interlock, its `id`"),
        ("If-Match" = Option<String>, Header, description = "The revision, in quotes"),
    ),
    responses(
        (status = 200, description = "It is stored and applied", body = Changed),
        (status = 400, description = "A mistake; `table` and `key` say where", body = Error),
        (status = 404, description = "There is no such section or table", body = Error),
        (status = 409, description = "A table is in the user's file, or a file was edited", body = Error),
        (status = 412, description = "The set-up has changed since that revision", body = Error),
        (status = 429, description = "64 requests are waiting already", body = Error),
        (status = 503, description = "The disk fails, or the gateway is stopping", body = Error),
    ),
)]
pub(crate) async fn delete_table(
    State(api): State<Arc<Api>>,
    path: TablePath,
    headers: HeaderMap,
) -> Result<Response, Error> {
    api.backend()?;
    let (section, name) = read_path(path)?;
    submit(&api, vec![Edit { section, name, table: None }], &headers).await
}

/// Make several changes as one
///
/// The body has any of `buses`, `devices`, `controls` and `interlocks`. Each is an object by name,
/// of a table or of null to remove it.
#[utoipa::path(
    patch,
    path = "/api/setup",
    tag = "setup",
    params(("If-Match" = Option<String>, Header, description = "The revision, in quotes")),
    request_body = Object,
    responses(
        (status = 200, description = "It is stored and applied", body = Changed),
        (status = 400, description = "A mistake; `table` and `key` say where", body = Error),
        (status = 404, description = "There is no such section or table", body = Error),
        (status = 409, description = "A table is in the user's file, or a file was edited", body = Error),
        (status = 412, description = "The set-up has changed since that revision", body = Error),
        (status = 413, description = "The body is over 128 KiB", body = Error),
        (status = 429, description = "64 requests are waiting already", body = Error),
        (status = 503, description = "The disk fails, or the gateway is stopping", body = Error),
    ),
)]
pub(crate) async fn change_tables(
    State(api): State<Arc<Api>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Error> {
    api.backend()?;
    let edits = request::edits_of(request::read_object(body).await?)?;
    submit(&api, edits, &headers).await
}

/// List the built-in templates
#[utoipa::path(
    get,
    path = "/api/templates",
    tag = "setup",
    responses((status = 200, description = "As `bus2mqtt templates --json`", body = Vec<Object>)),
)]
pub(crate) async fn templates(State(api): State<Arc<Api>>) -> Result<Json<Value>, Error> {
    Ok(Json(api.backend()?.editor.templates().await?))
}

fn read_path(path: TablePath) -> Result<(Section, String), Error> {
    let Path((section, name)) = path?;
    let section = Section::find(&section).ok_or_else(Error::no_route)?;
    Ok((section, name))
}

async fn submit(api: &Api, edits: Vec<Edit>, headers: &HeaderMap) -> Result<Response, Error> {
    let change = Change { edits, if_match: request::if_match(headers) };
    let changed = api.backend()?.editor.change(change).await?;
    Ok(with_etag(&changed.revision, &changed))
}

fn with_etag(revision: &str, body: &impl Serialize) -> Response {
    ([(ETAG, format!("\"{revision}\""))], Json(body)).into_response()
}
