//! The response to a request that is refused. It has the same fields as a failed command's result.

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::header::WWW_AUTHENTICATE;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::setup::types::{Reason, Refusal};

/// A request that was refused.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Error {
    #[serde(skip)]
    pub(crate) status: StatusCode,
    /// Always false.
    ok: bool,
    /// `invalid`, `unknown`, `unauthorized`, `forbidden` or `busy`. The set-up routes also have
    /// `conflict`, `outdated` and `unavailable`.
    error: &'static str,
    /// The cause and the next step, as a sentence.
    pub(crate) message: String,
    /// The table of the set-up that has the mistake, such as `devices/meter`.
    #[serde(skip_serializing_if = "Option::is_none")]
    table: Option<String>,
    /// The key that has the mistake.
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
}

impl Error {
    fn new(status: StatusCode, error: &'static str, message: impl Into<String>) -> Self {
        Self { status, ok: false, error, message: message.into(), table: None, key: None }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid", message)
    }

    fn unknown(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "unknown", message)
    }

    /// There is nothing of this name. `kind` is what was looked for, such as "device".
    pub(crate) fn no_such(kind: &str, name: &str) -> Self {
        // The name comes from the client, and can be of any length.
        let name: String = name.chars().take(40).collect();
        Self::unknown(format!("there is no {kind} {name:?}"))
    }

    pub(crate) fn no_route() -> Self {
        Self::unknown("there is no such route; /api/openapi.json lists them")
    }

    pub(crate) fn unauthorized(message: &str) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "unauthorized", message)
    }

    pub(crate) fn forbidden(message: &str) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    pub(crate) fn busy(message: impl Into<String>) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "busy", message)
    }

    pub(crate) fn with_key(self, key: &str) -> Self {
        Self { key: Some(key.to_owned()), ..self }
    }

    pub(crate) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(&self)).into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

impl From<PathRejection> for Error {
    fn from(rejection: PathRejection) -> Self {
        Self::invalid(rejection.body_text())
    }
}

impl From<QueryRejection> for Error {
    fn from(rejection: QueryRejection) -> Self {
        Self::invalid(rejection.body_text())
    }
}

impl From<Refusal> for Error {
    fn from(Refusal { reason, message, table, key }: Refusal) -> Self {
        let error = match reason {
            Reason::Invalid => Self::invalid(message),
            Reason::Unknown => Self::unknown(message),
            Reason::Conflict => Self::new(StatusCode::CONFLICT, "conflict", message),
            Reason::Outdated => Self::new(StatusCode::PRECONDITION_FAILED, "outdated", message),
            Reason::Busy => Self::busy(message),
            Reason::Unavailable => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", message)
            }
        };
        Self { table, key, ..error }
    }
}
