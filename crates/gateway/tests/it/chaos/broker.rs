//! Checks the events that a subscriber got, and the messages that the broker retains at the end.

use std::collections::BTreeMap;
use std::time::Duration;

use bus2mqtt_sim::{Broker, BrokerMessage};
use serde_json::Value;
use tokio::time::Instant;

use super::checks::{DeviceChecks, Round};
use super::host_faults::BrokerFault;
use super::record::{AVAILABILITY, ONLINE};
use super::site::ID;

/// A broker that drops our messages is named in `/health` within this time.
const NOTICED_WITHIN: Duration = Duration::from_secs(20);

impl DeviceChecks<'_> {
    /// At the end, the broker has each value as the device has it.
    pub(super) fn check_retained(&self, broker: &Broker) {
        let now = Instant::now();
        let config = &self.round.record.config;
        let name = config.device_name(self.device).unwrap();
        let check = |entity: &str, real: Option<&str>| {
            let retained = broker.retained(&format!("{ID}/{name}/{entity}"));
            if retained.as_deref() != real {
                let finding = format!("no recovery: the broker has {retained:?}, not {real:?}");
                self.report(now, entity, &finding);
            }
        };
        for (entity, truth) in &self.history.facts {
            check(&config.entity_name(self.device, entity), truth.at(now));
        }
        check(AVAILABILITY, Some(ONLINE));
    }
}

impl Round<'_> {
    /// Each event that a gateway has shown reaches the broker, and no `seq` is used twice.
    pub(super) fn check_events(&self, messages: &[BrokerMessage]) {
        let seq_of = |event: &Value| event["seq"].as_u64().unwrap();
        let mut delivered = BTreeMap::<u64, Value>::new();
        for message in messages.iter().filter(|message| message.topic.ends_with("/event")) {
            let event: Value = serde_json::from_str(&message.payload).unwrap();
            let earlier = delivered.insert(seq_of(&event), event.clone());
            if earlier.is_some_and(|other| other != event) {
                self.report(message.time, "events", &format!("seq is reused: {event}"));
            }
        }
        self.totals.borrow_mut().events += delivered.len();
        for (at, event) in &self.record.events {
            // While the disk fails, events are shown without being stored, so a restart can lose them.
            let may_be_lost = self.restarts_with_loss().any(|restart| {
                *at <= restart.ended && self.host.disk.any_in(*at - NOTICED_WITHIN..restart.ended)
            });
            match delivered.get(&seq_of(event)) {
                Some(same) if same == event => {}
                Some(other) => {
                    self.report(*at, "events", &format!("seq is reused: {event}, {other}"))
                }
                None if may_be_lost => {}
                None => self.report(*at, "events", &format!("lost event: {event}")),
            }
        }
    }

    /// The gateway notices a broker that drops all its messages. `seemed_ready` has the times at
    /// which it believed that the broker worked.
    pub(super) fn check_denials(&self, seemed_ready: &[Instant]) {
        for (fault, during) in &self.host.broker.past {
            if *fault != (BrokerFault::Denying { only_events: false }) {
                continue;
            }
            let too_late = during.start + NOTICED_WITHIN..during.end;
            let unnoticed = seemed_ready
                .iter()
                .find(|at| too_late.contains(at) && !self.has_just_started(**at));
            if let Some(at) = unnoticed {
                let finding = "unnoticed denial: the gateway believes that the broker works";
                self.report(*at, "broker", finding);
            }
        }
    }

    /// Whether the gateway has not run for long enough to notice a denial.
    fn has_just_started(&self, at: Instant) -> bool {
        let mut restarts = self.log.restarts.iter().map(|restart| &restart.during);
        restarts.any(|during| (during.start..during.end + NOTICED_WITHIN).contains(&at))
    }
}
