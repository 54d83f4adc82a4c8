//! What a client of `/api/events` asks for in its query.

use bus2mqtt_model::{Hub, Name, parse_bool};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::error::Error;

const TOPICS: [&str; 7] =
    ["changes", "results", "events", "progress", "status", "traffic", "setup"];

/// The query as it was sent.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct EventsQuery {
    /// Which of `changes`, `results`, `events`, `progress`, `status`, `traffic` and `setup` to send,
    /// separated by commas. The default is all but `traffic`.
    only: Option<String>,
    /// Whether to send decoded traffic as well.
    #[param(value_type = Option<bool>)]
    traffic: Option<String>,
    /// Send only the traffic of this bus.
    bus: Option<String>,
    /// Whether to start with a `device` event for every device, and then `synced`.
    #[param(value_type = Option<bool>)]
    snapshot: Option<String>,
}

/// The query after it was checked.
pub(super) struct Subscription<'a> {
    topics: Vec<&'a str>,
    /// If set, the traffic of other buses is left out.
    pub(super) bus: Option<Name>,
    pub(super) wants_snapshot: bool,
}

impl<'a> Subscription<'a> {
    pub(super) fn from_query(query: &'a EventsQuery, hub: &Hub) -> Result<Self, Error> {
        let mut topics: Vec<_> = match &query.only {
            Some(only) => only.split(',').collect(),
            None => TOPICS.into_iter().filter(|topic| *topic != "traffic").collect(),
        };
        if !topics.iter().all(|topic| TOPICS.contains(topic)) {
            return Err(Error::invalid(format!("\"only\" takes {}", TOPICS.join(", "))));
        }
        if parse_flag("traffic", query.traffic.as_deref())? {
            topics.push("traffic");
        }
        let bus = query.bus.as_deref();
        if let Some(name) = bus
            && !hub.buses().iter().any(|known| known.name() == name)
        {
            return Err(Error::no_such("bus", name));
        }
        let wants_snapshot = parse_flag("snapshot", query.snapshot.as_deref())?;
        Ok(Self { topics, bus: bus.map(Name::from), wants_snapshot })
    }

    pub(super) fn wants(&self, topic: &str) -> bool {
        self.topics.contains(&topic)
    }
}

/// A flag without a value, as in `?traffic`, is true.
fn parse_flag(name: &str, value: Option<&str>) -> Result<bool, Error> {
    match value {
        None => Ok(false),
        Some("") => Ok(true),
        Some(text) => parse_bool(text)
            .ok_or_else(|| Error::invalid(format!("\"{name}\" must be true or false"))),
    }
}
