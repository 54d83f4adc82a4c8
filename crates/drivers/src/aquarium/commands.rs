//! Commands. The controller cannot be asked for its outputs, so its OK is the confirmation.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Heard, Lane};
use bus2mqtt_codec_aquarium::{Feature, Switching, ToController};
use bus2mqtt_model::{Arguments, ErrorCode, Failure, Handler, Job, Json, Origin, Value};
use tokio::time::Instant;

use super::control::Control;
use super::controller::{Controller, Saving, State};
use super::exchange::Order;
use super::window::Window;

/// A result says that the value is stored too, unless the disk hangs.
const DISK_TIMEOUT: Duration = Duration::from_secs(1);

impl Handler for Controller {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let layout = self.state.lock().layout.clone();
        let (result, saving) = if let Some(timer) = layout.timers().find(|it| it.key() == entity) {
            let window: Window = value.to_string().parse().map_err(Failure::invalid)?;
            self.change(|state| {
                self.set_timer(state, timer, window);
                state.run.untold_timers.insert(timer.switch);
                Ok(())
            })
        } else {
            let control = layout.controls().find(|control| control.key() == entity);
            let control = control.ok_or_else(|| Failure::unknown(entity))?;
            let raw =
                control.raw(value).ok_or_else(|| Failure::invalid("the value does not fit"))?;
            match request(control, raw, layout.timer_switches()) {
                Some(request) => self.write(control, raw, request, job).await,
                None => self.change(|state| {
                    state.memory.confirm(control, raw);
                    Ok(())
                }),
            }
        };
        self.publish(saving, Instant::now() + DISK_TIMEOUT).await;
        self.news.send_replace(());
        result
    }

    async fn call(&self, action: &str, _: &Arguments, job: &Job) -> Result<Json, Failure> {
        if action != "refresh" {
            return Err(Failure::unknown(action));
        }
        match self.read_status(Lane::Command(job.ticket())).await {
            Err(BusError::Timeout(Heard::Silence | Heard::Echo)) if self.device.is_online() => {
                let message = "no reply; this request is optional, and not every controller has it";
                Err(Failure::new(ErrorCode::Timeout, message))
            }
            other => other?,
        }
    }
}

impl Controller {
    async fn write(
        &self,
        control: Control,
        raw: u16,
        request: ToController,
        job: &Job,
    ) -> (Result<(), Failure>, Saving) {
        // A user's command overrules an edge that is still owed; a time limit or an interlock does not.
        let standing = self.standing(&self.state.lock(), control).filter(|it| match job.origin() {
            Origin::Schedule => u16::from(it.edge.on) == raw,
            origin => !origin.is_safety(),
        });
        let send = || self.link.ask_in(Lane::Command(job.ticket()), Order::new(request.clone()));
        let restores = || self.state.lock().run.restores;
        let before = restores();
        let mut reply = send().await;
        if reply == Ok(true) && restores() != before {
            // The old value was handed back meanwhile, and may have undone this one.
            reply = send().await.map_err(|_| BusError::Timeout(Heard::Silence));
        }
        let confirm = |state: &mut State| {
            state.memory.confirm(control, raw);
            self.settle(state, standing);
            Ok(())
        };
        match reply {
            Ok(true) => self.hear(confirm),
            Ok(false) => self.hear(|_| Err(Failure::refused("the controller answered ERROR"))),
            Err(error) => self.change(|state| {
                if matches!(error, BusError::Timeout(_)) {
                    state.memory.doubt(control, raw);
                }
                Err(error.into())
            }),
        }
    }
}

/// None for a value that no command sets.
fn request(control: Control, raw: u16, timer_switches: u8) -> Option<ToController> {
    let on = raw == 1;
    Some(match control {
        Control::Switch(switch) if switch <= timer_switches => {
            ToController::SetTimerSwitch(Switching { switch, on })
        }
        Control::Switch(switch) => ToController::SetSwitch(Switching { switch, on }),
        Control::Single(Feature::CabinetLight) => ToController::SetCabinetLight(on),
        Control::Single(Feature::Backlight) => ToController::SetBacklight(raw.to_be_bytes()[1]),
        Control::Single(Feature::TargetTemperature) => ToController::SetTarget(raw),
        Control::Single(_) => return None,
    })
}
