//! Carries out the commands for a module's entities, and dispatches its actions.

use std::sync::Arc;

use bus2mqtt_bus::Lane;
use bus2mqtt_codec_bps::{Reply, Request};
use bus2mqtt_model::{Arguments, ErrorCode, Failure, Handler, Job, Json, Value};
use tokio::sync::RwLockReadGuard;

use super::device::Module;
use super::entities::{HEARTBEAT, PAIRING};
use super::line::Line;
use super::{actions, firmware, identity};
use crate::bps::exchange::malformed_reply;
use crate::bps::signal::NewValue;
use crate::polled::timed_out;

pub(super) struct Commands {
    pub(super) line: Arc<Line>,
    pub(super) module: Arc<Module>,
}

impl Handler for Commands {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let module = &*self.module;
        let _lock = hold_off_upgrade(module)?;
        match entity {
            HEARTBEAT => set_heartbeat(module, value, job).await,
            PAIRING => {
                write(module, Request::Pairing(*value == Value::ON), job).await?;
                module.handle.set(PAIRING, value.clone());
                Ok(())
            }
            _ => set_signal(module, entity, value, job).await,
        }
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let lock = hold_off_upgrade(&self.module)?;
        if action == "firmware" {
            drop(lock);
            return firmware::upgrade(&self.module, arguments, job).await;
        }
        actions::call(&self.line, &self.module, action, arguments, job).await
    }
}

/// Keeps an upgrade from starting while the guard lives. Fails if one is running.
fn hold_off_upgrade(module: &Module) -> Result<RwLockReadGuard<'_, ()>, Failure> {
    let message = "the module's firmware is being upgraded; try again afterwards";
    module.upgrade_lock.try_read().map_err(|_| Failure::new(ErrorCode::Busy, message))
}

/// Sends a request whose result will be published, and checks which module has answered.
async fn write(module: &Module, request: Request, job: &Job) -> Result<Reply, Failure> {
    let reply = module.execute(request, job).await?;
    if let Err(error) = identity::check(module).await {
        // The request was sent, so the code must be the one for "may have been applied".
        let message = format!("it was acknowledged, but the module was then lost: {error}");
        return Err(Failure::new(ErrorCode::Timeout, message));
    }
    Ok(reply)
}

async fn set_signal(module: &Module, key: &str, value: &Value, job: &Job) -> Result<(), Failure> {
    let NewValue { signal, published } = module.state.lock().signals.encode(key, value)?;
    let result = write(module, Request::Report(vec![signal.clone()]), job).await;
    let values = &mut module.state.lock().values;
    if result.is_ok() {
        values.insert(signal.id, signal.value);
        module.handle.set(key, published);
    } else if timed_out(&result) && values.get(&signal.id) != Some(&signal.value) {
        // The module has either the old value or the new one, and cannot be asked which.
        values.remove(&signal.id);
        module.handle.set(key, Value::None);
    }
    result.map(drop)
}

async fn set_heartbeat(module: &Module, value: &Value, job: &Job) -> Result<(), Failure> {
    let wanted = value.as_integer().ok_or_else(|| Failure::invalid("give whole seconds"))?;
    let result = write(module, Request::Heartbeat(Some(wanted)), job).await;
    if timed_out(&result) {
        // Only the reply may have been lost, so publish what the module has.
        let read_back = module.remote().ask(Lane::Poll, Request::Heartbeat(None)).await;
        if let Ok(Some(Reply::Heartbeat(actual))) = read_back
            && !module.identity.is_due()
        {
            module.handle.set(HEARTBEAT, actual);
        }
    }
    let Reply::Heartbeat(actual) = result? else { return Err(malformed_reply()) };
    module.handle.set(HEARTBEAT, actual);
    if actual != wanted {
        let message = format!("the module does not accept {wanted} s, and uses {actual} s");
        return Err(Failure::refused(message));
    }
    Ok(())
}
