//! Checks each request's token or origin, and adds security headers to each response.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bus2mqtt_model::Secret;
use subtle::ConstantTimeEq;

use crate::dashboard;
use crate::error::Error;
use crate::state::Api;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

const SECURITY_HEADERS: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
    (header::X_FRAME_OPTIONS, "DENY"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

/// The middleware in front of every route.
pub(crate) async fn check(State(api): State<Arc<Api>>, request: Request, next: Next) -> Response {
    let mut response = match authorize(&request, api.settings.token.as_ref()) {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn authorize(request: &Request, token: Option<&Secret>) -> Result<(), Error> {
    let headers = request.headers();
    let path = request.uri().path();
    // These show no values and no secrets, so they need no token.
    let is_public = matches!(path, "/health" | "/ready") || dashboard::has_file(path);
    if let Some(token) = token {
        return if is_public { Ok(()) } else { require_token(headers, token) };
    }
    // Without a token we listen on loopback only, but a web page in a browser on this machine can
    // still send requests there.
    let host = require_loopback_host(headers)?;
    if has_foreign_origin(headers, host) || (!is_public && is_from_another_site(headers)) {
        return Err(Error::forbidden("a page of another origin may not use this API"));
    }
    Ok(())
}

fn require_token(headers: &HeaderMap, token: &Secret) -> Result<(), Error> {
    let Some(given) = bearer_token(headers) else {
        return Err(Error::unauthorized("send the token as \"Authorization: Bearer <token>\""));
    };
    if !equals_in_constant_time(given, token.expose().as_bytes()) {
        return Err(Error::unauthorized(
            "the token is wrong; use the one under [http] in the configuration",
        ));
    }
    Ok(())
}

fn bearer_token(headers: &HeaderMap) -> Option<&[u8]> {
    const SCHEME: &[u8] = b"Bearer ";
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let (scheme, token) = value.split_at_checked(SCHEME.len())?;
    scheme.eq_ignore_ascii_case(SCHEME).then_some(token.trim_ascii())
}

/// Takes the same time however much of `given` is right, and whether or not its length is.
fn equals_in_constant_time(given: &[u8], token: &[u8]) -> bool {
    let mut is_equal = given.len().ct_eq(&token.len());
    let padded = given.iter().chain(std::iter::repeat(&0));
    for (token_byte, given_byte) in token.iter().zip(padded) {
        is_equal &= token_byte.ct_eq(given_byte);
    }
    is_equal.into()
}

/// Returns the Host header. This stops DNS rebinding, in which a web page points a name of its own
/// at 127.0.0.1.
fn require_loopback_host(headers: &HeaderMap) -> Result<&str, Error> {
    let hosts: Vec<&HeaderValue> = headers.get_all(header::HOST).iter().collect();
    if let [host] = hosts[..]
        && let Ok(host) = host.to_str()
        && is_loopback(host)
    {
        return Ok(host);
    }
    Err(Error::forbidden(
        "the Host is not loopback; use 127.0.0.1 or localhost, or set a token under [http]",
    ))
}

/// Whether a page other than our own dashboard has sent the request.
fn has_foreign_origin(headers: &HeaderMap, host: &str) -> bool {
    let own_origin = format!("http://{host}");
    let mut origins = headers.get_all(header::ORIGIN).iter();
    origins.any(|origin| !origin.as_bytes().eq_ignore_ascii_case(own_origin.as_bytes()))
}

/// Catches the images and frames of another site. They send no Origin, and could use up the event
/// streams.
fn is_from_another_site(headers: &HeaderMap) -> bool {
    let site = headers.get("sec-fetch-site");
    site.is_some_and(|site| matches!(site.as_bytes(), b"cross-site" | b"same-site"))
}

/// `host` is a name or an IP address, with or without a port.
fn is_loopback(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    let address = match name.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
        Some(without_brackets) => without_brackets.parse().map(IpAddr::V6),
        None => name.parse().map(IpAddr::V4),
    };
    name.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.to_canonical().is_loopback())
}
