//! Maps each route to its handler.

use std::sync::Arc;

use axum::http::{Method, StatusCode};
use axum::routing::{get, post, put};
use axum::{Router, middleware};

use crate::error::Error;
use crate::state::Api;
use crate::{
    access, commands, dashboard, devices, events, health, metrics, openapi, registers, scan, setup,
};

pub(crate) fn router(api: Api) -> Router {
    let api = Arc::new(api);
    Router::new()
        .route("/health", get(health::health))
        .route("/ready", get(health::ready))
        .route("/metrics", get(metrics::metrics))
        .route("/api/devices", get(devices::list))
        .route("/api/devices/{device}", get(devices::show))
        .route("/api/devices/{device}/entities/{entity}", put(commands::set))
        .route("/api/devices/{device}/actions/{name}", post(commands::call))
        .route("/api/devices/{device}/firmware", put(commands::firmware))
        .route("/api/buses/{bus}/registers", get(registers::registers))
        .route("/api/setup", get(setup::show).patch(setup::change_tables))
        .route("/api/setup/{section}/{name}", put(setup::put_table).delete(setup::delete_table))
        .route("/api/templates", get(setup::templates))
        .route("/api/setup/ports", get(scan::ports))
        .route("/api/setup/scan", post(scan::scan).delete(scan::cancel))
        .route("/api/events", get(events::events))
        .route("/api/openapi.json", get(openapi::openapi))
        .route("/", get(dashboard::file))
        .route("/dashboard/{file}", get(dashboard::file))
        .fallback(async || Error::no_route())
        .method_not_allowed_fallback(async |method: Method| {
            let message =
                format!("this route does not accept {method}; the Allow header lists what it does");
            Error::invalid(message).with_status(StatusCode::METHOD_NOT_ALLOWED)
        })
        .layer(middleware::from_fn_with_state(api.clone(), access::check))
        .with_state(api)
}
