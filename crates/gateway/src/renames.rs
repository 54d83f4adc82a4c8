//! Lets a bus or a device keep its stored state when it is renamed.
//!
//! A driver's document is named after its bus or device. Without it, a renamed aquarium would not
//! know its own outputs, and a timer on one of them could not switch it off.

use std::collections::BTreeMap;
use std::sync::Arc;

use bus2mqtt_drivers::BusPlan;
use bus2mqtt_model::{Storage, Stored};

use crate::locations::port_text;

/// The name of the stored [`Ports`].
const DOCUMENT: &str = "ports";

/// For each driver's document, the port that its bus was last configured with.
type Ports = BTreeMap<String, String>;

/// Copies the document of each old name to the new name that has taken its place on the same port.
pub(crate) fn carry_state_over(plans: &[BusPlan], storage: &Arc<dyn Storage>) {
    let stored = Stored::<Ports>::new(storage.clone(), DOCUMENT);
    let old_ports = stored.load().unwrap_or_default();
    let mut new_ports = Ports::new();
    for plan in plans {
        for document in plan.places().documents() {
            new_ports.insert(document, port_text(plan.port()));
        }
    }
    if new_ports == old_ports {
        return;
    }
    for (new_name, port) in &new_ports {
        if old_ports.contains_key(new_name) {
            continue;
        }
        let predecessor = old_ports.iter().find(|(old_name, old_port)| {
            let is_gone = !new_ports.contains_key(*old_name);
            is_gone && *old_port == port && protocol(old_name) == protocol(new_name)
        });
        if let Some((old_name, _)) = predecessor
            && let Some(json) = storage.load(old_name)
        {
            tracing::info!("the state of {old_name} is carried over to {new_name}");
            // The save goes on without being awaited.
            drop(storage.save(new_name, json));
        }
    }
    stored.save_in_background(&new_ports);
}

/// A driver's document is named `<protocol>.<bus or device>`.
fn protocol(document: &str) -> Option<&str> {
    document.split_once('.').map(|(protocol, _)| protocol)
}
