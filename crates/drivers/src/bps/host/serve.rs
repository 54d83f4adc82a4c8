//! Answering what a module asks of its host.

use std::time::Duration;

use bus2mqtt_bus::BusError;
use bus2mqtt_codec_bps::{Message, Reply, Request, Signal, SignalError};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::module::Module;
use crate::bps::remote::Unasked;

/// How long an answer may wait for the signal table to be read. The module waits 5 s.
const TABLE_TIMEOUT: Duration = Duration::from_secs(2);

impl Module {
    pub(super) async fn serve(&self, mut unanswered: mpsc::Receiver<Unasked>) {
        while let Some(unasked) = unanswered.recv().await {
            let reply = match unasked {
                Unasked::Message(Message::Request(Request::Set(signals))) => {
                    self.await_table(signals.iter().map(|signal| signal.id).collect()).await;
                    if self.check_identity().await.is_err() {
                        // The port is lost, so no answer could be sent either.
                        continue;
                    }
                    Reply::Set(self.take_values(&signals))
                }
                Unasked::Message(Message::Request(Request::Get(ids))) => {
                    self.await_table(ids.clone()).await;
                    Reply::Get(self.give_values(&ids))
                }
                Unasked::Message(Message::Request(Request::Report(_))) => {
                    Reply::Report(Err(SignalError::INVALID_OPERATION))
                }
                Unasked::Rebuff(reply) => reply,
                Unasked::Message(_) | Unasked::Nothing => continue,
            };
            let remote = self.remote();
            // Only a list of values can be too long. A lost port is reported by the bus.
            if let Err(BusError::Unsendable(_)) = remote.answer(reply).await {
                let _ = remote.answer(Reply::Get(Err(SignalError::FAILED))).await;
            }
        }
    }

    async fn await_table(&self, ids: Vec<u16>) {
        let is_known = |id: &u16| self.state.lock().signals.iter().any(|spec| spec.id() == *id);
        if !ids.iter().all(is_known) {
            let mut is_described = self.is_described.subscribe();
            let _ = timeout(TABLE_TIMEOUT, is_described.wait_for(|it| *it)).await;
        }
    }

    /// All or none: the module is told of one outcome only.
    fn take_values(&self, signals: &[Signal]) -> Result<(), SignalError> {
        let state = &mut *self.state.lock();
        let mut accepted = Vec::new();
        for Signal { id, value } in signals {
            let Some(spec) = state.signals.iter().find(|spec| spec.id() == *id) else {
                let complaint = format!("it set the signal 0x{id:04X}, which is not in its table");
                state.remote.complaints.raise(complaint);
                return Err(unknown(*id, state.record.is_complete()));
            };
            let shown = spec.judge(value).map_err(|cause| {
                state.remote.complaints.raise(spec.complaint(cause));
                SignalError::unfit(*id)
            })?;
            accepted.push((spec, value, shown));
        }
        for (spec, value, shown) in accepted {
            state.values.insert(spec.id(), value.clone());
            self.device.set(spec.key(), shown);
        }
        Ok(())
    }

    fn give_values(&self, ids: &[u16]) -> Result<Vec<Signal>, SignalError> {
        let state = self.state.lock();
        if let Some(id) = ids.iter().find(|id| state.signals.iter().all(|spec| spec.id() != **id)) {
            return Err(unknown(*id, state.record.is_complete()));
        }
        let give = |&id: &u16| {
            let value = state.values.get(&id).filter(|value| value.is_reading());
            Ok(Signal { id, value: value.ok_or(SignalError::FAILED)?.clone() })
        };
        ids.iter().map(give).collect()
    }
}

fn unknown(id: u16, is_table_known: bool) -> SignalError {
    if is_table_known { SignalError::unknown(id) } else { SignalError::FAILED }
}
