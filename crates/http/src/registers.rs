//! `/api/buses/{bus}/registers`: what another master reads on a bus that only listens.

use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use bus2mqtt_model::{LoggedRead, Name};
use serde::Serialize;
use utoipa::ToSchema;

use crate::error::Error;
use crate::state::Api;
use crate::view::seconds;

/// The registers that pass by on a bus.
#[derive(Serialize, ToSchema)]
pub(crate) struct Registers {
    /// Up to 256 different reads, by unit, table and address.
    reads: Vec<Read>,
    /// Requests that are left out because the list was full.
    unlisted_requests: u64,
}

/// One read that the master repeats.
#[derive(Serialize, ToSchema)]
struct Read {
    /// The device's address on the line.
    unit: u8,
    /// `holding`, `input`, `coil` or `discrete`.
    table: &'static str,
    /// The first register or bit, as on the wire.
    address: u16,
    count: u16,
    requests: u64,
    /// How many of the requests gave words.
    replies: u64,
    /// The recent time between its requests; null after only one.
    period_seconds: Option<f64>,
    /// The last words that it gave, up to 128. A bit is 0 or 1.
    words: Vec<u16>,
    /// How old the words are; null if it has given none.
    age_seconds: Option<f64>,
    /// Why it gave none the last time: `no reply`, `late reply`, `reply in doubt`, `noise`, or the
    /// name of an exception.
    failure: Option<&'static str>,
    /// The configured device with this unit.
    device: Option<String>,
    /// The entities of that device that it feeds, up to 128.
    entities: Vec<String>,
}

/// List the registers that pass by on a bus with `listen_only`
#[utoipa::path(
    get,
    path = "/api/buses/{bus}/registers",
    tag = "devices",
    params(("bus" = String, Path)),
    responses(
        (status = 200, description = "The other master's reads", body = Registers),
        (status = 404, description = "No bus of this name has `listen_only`", body = Error),
    ),
)]
pub(crate) async fn registers(
    State(api): State<Arc<Api>>,
    bus: Result<Path<String>, PathRejection>,
) -> Result<Json<Registers>, Error> {
    let Path(bus) = bus?;
    let log = api.hub.read_log(&bus).ok_or_else(|| Error::no_such("listen_only bus", &bus))?;
    let reads = log.reads().into_iter().map(Read::of).collect();
    Ok(Json(Registers { reads, unlisted_requests: log.unlisted_requests() }))
}

impl Read {
    fn of(read: LoggedRead) -> Self {
        Self {
            unit: read.range.unit,
            table: read.range.table,
            address: read.range.address,
            count: read.range.count,
            requests: read.requests,
            replies: read.replies,
            period_seconds: read.period.map(seconds),
            words: read.words,
            age_seconds: read.words_at.map(|at| seconds(at.elapsed())),
            failure: read.failure,
            device: read.device.as_ref().map(Name::to_string),
            entities: read.entities.iter().map(Name::to_string).collect(),
        }
    }
}
