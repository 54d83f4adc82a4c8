//! Carries out commands. The controller's outputs cannot be read back, so its OK confirms a write.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Heard, Lane};
use bus2mqtt_codec_aquarium::{Feature, Switching, ToController};
use bus2mqtt_model::{
    Arguments, DISK_TIMEOUT, ErrorCode, Failure, Handler, Job, Json, Origin, Value,
};
use serde_json::json;
use tokio::time::Instant;

use super::control::Control;
use super::device::Controller;
use super::entities::REFRESH;
use super::exchange::{Ack, AckedRequest};
use super::live::LiveState;
use super::window::Window;
use crate::context::Save;
use crate::polled::NO_REPLY;

/// A write waits this long for the disk at most, since it may be for an interlock.
const SAVE_BEFORE_WRITE_TIMEOUT: Duration = Duration::from_millis(100);

const UNKNOWN_NUMBER: &str = "with switch_numbering = \"separate\", a plain switch has no number \
                              until the controller has described itself; switch the controller \
                              off and on once";

impl Handler for Controller {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let capabilities = self.state.lock().capabilities.clone();
        let timer = capabilities.timers().find(|timer| timer.key() == entity);
        let (result, save) = if let Some(timer) = timer {
            let window: Window = value.to_string().parse().map_err(Failure::invalid)?;
            self.change(|state| {
                state.set_timer(timer, window);
                state.volatile.unsent_timers.insert(timer.switch);
                Ok(())
            })
        } else {
            let control = capabilities.controls().find(|control| control.key() == entity);
            let control = control.ok_or_else(|| Failure::unknown(entity))?;
            let raw = control.encode(value);
            let raw = raw.ok_or_else(|| Failure::invalid("the value is out of range"))?;
            let request = write_request(control, raw, &self.state.lock())?;
            match request {
                Some(request) => self.write(control, raw, request, job).await,
                None => self.change(|state| {
                    state.stored.confirm(control, raw);
                    Ok(())
                }),
            }
        };
        // The result also tells the user that the value is stored, unless the disk hangs.
        self.publish(save, Instant::now() + DISK_TIMEOUT).await;
        self.wake_tasks();
        result
    }

    async fn call(&self, action: &str, _: &Arguments, job: &Job) -> Result<Json, Failure> {
        if action != REFRESH {
            return Err(Failure::unknown(action));
        }
        match self.read_status(Lane::Command(job.ticket())).await {
            Ok(Ok(readings)) => {
                Ok(readings.iter().map(|(feature, value)| (feature.name(), json!(value))).collect())
            }
            Ok(Err(cause)) => Err(Failure::refused(format!("the reply is invalid: {cause}"))),
            Err(BusError::Timeout(Heard::Silence | Heard::Echo)) if self.handle.is_online() => {
                let message = "no reply; this request is optional, and not every controller has it";
                Err(Failure::new(ErrorCode::Timeout, message))
            }
            Err(error) => Err(error.into()),
        }
    }
}

impl Controller {
    /// Sends the request that sets an output, and records the outcome in the state.
    async fn write(
        &self,
        control: Control,
        raw: u16,
        request: ToController,
        job: &Job,
    ) -> (Result<(), Failure>, Option<Save>) {
        // A timer's command carries out its pending edge, and a user's command overrules it. A write
        // for an interlock or a time limit leaves it pending.
        let latest_edge = self.state.lock().latest_edge(control);
        let handled_edge = latest_edge.filter(|edge| match job.origin() {
            Origin::Schedule => u16::from(edge.latest.on) == raw,
            origin => !origin.is_safety(),
        });
        // Without this note, a start after a crash would show the old value as if it still held.
        let ((), save) = self.change(|state| state.stored.begin_write(control, raw));
        self.publish(save, Instant::now() + SAVE_BEFORE_WRITE_TIMEOUT).await;
        let outcome = self.send_write(request, job).await;
        self.state.lock().stored.end_write(control);
        match outcome {
            Ok(Ack::Ok) => self.change_on_frame(|state| {
                state.stored.confirm(control, raw);
                if let Some(edge) = handled_edge {
                    state.mark_handled(edge);
                }
                Ok(())
            }),
            Ok(Ack::Error) => {
                self.change_on_frame(|_| Err(Failure::refused("the controller answered ERROR")))
            }
            Err(error) => self.change(|state| {
                // After a timeout, the controller may hold either value.
                if matches!(error, BusError::Timeout(_)) && state.stored.differs(control, raw) {
                    state.stored.mark_unconfirmed(control);
                }
                Err(error.into())
            }),
        }
    }

    /// Sends a write, and repeats it if a restore may have put the old value back meanwhile.
    async fn send_write(&self, request: ToController, job: &Job) -> Result<Ack, BusError> {
        let send =
            || self.link.ask_in(Lane::Command(job.ticket()), AckedRequest::new(request.clone()));
        let restores_before = self.state.lock().volatile.restore_count;
        let ack = send().await?;
        if ack == Ack::Error || self.state.lock().volatile.restore_count == restores_before {
            return Ok(ack);
        }
        // The first write may have held, so any failure leaves the value unknown, like a timeout.
        send().await.map_err(|_| NO_REPLY)
    }
}

/// The request that sets a control. `None` if the protocol has none, so it is only stored.
fn write_request(
    control: Control,
    raw: u16,
    state: &LiveState,
) -> Result<Option<ToController>, Failure> {
    let on = raw == 1;
    let request = match control {
        Control::Switch(switch) if state.capabilities.has_timer_switch(switch) => {
            ToController::SetTimerSwitch(Switching { switch, on })
        }
        Control::Switch(switch) => {
            let on_wire = state.settings.switch_numbering.on_wire(switch, &state.capabilities);
            let switch = on_wire.ok_or_else(|| Failure::refused(UNKNOWN_NUMBER))?;
            ToController::SetSwitch(Switching { switch, on })
        }
        Control::Single(Feature::CabinetLight) => ToController::SetCabinetLight(on),
        Control::Single(Feature::Backlight) => ToController::SetBacklight(raw as u8),
        Control::Single(Feature::TargetTemperature) => ToController::SetTarget(raw),
        Control::Single(_) => return Ok(None),
    };
    Ok(Some(request))
}
