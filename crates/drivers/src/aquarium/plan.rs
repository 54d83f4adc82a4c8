//! Reads the configuration of the line's one controller, and starts its tasks.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_aquarium::ToGateway;
use bus2mqtt_model::{Description, Entity};
use bus2mqtt_settings::ConfigError;

use super::capabilities::Capabilities;
use super::device::Controller;
use super::entities;
use super::settings::Settings;
use crate::context::Context;
use crate::polled::{DeviceKind, PolledDevice, PolledPlan};
use crate::protocol::{Plan, Setup};

pub(super) fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    Ok(Box::new(PolledPlan::new(setup, Settings::take)?))
}

impl DeviceKind for Settings {
    const STORES_STATE: bool = true;

    fn describe(&self) -> Description {
        entities::description(&Capabilities::default())
    }

    fn possible_entities(&self) -> Vec<Entity> {
        entities::entities(&Capabilities::all())
    }

    fn period_of(&self, entity: &Entity, _poll: Duration) -> Option<Duration> {
        entities::report_period(entity)
    }

    fn start(&self, device: PolledDevice, context: &Context) {
        let frames = context.bus.listen(ToGateway::parse);
        let controller = Arc::new(Controller::new(context, device, self.clone()));
        controller.handle.serve(controller.clone());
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
