//! Reads request bodies up to a size limit, and streams long response bodies.

use std::convert::Infallible;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use futures_util::{StreamExt, stream};
use serde::Serialize;
use tokio::time::timeout;

use crate::error::Error;
use crate::server::READ_TIMEOUT;

/// About how much of a long response is made at a time. The gateway has only one thread, and the
/// buses get to run between two chunks.
const CHUNK_BYTES: usize = 16 * 1024;

/// Returns the Content-Length, or 0 if there is none. Fails if it is over `limit`.
pub(crate) fn check_length(body: &Body, limit: usize) -> Result<usize, Error> {
    match usize::try_from(body.size_hint().lower()) {
        Ok(length) if length <= limit => Ok(length),
        _ => Err(too_large(limit)),
    }
}

/// Reads a whole body of up to `limit` bytes.
pub(crate) async fn read(body: Body, limit: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::with_capacity(check_length(&body, limit)?);
    let mut parts = body.into_data_stream();
    loop {
        let part = match timeout(READ_TIMEOUT, parts.next()).await {
            Ok(Some(Ok(part))) => part,
            Ok(Some(Err(_))) => return Err(Error::invalid("the body broke off; send it again")),
            Ok(None) => return Ok(bytes),
            Err(_) => return Err(stalled()),
        };
        if bytes.len() + part.len() > limit {
            return Err(too_large(limit));
        }
        bytes.extend_from_slice(&part);
    }
}

fn stalled() -> Error {
    Error::invalid(format!("the body stalled for {} s; send it again", READ_TIMEOUT.as_secs()))
        .with_status(StatusCode::REQUEST_TIMEOUT)
}

fn too_large(limit: usize) -> Error {
    let kib = limit / 1024;
    let size = if kib < 1024 { format!("{kib} KiB") } else { format!("{} MiB", kib / 1024) };
    Error::invalid(format!("the body is over the limit of {size}"))
        .with_status(StatusCode::PAYLOAD_TOO_LARGE)
}

/// A body whose pieces are made only as fast as the client reads them.
pub(crate) fn chunked(pieces: impl Iterator<Item = String> + Send + 'static) -> Body {
    Body::from_stream(stream::unfold(pieces.fuse(), |mut pieces| async move {
        let first = pieces.next()?;
        let chunk = fill_chunk(first, || pieces.next());
        tokio::task::yield_now().await;
        Some((Ok::<_, Infallible>(chunk), pieces))
    }))
}

/// Appends pieces to `chunk` until it is full or `next_piece` has no more.
pub(crate) fn fill_chunk(
    mut chunk: String,
    mut next_piece: impl FnMut() -> Option<String>,
) -> String {
    while chunk.len() < CHUNK_BYTES {
        let Some(piece) = next_piece() else { break };
        chunk.push_str(&piece);
    }
    chunk
}

/// JSON on one line. Only a map whose keys are not text could fail, and the API has none.
pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_else(|_| "null".to_owned())
}
