//! `/api/setup`: reading and changing the buses, devices, controls and interlocks.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use crate::error::Error;
use crate::state::Api;

pub(crate) async fn show(State(api): State<Arc<Api>>) -> Result<Json<Value>, Error> {
    api.backend()?;
    Ok(Json(json!({})))
}
