//! Lets a bus or a device keep its stored state when it is renamed.
//!
//! A driver's document is named after its bus or device. Without it, a renamed aquarium would not
//! know its own outputs, and a timer on one of them could not switch it off.

use std::collections::BTreeMap;
use std::sync::Arc;

use bus2mqtt_drivers::BusPlan;
use bus2mqtt_model::{Storage, Stored};

use crate::locations::port_text;

/// Holds the port of each driver's document, as it was last configured.
const DOCUMENT: &str = "ports";

/// Copies the document of each old name to the new name that has taken its place on the same port.
pub(crate) fn carry_state_over(plans: &[BusPlan], storage: &Arc<dyn Storage>) {
    let stored = Stored::<BTreeMap<String, String>>::new(storage.clone(), DOCUMENT);
    let before = stored.load().unwrap_or_default();
    let mut now = BTreeMap::new();
    for plan in plans {
        for document in plan.places().documents() {
            now.insert(document, port_text(plan.port()));
        }
    }
    if now == before {
        return;
    }
    for (new, port) in now.iter().filter(|(document, _)| !before.contains_key(*document)) {
        let mut gone = before.iter().filter(|(document, _)| !now.contains_key(*document));
        let renamed =
            gone.find(|(old, old_port)| *old_port == port && protocol(old) == protocol(new));
        if let Some((old, _)) = renamed
            && let Some(json) = storage.load(old)
        {
            tracing::info!("the state of {old} is carried over to {new}");
            drop(storage.save(new, json));
        }
    }
    stored.save_in_background(&now);
}

/// A driver's document is named `<protocol>.<bus or device>`.
fn protocol(document: &str) -> Option<&str> {
    document.split_once('.').map(|(protocol, _)| protocol)
}
