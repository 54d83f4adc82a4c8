//! Reads the configuration of the line's one controller, and starts its tasks.

use std::sync::{Arc, LazyLock};

use bus2mqtt_codec_aquarium::ToGateway;
use bus2mqtt_model::{Entity, Name};
use bus2mqtt_settings::ConfigError;

use super::capabilities::Capabilities;
use super::device::Controller;
use super::entities;
use super::settings::Settings;
use crate::Outline;
use crate::context::Context;
use crate::place::{ONLY_DEVICE, Place, fixed_point, fixed_switch};
use crate::protocol::{Plan, Setup};

/// Every entity that a controller may turn out to have.
static EVERY_ENTITY: LazyLock<Vec<Entity>> =
    LazyLock::new(|| entities::entities(&Capabilities::all()));

struct AquariumPlan {
    name: Name,
    settings: Settings,
}

pub(super) fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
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
                controller.answer_requests(frames),
                controller.track_availability(),
                controller.send_connection_state(),
                controller.send_edited_timers(),
                controller.poll_overdue_readings(),
                controller.update_alarm_on_expiry(),
                controller.run_timers(),
                controller.confirm_alarm_events(),
                controller.retry_unreadable_store(),
            );
        });
    }
}
