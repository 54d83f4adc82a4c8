//! `/api/openapi.json`: the API's description, generated from the handlers and their types.

use axum::Json;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use crate::error::Error;
use crate::schemas::{CommandResult, json_response};
use crate::{commands, devices, events, health, metrics, registers, scan, setup};

#[derive(OpenApi)]
#[openapi(
    info(title = "bus2mqtt", description = "The devices, commands and health of a gateway."),
    paths(
        health::health,
        health::ready,
        metrics::metrics,
        devices::list,
        devices::show,
        commands::set,
        commands::call,
        commands::firmware,
        registers::registers,
        scan::ports,
        scan::scan,
        scan::cancel,
        events::events,
        setup::show,
        setup::change_tables,
        setup::put_table,
        setup::delete_table,
        setup::templates,
        openapi,
    ),
    components(schemas(CommandResult, Error)),
    security(("token" = []), ()),
)]
struct Description;

/// Describe this API
#[utoipa::path(
    get,
    path = "/api/openapi.json",
    tag = "status",
    responses((status = 200, description = "OpenAPI 3.1", body = Object)),
)]
pub(crate) async fn openapi() -> Json<utoipa::openapi::OpenApi> {
    let mut description = Description::openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("token", bearer);
    // The access check comes before every handler, so every route can give these responses.
    let refusals = [
        ("401", "The token is missing or wrong"),
        ("403", "A foreign Host or Origin, or set-up is off"),
    ];
    for path in description.paths.paths.values_mut() {
        let operations =
            [&mut path.get, &mut path.put, &mut path.post, &mut path.patch, &mut path.delete];
        for operation in operations.into_iter().flatten() {
            let responses = &mut operation.responses.responses;
            for (status, meaning) in refusals {
                responses
                    .entry(status.to_owned())
                    .or_insert_with(|| json_response(meaning, "Error"));
            }
        }
    }
    Json(description)
}
