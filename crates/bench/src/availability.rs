//! Follows which devices of the first line the gateway shows as online.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use parking_lot::Mutex;

use crate::broker::{Broker, Client};

#[derive(Clone, Copy)]
struct Status {
    is_online: bool,
    since: Instant,
}

pub(crate) struct Availability {
    /// By slave address.
    statuses: Arc<Mutex<HashMap<u8, Status>>>,
    _client: Client,
}

impl Availability {
    pub(crate) fn follow(broker: &Broker) -> Result<Self> {
        let statuses = Arc::<Mutex<HashMap<u8, Status>>>::default();
        let shared_statuses = statuses.clone();
        let client = broker.client("gw/+/availability", move |message, arrived_at| {
            let Some(unit) = unit_of(&message.topic) else { return };
            let new = Status { is_online: message.payload == "online", since: arrived_at };
            let mut statuses = shared_statuses.lock();
            if statuses.get(&unit).is_none_or(|old| old.is_online != new.is_online) {
                statuses.insert(unit, new);
            }
        })?;
        Ok(Self { statuses, _client: client })
    }

    /// Since when all of these slaves have been online. `None` if one is not.
    pub(crate) fn online_since(&self, units: impl IntoIterator<Item = u8>) -> Option<Instant> {
        self.since(units, true)
    }

    /// Since when all of these slaves have been offline. `None` if one is not.
    pub(crate) fn offline_since(&self, units: impl IntoIterator<Item = u8>) -> Option<Instant> {
        self.since(units, false)
    }

    fn since(&self, units: impl IntoIterator<Item = u8>, is_online: bool) -> Option<Instant> {
        let statuses = self.statuses.lock();
        let mut latest = None;
        for unit in units {
            let status = statuses.get(&unit).filter(|status| status.is_online == is_online)?;
            latest = latest.max(Some(status.since));
        }
        latest
    }
}

fn unit_of(topic: &str) -> Option<u8> {
    topic.strip_prefix("gw/d0-")?.strip_suffix("/availability")?.parse().ok()
}
