//! Checks each request's token, peer or origin, and adds security headers to each response.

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
use crate::server::Peer;
use crate::settings::Ingress;
use crate::state::Api;

macro_rules! content_security_policy {
    ($frame_ancestors:literal) => {
        concat!(
            "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; ",
            "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors ",
            $frame_ancestors,
            "; require-trusted-types-for 'script'"
        )
    };
}

const NO_FRAMES: [(HeaderName, &str); 2] = [
    (header::CONTENT_SECURITY_POLICY, content_security_policy!("'none'")),
    (header::X_FRAME_OPTIONS, "DENY"),
];

/// Home Assistant shows an add-on's page in a frame, and serves both from one origin.
const SAME_ORIGIN_FRAMES: [(HeaderName, &str); 2] = [
    (header::CONTENT_SECURITY_POLICY, content_security_policy!("'self'")),
    (header::X_FRAME_OPTIONS, "SAMEORIGIN"),
];

const SECURITY_HEADERS: [(HeaderName, &str); 3] = [
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

const FETCH_SITE: &str = "sec-fetch-site";
const FOREIGN_PAGE: &str = "a page of another origin may not use this API";

/// The middleware in front of every route.
pub(crate) async fn check(State(api): State<Arc<Api>>, request: Request, next: Next) -> Response {
    let token = api.settings.token.as_ref();
    let (verdict, frame_headers) = match &api.settings.ingress {
        None => (authorize(&request, token), NO_FRAMES),
        Some(ingress) if comes_through(ingress, &request) => {
            (authorize_signed_in_user(&request), SAME_ORIGIN_FRAMES)
        }
        Some(ingress) => (authorize_beside_ingress(&request, ingress, token), NO_FRAMES),
    };
    let mut response = match verdict {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    for (name, value) in frame_headers.into_iter().chain(SECURITY_HEADERS) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Only the connection's address counts. Any client can send the headers that the proxy adds.
fn comes_through(ingress: &Ingress, request: &Request) -> bool {
    request.extensions().get() == Some(&Peer::new(ingress.peer))
}

/// Home Assistant has checked the user's cookie. But the browser may also send that cookie for
/// another page, such as one on another port of the same machine.
fn authorize_signed_in_user(request: &Request) -> Result<(), Error> {
    let headers = request.headers();
    let is_foreign = if headers.contains_key(FETCH_SITE) {
        // The browser's own word, which holds even behind a proxy that changes the Host.
        is_from_another_site(headers) && !is_public(request.uri().path())
    } else {
        // Browsers leave that header out over plain HTTP, which is usual for Home Assistant.
        let host = headers.get(header::HOST).and_then(|host| host.to_str().ok());
        let host = host.unwrap_or_default();
        has_foreign_origin(headers, "http", host) && has_foreign_origin(headers, "https", host)
    };
    if is_foreign { Err(Error::forbidden(FOREIGN_PAGE)) } else { Ok(()) }
}

/// For every other peer of the add-on, such as another add-on or a client command.
fn authorize_beside_ingress(
    request: &Request,
    ingress: &Ingress,
    token: Option<&Secret>,
) -> Result<(), Error> {
    let headers = request.headers();
    if request.uri().path() == "/health" || require_token(headers, &ingress.client_token).is_ok() {
        return Ok(());
    }
    match token {
        Some(token) => require_token(headers, token),
        None => Err(Error::forbidden(
            "open the dashboard in Home Assistant; any other client needs a `token` under [http] \
             in the add-on's config.toml",
        )),
    }
}

/// Whether the route shows no values and no secrets.
fn is_public(path: &str) -> bool {
    matches!(path, "/health" | "/ready") || dashboard::has_file(path)
}

/// For a gateway that is no add-on.
fn authorize(request: &Request, token: Option<&Secret>) -> Result<(), Error> {
    let headers = request.headers();
    let is_public = is_public(request.uri().path());
    if let Some(token) = token {
        return if is_public { Ok(()) } else { require_token(headers, token) };
    }
    // Without a token we listen on loopback only, but a web page in a browser on this machine can
    // still send requests there.
    let host = require_loopback_host(headers)?;
    if has_foreign_origin(headers, "http", host) || (!is_public && is_from_another_site(headers)) {
        return Err(Error::forbidden(FOREIGN_PAGE));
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
fn has_foreign_origin(headers: &HeaderMap, scheme: &str, host: &str) -> bool {
    let own_origin = format!("{scheme}://{host}");
    let mut origins = headers.get_all(header::ORIGIN).iter();
    origins.any(|origin| !origin.as_bytes().eq_ignore_ascii_case(own_origin.as_bytes()))
}

/// Catches the images and frames of another site. They send no Origin, and could use up the event
/// streams.
fn is_from_another_site(headers: &HeaderMap) -> bool {
    let site = headers.get(FETCH_SITE);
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
