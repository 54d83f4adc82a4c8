//! Carries out a module's actions, except `firmware`.

use std::sync::Arc;

use bus2mqtt_bus::Lane;
use bus2mqtt_codec_bps::{
    ADDRESS_KINDS, InfoItem, KEY_PARAMETER, Message, PAIRING_MEDIA, Reply, Request,
    SERIAL_PARAMETER, address_text,
};
use bus2mqtt_model::{Arguments, Failure, Job, Json};
use serde_json::json;

use super::device::{Module, class_or_basic};
use super::line::Line;
use super::{identity, reconfigure};
use crate::bps::exchange::malformed_reply;
use crate::bps::payload;
use crate::polled::timed_out;

pub(super) async fn call(
    line: &Arc<Line>,
    module: &Module,
    action: &str,
    arguments: &Arguments,
    job: &Job,
) -> Result<Json, Failure> {
    match action {
        "set_baud" => reconfigure::set_baud(line, module, arguments.get("baud")?, job).await,
        "set_address" => reconfigure::set_address(line, module, arguments.get("address")?).await,
        "set_parameter" => set_parameter(module, arguments, job).await,
        "send" => {
            let message = Message::DataToModule(payload::from_arguments(arguments)?);
            module.remote().send(Lane::Command(job.ticket()), &message).await?;
            Ok(Json::Null)
        }
        "reboot" => {
            restart(module, Request::Reboot, arguments, job).await?;
            Ok(Json::Null)
        }
        "factory_reset" => {
            restart(module, Request::FactoryReset, arguments, job).await?;
            let advice = "if the module's factory address or baud rate differ, set those in the \
                          configuration and reload it";
            Ok(json!({ "configuration": advice }))
        }
        "forget" => {
            line.remove(module);
            Ok(Json::Null)
        }
        _ => {
            let request = request_of(action, arguments, job)?;
            result_of(module, module.execute(request, job).await?)
        }
    }
}

/// The request of an action that is a single exchange.
fn request_of(action: &str, arguments: &Arguments, job: &Job) -> Result<Request, Failure> {
    Ok(match action {
        "ping" => Request::Ping,
        "info" => Request::Info,
        "get_baud" => Request::Baud(None),
        "get_pairing_mode" => Request::PairingMode(None),
        "set_pairing_mode" => Request::PairingMode(Some(arguments.get("mode")?)),
        "get_network_address" => Request::NetworkAddress(address_kind(arguments)?),
        "get_parameter" => {
            let id = arguments.get("parameter")?;
            if id == KEY_PARAMETER {
                job.require_maintenance()?;
            }
            Request::Parameter { id, value: None }
        }
        _ => return Err(Failure::unknown(action)),
    })
}

/// The `data` that such an action returns.
fn result_of(module: &Module, reply: Reply) -> Result<Json, Failure> {
    Ok(match reply {
        Reply::Ping(letter) => {
            module.poll_if_offline();
            json!({ "class": char::from(class_or_basic(letter).letter()) })
        }
        Reply::Info(items) => {
            identity::take_info(module, &items);
            items.iter().map(|item| (item.name(), item.text())).collect()
        }
        Reply::Baud { rate, .. } => json!({ "baud": rate.ok_or_else(malformed_reply)? }),
        Reply::PairingMode { current: Some((medium, mode)), .. } => {
            match PAIRING_MEDIA.get(usize::from(medium)) {
                Some(name) => json!({ "medium": name, "mode": mode }),
                None => json!({ "medium": format!("medium_{medium}"), "mode": mode }),
            }
        }
        Reply::NetworkAddress(bytes) if bytes.is_empty() => {
            return Err(Failure::refused("the module has no address of this kind"));
        }
        Reply::NetworkAddress(bytes) => {
            json!({ "address": address_text(&bytes), "data": payload::hex(&bytes) })
        }
        Reply::Parameter { value: Some(value), .. } => payload::to_json(&value),
        _ => Json::Null,
    })
}

/// The code of the address that `get_network_address` asks for. The default, 0, is the MAC.
fn address_kind(arguments: &Arguments) -> Result<u8, Failure> {
    match (arguments.get::<Option<String>>("kind")?, arguments.get::<Option<u8>>("code")?) {
        (Some(_), Some(_)) => Err(Failure::invalid("give \"kind\" or \"code\", not both")),
        (Some(kind), None) => {
            Ok(ADDRESS_KINDS.iter().position(|name| *name == kind).unwrap_or(0) as u8)
        }
        (None, code) => Ok(code.unwrap_or(0)),
    }
}

async fn set_parameter(module: &Module, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
    let value = payload::from_arguments(arguments)?;
    let id = arguments.get("parameter")?;
    let request = Request::Parameter { id, value: Some(value.clone()) };
    if id != SERIAL_PARAMETER {
        module.execute(request, job).await?;
        return Ok(Json::Null);
    }
    // A serial number that we set must not look like another module.
    let item = InfoItem { kind: InfoItem::SERIAL, value };
    let serial = identity::item_text(&[item], InfoItem::SERIAL).unwrap_or_default();
    module.identity.assign(&serial, module.execute(request, job)).await?;
    // If the port is lost just now, the next poll does the check.
    let _ = identity::check(module).await;
    Ok(Json::Null)
}

/// Sends a reboot, or a factory reset, which may reboot the module too. Unless it is forced, it is
/// refused while the firmware may be unverified.
async fn restart(
    module: &Module,
    request: Request,
    arguments: &Arguments,
    job: &Job,
) -> Result<(), Failure> {
    let is_unverified = module.state.lock().record.unverified;
    let is_forced = arguments.get::<Option<bool>>("force")? == Some(true);
    if !is_forced && module.store.is_unreadable().await {
        return Err(Failure::refused(
            "the state file cannot be read, so it is not known whether the module's last firmware \
             upgrade was verified; fix the state folder, or add \"force\": true",
        ));
    }
    if !is_forced && is_unverified {
        return Err(Failure::refused(
            "the module's last firmware upgrade was not verified, so it might not start again; \
             run the upgrade again, or add \"force\": true",
        ));
    }
    let is_factory_reset = request == Request::FactoryReset;
    let result = module.execute(request, job).await;
    if result.is_ok() || timed_out(&result) {
        if is_factory_reset {
            // The reset may restore the serial number that the module was made with.
            module.identity.expect_any();
        }
        module.expect_restart();
    }
    result?;
    if is_unverified {
        tracing::warn!("{} was forced to restart with unverified firmware", module.handle.name());
        module.update_record(|record| record.unverified = false);
    }
    Ok(())
}
