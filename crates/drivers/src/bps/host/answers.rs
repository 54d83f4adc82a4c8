//! Answers the requests that a module sends to its host.

use std::time::Duration;

use bus2mqtt_bus::BusError;
use bus2mqtt_codec_bps::{Message, Reply, Request, Signal, SignalError};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::device::{Module, State};
use super::identity;
use crate::bps::exchange::Incoming;

/// How long an answer may wait for the signal table to be read. The module waits 5 s for it.
const TABLE_TIMEOUT: Duration = Duration::from_secs(2);

/// Answers the module's requests in order.
pub(super) async fn run(module: &Module, mut requests: mpsc::Receiver<Incoming>) {
    while let Some(incoming) = requests.recv().await {
        let reply = match incoming {
            Incoming::Valid(Message::Request(request)) => reply_to(module, request).await,
            Incoming::Malformed(reply @ Some(Reply::Set(_) | Reply::Get(_) | Reply::Report(_))) => {
                reply
            }
            // A host serves no other request, well-formed or not.
            Incoming::Valid(_) | Incoming::Malformed(_) => None,
        };
        let Some(reply) = reply else { continue };
        let remote = module.remote();
        // Only a list of values can be too long to send. The bus itself reports a lost port.
        if let Err(BusError::Unsendable(_)) = remote.answer(reply).await {
            let _ = remote.answer(Reply::Get(Err(SignalError::FAILED))).await;
        }
    }
}

async fn reply_to(module: &Module, request: Request) -> Option<Reply> {
    match request {
        Request::Set(signals) => {
            let ids: Vec<_> = signals.iter().map(|signal| signal.id).collect();
            wait_for_table(module, &ids).await;
            // This fails only if the port is lost, and then no answer can be sent either.
            identity::check(module).await.ok()?;
            Some(Reply::Set(set_values(module, &signals)))
        }
        Request::Get(ids) => {
            wait_for_table(module, &ids).await;
            Some(Reply::Get(get_values(&module.state.lock(), &ids)))
        }
        Request::Report(_) => Some(Reply::Report(Err(SignalError::INVALID_OPERATION))),
        _ => None,
    }
}

/// If any of these signals is unknown, gives the poll some time to read the signal table.
async fn wait_for_table(module: &Module, ids: &[u16]) {
    if ids.iter().any(|id| module.state.lock().signals.get(*id).is_none()) {
        let mut is_described = module.is_described.subscribe();
        let _ = timeout(TABLE_TIMEOUT, is_described.wait_for(|is_described| *is_described)).await;
    }
}

/// Publishes all of the values or none, because the reply has one status for the whole list.
fn set_values(module: &Module, signals: &[Signal]) -> Result<(), SignalError> {
    let state = &mut *module.state.lock();
    let mut accepted = Vec::new();
    for Signal { id, value } in signals {
        let Some(signal) = state.signals.get(*id) else {
            state.remote.warn(&format!("it set the signal 0x{id:04X}, which is not in its table"));
            return Err(unknown_signal(state, *id));
        };
        match signal.decode(value) {
            Ok(published) => accepted.push((signal, value, published)),
            Err(cause) => {
                state.remote.warn(&signal.warning(cause));
                return Err(SignalError::unfit(*id));
            }
        }
    }
    for (signal, value, published) in accepted {
        state.values.insert(signal.id(), value.clone());
        module.handle.set(signal.key(), published);
    }
    Ok(())
}

fn get_values(state: &State, ids: &[u16]) -> Result<Vec<Signal>, SignalError> {
    if let Some(id) = ids.iter().find(|id| state.signals.get(**id).is_none()) {
        return Err(unknown_signal(state, *id));
    }
    let mut signals = Vec::new();
    for &id in ids {
        match state.values.get(&id) {
            Some(value) if value.is_reading() => signals.push(Signal { id, value: value.clone() }),
            _ => return Err(SignalError::FAILED),
        }
    }
    Ok(signals)
}

/// Without the module's table, we cannot say that a signal does not exist.
fn unknown_signal(state: &State, id: u16) -> SignalError {
    if state.record.is_complete() { SignalError::unknown(id) } else { SignalError::FAILED }
}
