//! Checks a module's serial number, to notice when another module has taken its address.

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_bps::{Command, InfoItem, Reply, Request};
use bus2mqtt_model::Value;

use super::device::Module;
use crate::bps::exchange::{HOLD, Remote};
use crate::polled::is_unanswered;
use crate::reread::read_until_agreed;

/// Reads and reports the serial number, if that is due. Call this before publishing what the module
/// has sent. It is no error if the module does not give its serial number.
pub(super) async fn check(module: &Module) -> Result<(), BusError> {
    if !module.identity.is_due() {
        return Ok(());
    }
    let _lock = module.identity_lock.lock().await;
    // Whoever held the lock may have just done the check.
    if !module.identity.is_due() {
        return Ok(());
    }
    // Boxed, so that every caller's future does not grow by this seldom used one.
    Box::pin(module.identity.run(read_serial(module))).await
}

async fn read_serial(module: &Module) -> Result<(), BusError> {
    let (lane, remote) = &lane_and_remote(module);
    let read_info = |lane| async move {
        match remote.ask(lane, Request::Info).await? {
            Some(Reply::Info(items)) => Ok(Some(items)),
            _ => Ok(None),
        }
    };
    let stored_serial = module.state.lock().record.serial.clone();
    let has_stored_serial = |items: &Option<Vec<InfoItem>>| {
        let serial = items.as_ref().and_then(|items| item_text(items, InfoItem::SERIAL));
        serial.is_some() && serial == stored_serial
    };
    let result = read_until_agreed(*lane, read_info, has_stored_serial).await;
    module.state.lock().set_answered(Command::Info, matches!(result, Ok(Some(_))));
    let items = match result {
        Ok(Some(items)) => items,
        Ok(None) => return Ok(()),
        Err(error) if is_unanswered(&error) => return Ok(()),
        Err(error) => return Err(error),
    };
    let serial = record_info(module, &items);
    let is_another_module = module.identity.report(&serial);
    if is_another_module {
        // The values that we hold were given to the old module, and this one's table may differ.
        module.state.lock().values.clear();
        module.describe();
        module.expect_restart();
    }
    Ok(())
}

/// How to ask for the module's info.
///
/// A module that is known to give it is asked in a lane with retries, and the three attempts share
/// one timeout. Any other is asked once and briefly, since it may ignore the request.
fn lane_and_remote(module: &Module) -> (Lane<'static>, Remote) {
    let state = module.state.lock();
    let mut remote = state.remote.clone();
    let brief = (HOLD + state.round_trip).min(remote.timeout);
    if state.record.serial.is_some() || state.answered.contains(&Command::Info) {
        remote.timeout = brief.max(remote.timeout / 3);
        (Lane::Confirm, remote)
    } else {
        remote.timeout = brief;
        (Lane::Poll, remote)
    }
}

/// Takes the info from a single read. That reply may be damaged, so a different serial number only
/// makes the check due.
pub(super) fn take_info(module: &Module, items: &[InfoItem]) {
    let serial = record_info(module, items);
    if !module.identity.is_current(&serial) {
        module.identity.make_due();
    }
}

/// Stores the serial number and the firmware version. Returns the former, which may be empty.
fn record_info(module: &Module, items: &[InfoItem]) -> String {
    let serial = item_text(items, InfoItem::SERIAL);
    module.update_record(|record| {
        record.serial = serial.clone();
        record.firmware = item_text(items, InfoItem::FIRMWARE);
    });
    serial.unwrap_or_default()
}

/// The item of this kind as one line of text, unless it is missing or empty.
pub(super) fn item_text(items: &[InfoItem], kind: u8) -> Option<String> {
    let item = items.iter().find(|item| item.kind == kind)?;
    let text = Value::from(item.text()).to_string();
    (!text.is_empty()).then_some(text)
}
