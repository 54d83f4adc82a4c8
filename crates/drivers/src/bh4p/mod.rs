//! The `bh4p` driver.

mod alarms;
mod channels;
mod describe;
mod detector;
mod exchange;
mod poll;
mod records;
mod scan;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_codec_bh4p::{Explainer, MAX_FRAME_LEN};
use bus2mqtt_model::{Entity, Name};
use bus2mqtt_settings::ConfigError;

use crate::context::Context;
use crate::place::{ONLY_DEVICE, Place, fixed_point, fixed_switch};
use crate::protocol::{Keys, Outline, Plan, Protocol, Setup, Sharing, line_share};
use alarms::Alarms;
use detector::Detector;

/// Twice what the BH-4P has.
const MAX_CHANNELS: u8 = 8;
const USUAL_CHANNELS: f64 = 4.0;
const LIVE_REQUEST_LEN: usize = 11;

pub(crate) static PROTOCOL: Protocol = Protocol {
    name: "bh4p",
    summary: "a Bosean BH-4P gas detector",
    baud: Some(115_200),
    min_gap: Duration::from_millis(50),
    full_duplex: false,
    sharing: Sharing::Alone,
    framing: "bh4p",
    default_address: None,
    implies_device: true,
    plan,
    schema: |_| Keys::default(),
    explainer: || Box::new(Explainer),
    probe: &scan::PROBE,
};

static EVERY_ENTITY: LazyLock<Vec<Entity>> = LazyLock::new(describe::every_entity);

struct DetectorPlan {
    name: Name,
    poll: Duration,
}

fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let [device] = &*setup.devices else {
        return Err(setup.bus_table.error("protocol", "bh4p has one device to a line"));
    };
    if device.address.is_some() {
        return Err(device.table.error("address", "a bh4p detector has none; remove it"));
    }
    Ok(Box::new(DetectorPlan { name: device.name.clone(), poll: device.poll }))
}

impl Plan for DetectorPlan {
    fn outline(&self, device: &str) -> Option<Outline> {
        (self.name == device).then(|| Outline::closed(EVERY_ENTITY.clone()))
    }

    fn device_place(&self, device: &str) -> Option<String> {
        (self.name == device).then(|| ONLY_DEVICE.to_owned())
    }

    fn point_of(&self, _device: &str, entity: &str) -> Option<String> {
        fixed_point(&EVERY_ENTITY, entity)
    }

    fn switch_at(&self, place: &Place) -> Option<(Name, Name)> {
        let switch = fixed_switch(&EVERY_ENTITY, &place.point)?;
        (place.device == ONLY_DEVICE).then(|| (self.name.clone(), switch))
    }

    fn document_owner(&self) -> Option<&Name> {
        Some(&self.name)
    }

    fn demand(&self, line: &LineSettings) -> f64 {
        // The detector answers at once, so an exchange has only one of the long gaps.
        let exchange = line_share(line, LIVE_REQUEST_LEN, MAX_FRAME_LEN, self.poll);
        (exchange - line.gap().div_duration_f64(self.poll)) * USUAL_CHANNELS
    }

    fn start(self: Arc<Self>, context: &Context) {
        let Some(device) = context.add_device(&self.name) else { return };
        let alarms = Arc::new(Alarms::new(context, &device));
        context.spawn(alarms.clone().keep_stored());
        let link = context.bus.link(PROTOCOL.framing, 0);
        let detector = Arc::new(Detector::new(device, link, alarms));
        detector.device.serve(detector.clone());
        context.on_stop(detector.clone().disconnect());
        context.spawn(detector.poll_for_ever(self.poll, context.expiry.clone()));
    }
}
