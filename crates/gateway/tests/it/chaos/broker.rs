//! Holds what a subscriber got, and what lies on the broker at the end, against the gateway's record.

use std::collections::BTreeMap;
use std::time::Duration;

use bus2mqtt_sim::{Broker, BrokerMessage};
use serde_json::Value;
use tokio::time::Instant;

use super::case::{Case, Round};
use super::host_weather::BrokerFault;
use super::record::{AVAILABILITY, ONLINE};
use super::setup::ID;

/// A broker that drops our messages is named in `/health` within this time.
const NOTICED_WITHIN: Duration = Duration::from_secs(20);

impl Case<'_> {
    /// At the end, the broker has each value as the device has it.
    pub(super) fn check_retained(&self, broker: &Broker) {
        let (now, setup) = (Instant::now(), &self.round.record.setup);
        let name = setup.device_name(self.device).unwrap();
        let facts = self
            .history
            .facts
            .iter()
            .map(|(entity, truth)| (setup.entity_name(self.device, entity), truth.at(now)));
        for (entity, real) in facts.chain([(AVAILABILITY.to_owned(), Some(ONLINE))]) {
            let retained = broker.retained(&format!("{ID}/{name}/{entity}"));
            if retained.as_deref() != real {
                self.find(
                    now,
                    &entity,
                    &format!("no recovery: the broker has {retained:?}, not {real:?}"),
                );
            }
        }
    }
}

impl Round<'_> {
    /// Each event that a gateway has shown reaches the broker, and no number stands for two.
    pub(super) fn check_events(&self, messages: &[BrokerMessage]) {
        let seq_of = |event: &Value| event["seq"].as_u64().unwrap();
        let mut delivered = BTreeMap::<u64, Value>::new();
        for message in messages.iter().filter(|message| message.topic.ends_with("/event")) {
            let event: Value = serde_json::from_str(&message.payload).unwrap();
            if delivered.insert(seq_of(&event), event.clone()).is_some_and(|other| other != event) {
                self.find(message.time, "events", &format!("seq is reused: {event}"));
            }
        }
        self.tally.borrow_mut().events += delivered.len();
        for (at, event) in &self.record.events {
            // A disk that fails does not hold events back, so a restart can lose them.
            let may_be_lost = self.restarts_with_loss().any(|restart| {
                *at <= restart.ended && self.host.disk.any_in(*at - NOTICED_WITHIN..restart.ended)
            });
            match delivered.get(&seq_of(event)) {
                Some(same) if same == event => {}
                Some(other) => {
                    self.find(*at, "events", &format!("seq is reused: {event}, {other}"))
                }
                None if may_be_lost => {}
                None => self.find(*at, "events", &format!("lost event: {event}")),
            }
        }
    }

    /// A broker that has dropped all our messages for a while is not taken for one that works.
    pub(super) fn check_denials(&self, seemed_ready: &[Instant]) {
        for (fault, during) in &self.host.broker.past {
            let too_late = during.start + NOTICED_WITHIN..during.end;
            let is_just_started = |at: &Instant| {
                self.log
                    .restarts
                    .iter()
                    .any(|it| (it.during.start..it.during.end + NOTICED_WITHIN).contains(at))
            };
            let mut times =
                seemed_ready.iter().filter(|at| too_late.contains(at) && !is_just_started(at));
            if let (BrokerFault::Denying { only_events: false }, Some(at)) = (fault, times.next()) {
                self.find(
                    *at,
                    "broker",
                    "unnoticed denial: the gateway takes the broker for working",
                );
            }
        }
    }
}
