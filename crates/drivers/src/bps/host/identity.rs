//! A module's identity, which is its serial number.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Heard, Lane};
use bus2mqtt_codec_bps::{Command, InfoItem, Reply, Request};
use bus2mqtt_model::{ErrorCode, Failure, Job, Json, Value};

use super::module::Module;
use crate::agree::agreed;
use crate::bps::remote::{HOLD, Remote};

pub(super) const SERIAL_PARAMETER: u8 = 1;

impl Module {
    /// Asks for the serial number and reports it, if that is due. Call this before publishing what
    /// the module said. A module that does not give one is no failure.
    pub(super) async fn check_identity(&self) -> Result<(), BusError> {
        if !self.identity.is_due() {
            return Ok(());
        }
        let _turn = self.identifying.lock().await;
        // The poll, a command and an answer may all have waited for the same check.
        if !self.identity.is_due() {
            return Ok(());
        }
        Box::pin(self.identity.run(self.ask_for_serial())).await
    }

    async fn ask_for_serial(&self) -> Result<(), BusError> {
        let (lane, timeout) = self.lane_and_timeout_for_info();
        let remote = &Remote { timeout, ..self.remote() };
        let read = |lane| async move {
            match remote.ask(lane, Request::Info).await? {
                Some(Reply::Info(items)) => Ok(Some(items)),
                _ => Ok(None),
            }
        };
        let recorded = self.state.lock().record.serial.clone();
        let is_recorded = |items: &Option<Vec<InfoItem>>| {
            let serial = items.as_ref().and_then(|items| text_of(items, InfoItem::SERIAL));
            serial.is_some() && serial == recorded
        };
        let outcome = agreed(lane, read, is_recorded).await;
        self.state.lock().note_answer(Command::Info, matches!(outcome, Ok(Some(_))));
        let items = match outcome {
            Ok(Some(items)) => items,
            Ok(None) | Err(BusError::Timeout(Heard::Silence | Heard::Echo | Heard::Noise)) => {
                return Ok(());
            }
            Err(error) => return Err(error),
        };
        self.record_info(&items);
        let serial = text_of(&items, InfoItem::SERIAL).unwrap_or_default();
        if self.identity.report(&serial) {
            self.forget_former_module();
        }
        Ok(())
    }

    /// A module that is known to give its info is asked in the lane that repeats a request, with
    /// the attempts sharing one timeout. Any other is asked once and briefly, since it may ignore
    /// the request.
    fn lane_and_timeout_for_info(&self) -> (Lane<'static>, Duration) {
        let state = self.state.lock();
        let whole = state.remote.timeout;
        let gives_info = state.record.serial.is_some() || state.answered.contains(&Command::Info);
        if gives_info {
            let share = (whole / 3).max(HOLD + state.round_trip);
            (Lane::Confirm, share.min(whole))
        } else {
            (Lane::Poll, (HOLD + state.round_trip).min(whole))
        }
    }

    /// The values that we hold were given to another module, and this one's table may differ.
    fn forget_former_module(&self) {
        self.state.lock().values.clear();
        self.describe();
        self.expect_restart();
    }

    /// Takes the reply to a single read. That may be damaged, so a serial number that differs is
    /// not reported before the identity check has read it again.
    pub(super) fn take_info(&self, items: &[InfoItem]) {
        self.record_info(items);
        let serial = text_of(items, InfoItem::SERIAL).unwrap_or_default();
        if !self.identity.is_current(&serial) {
            self.identity.make_due();
        }
    }

    fn record_info(&self, items: &[InfoItem]) {
        self.note(|record| {
            record.serial = text_of(items, InfoItem::SERIAL);
            record.firmware = text_of(items, InfoItem::FIRMWARE);
        });
    }

    /// Carries out `set_parameter` for the serial number.
    pub(super) async fn set_serial(&self, value: Vec<u8>, job: &Job) -> Result<Json, Failure> {
        let item = InfoItem { kind: InfoItem::SERIAL, value: value.clone() };
        let serial = text_of(&[item], InfoItem::SERIAL).unwrap_or_default();
        self.identity.expect(&serial);
        let request = Request::Parameter { id: SERIAL_PARAMETER, value: Some(value) };
        let reply = self.order(request, job).await;
        match &reply {
            Err(failure) if failure.code != ErrorCode::Timeout => {
                self.identity.cancel_expected(&serial);
            }
            _ => self.identity.make_due(),
        }
        let reply = reply?;
        // If the port is lost just now, the next poll makes up for the check.
        let _ = self.check_identity().await;
        self.data_of(reply)
    }
}

/// The item of this kind as one line of text, unless it is missing or empty.
fn text_of(items: &[InfoItem], kind: u8) -> Option<String> {
    let item = items.iter().find(|item| item.kind == kind)?;
    let text = Value::from(item.text()).to_string();
    (!text.is_empty()).then_some(text)
}
