//! `/api/events`: the hub's changes as server-sent events.

mod feed;
mod messages;
mod subscription;

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header::{CONTENT_TYPE, HeaderName};
use axum::response::{IntoResponse, Response};
use futures_util::stream;

use self::feed::Feed;
use self::subscription::{EventsQuery, Subscription};
use crate::error::Error;
use crate::state::{Api, MAX_EVENT_STREAMS};

/// Follow the gateway
///
/// Server-sent events, each with one line of JSON: `device`, `removed`, `availability`, `value`,
/// `run`, `result`, `event`, `progress`, `status`, `traffic`, `setup`, `scan`, `synced` and `lost`.
#[utoipa::path(
    get,
    path = "/api/events",
    tag = "devices",
    params(EventsQuery),
    responses(
        (status = 200, description = "The stream", body = String, content_type = "text/event-stream"),
        (status = 400, description = "A parameter is wrong", body = Error),
        (status = 404, description = "There is no such bus", body = Error),
        (status = 429, description = "16 streams are open already", body = Error),
    ),
)]
pub(crate) async fn events(
    State(api): State<Arc<Api>>,
    query: Result<Query<EventsQuery>, QueryRejection>,
) -> Result<Response, Error> {
    let Query(query) = query?;
    let subscription = Subscription::from_query(&query, &api.hub)?;
    let Ok(permit) = api.stream_permits.clone().try_acquire_owned() else {
        let message = format!("{MAX_EVENT_STREAMS} event streams are open already; close one");
        return Err(Error::busy(message));
    };
    let feed = Feed::new(api, subscription, permit);
    let chunks = stream::unfold(feed, |mut feed| async move {
        let chunk = feed.next_chunk().await?;
        Some((Ok::<_, Infallible>(chunk), feed))
    });
    // Without this header, nginx as a proxy holds events back until its buffer is full.
    let unbuffered = (HeaderName::from_static("x-accel-buffering"), "no");
    let headers = [(CONTENT_TYPE, "text/event-stream"), unbuffered];
    Ok((headers, Body::from_stream(chunks)).into_response())
}
