//! The actions `set_address` and `set_baud`, after which the gateway follows the module.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_bps::Request;
use bus2mqtt_model::{COMMAND_DEADLINE, ErrorCode, Failure, Job, Json, Ticket};
use serde_json::json;
use tokio::time::Instant;

use super::device::Module;
use super::line::Line;
use crate::bps::exchange::HOLD;
use crate::polled::timed_out;

/// How long the document lets a module take to reply.
const SLOWEST_REPLY: Duration = Duration::from_secs(5);

pub(super) async fn set_address(
    line: &Arc<Line>,
    module: &Module,
    new: u8,
) -> Result<Json, Failure> {
    let _lock = line.address_lock.lock().await;
    if let Some(owner) = line.module(new) {
        let message = format!("{} has the address {new}; choose a free one", owner.handle.name());
        return Err(Failure::invalid(message));
    }
    // A module may also be discovered there while the pings wait.
    if is_answering(line, new).await? || line.module(new).is_some() {
        let message = format!("a module answers at the address {new}; choose a free one");
        return Err(Failure::refused(message));
    }
    // The pings outlast the command's own ticket, so its time to reach the line starts anew.
    let ticket = Ticket::new(Some(Instant::now() + COMMAND_DEADLINE));
    let result = module.remote().execute(Lane::Command(&ticket), Request::SetAddress(new)).await;
    let only_reply_was_lost = timed_out(&result) && is_answering(line, new).await?;
    if !only_reply_was_lost {
        result?;
    }

    let name = module.handle.name();
    if module.is_discovered
        && let Some(renamed) = line.settings.module_at(new)
    {
        // A discovered module is named after its address, so it becomes another device.
        let record = module.state.lock().record.clone();
        line.remove(module);
        line.add_discovered(new, record);
        let new_name = &renamed.name;
        let advice = format!("{name} is now named {new_name}; change whatever uses the old name");
        return Ok(json!({ "address": new, "device": new_name, "configuration": advice }));
    }
    line.change_address(module, new);
    module.describe();
    let advice =
        format!("set address = {new} in [device.{name}], or the module is lost at the next start");
    module.handle.set_problem("address", (new != module.settings.address).then(|| advice.clone()));
    Ok(json!({ "address": new, "device": name, "configuration": advice }))
}

/// Pings twice, since a frame may be lost. The second ping waits as long as any module may take,
/// however short the bus's own timeout is.
async fn is_answering(line: &Line, address: u8) -> Result<bool, BusError> {
    for timeout in [HOLD, SLOWEST_REPLY.max(line.settings.bus.timeout)] {
        match line.ping(address, timeout).await {
            Ok(()) => return Ok(true),
            Err(BusError::Timeout(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(false)
}

pub(super) async fn set_baud(
    line: &Line,
    module: &Module,
    baud: u32,
    job: &Job,
) -> Result<Json, Failure> {
    let bus_name = &line.settings.bus_name;
    let server = if line.settings.bus.is_networked { " and in the serial server" } else { "" };
    let edit = format!("set baud = {baud} in [bus.{bus_name}]{server}");
    match module.execute(Request::Baud(Some(baud)), job).await {
        Ok(_) => module.state.lock().baud = Some(baud),
        Err(failure) if failure.code == ErrorCode::Timeout => {
            let message = format!("{failure}. If it was applied, {edit}");
            return Err(Failure::new(failure.code, message));
        }
        Err(failure) => return Err(failure),
    }
    // The port changes its rate with the last module, since the others could not be told later.
    let mut remaining = line.modules();
    remaining.retain(|other| other.handle.is_online() && other.state.lock().baud != Some(baud));
    let advice = if remaining.is_empty() {
        line.context.bus.set_baud(baud);
        format!("{edit}, or its modules are lost at the next start")
    } else {
        let names: Vec<_> = remaining.iter().map(|other| other.handle.name().as_str()).collect();
        format!("call set_baud on {} too, and then {edit}", names.join(", "))
    };
    let needs_user = baud != line.settings.bus.baud || !remaining.is_empty();
    let problem = format!("{} was set to {baud} baud; {advice}", module.handle.name());
    module.handle.hub().set_problem(&format!("{bus_name}/baud"), needs_user.then_some(problem));
    Ok(json!({ "baud": baud, "configuration": advice }))
}
