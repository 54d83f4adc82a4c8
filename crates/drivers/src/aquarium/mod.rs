//! The Yuying aquarium controller. The gateway stands in for its WiFi module, so it answers the
//! controller, remembers its state through a power cut, and runs its timers.

mod alarm;
mod answers;
mod clock;
mod commands;
mod control;
mod controller;
mod exchange;
mod layout;
mod memory;
mod presence;
mod readings;
mod restore;
mod scan;
mod schedule;
mod settings;
mod unread;
mod window;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bus2mqtt_codec_aquarium::{Explainer, ToGateway};
use bus2mqtt_model::{Entity, Name};
use bus2mqtt_settings::ConfigError;
use schemars::JsonSchema;

use crate::context::Context;
use crate::place::{ONLY_DEVICE, Place, fixed_point, fixed_switch};
use crate::protocol::{Keys, Plan, Setup, Sharing};
use crate::{Outline, Protocol};
use controller::Controller;
use layout::Layout;
use settings::{AquariumKeys, Settings};

pub(crate) static PROTOCOL: Protocol = Protocol {
    name: "aquarium",
    summary: "Yuying aquarium controller",
    baud: Some(9600),
    // The document wants more than 50 ms, and an adapter may hold a frame back a little.
    min_gap: Duration::from_millis(55),
    full_duplex: true,
    sharing: Sharing::Alone,
    framing: "aquarium",
    default_address: None,
    implies_device: true,
    plan,
    schema: |generator| Keys {
        inherited: Some(AquariumKeys::json_schema(generator)),
        ..Keys::default()
    },
    explainer: || Box::new(Explainer),
    probe: &scan::PROBE,
};

/// Every entity that a controller may turn out to have.
static EVERY_ENTITY: LazyLock<Vec<Entity>> = LazyLock::new(|| Layout::fullest().entities());

/// The one controller of the line.
struct AquariumPlan {
    name: Name,
    settings: Settings,
}

fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let [device] = setup.devices else {
        return Err(setup.bus_table.error("protocol", "aquarium has one device to a line"));
    };
    let settings = Settings::read(device, setup.bus_table)?;
    Ok(Box::new(AquariumPlan { name: device.name.clone(), settings }))
}

impl Plan for AquariumPlan {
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

    fn start(self: Arc<Self>, context: &Context) {
        let Some(device) = context.add_device(&self.name) else { return };
        let frames = context.bus.listen(ToGateway::parse);
        let controller = Arc::new(Controller::new(context, device.clone(), self.settings.clone()));
        device.serve(controller.clone());
        context.spawn(async move {
            tokio::join!(
                controller.answer(frames),
                controller.watch_presence(),
                controller.tell_connection(),
                controller.tell_timers(),
                controller.freshen_readings(),
                controller.follow_expired_readings(),
                controller.run_timers(),
                controller.confirm_alarm_events(),
                controller.rule_out_unread_state(),
            );
        });
    }
}
