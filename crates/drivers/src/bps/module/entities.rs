//! The appliance's entities and actions.

use std::collections::BTreeSet;

use bus2mqtt_model::{Action, Description};

use crate::bps::payload;
use crate::bps::signal::Signals;

/// `unreadable` holds the ids of the signals that the appliance does not give when it is asked.
pub(super) fn description(signals: &Signals, unreadable: &BTreeSet<u16>) -> Description {
    let entities =
        signals.iter().map(|signal| signal.entity().readable(!unreadable.contains(&signal.id())));
    let actions = [
        Action::new("refresh", "Asks the appliance for every signal.").works_offline().button(),
        payload::send_action(),
        Action::new("forget", "Removes the signals that are not configured.")
            .maintenance()
            .works_offline(),
    ];
    let mut description = Description::new(entities.collect(), actions);
    description.model = Some("BP-S appliance".into());
    description
}
