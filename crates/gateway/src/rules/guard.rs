//! What the hub calls before and after every write to an output, whoever asked for it.

use bus2mqtt_model::{ErrorCode, Failure, Guard, Name, Value, Write};
use futures_util::future::BoxFuture;

use super::admission::Admission;
use super::control_writes::is_from_rules;
use super::task::Rules;
use super::types::writes::Ending;
use crate::locations::{Target, targets_on};

impl Guard for Rules {
    fn prepare<'a>(&'a self, write: &'a Write) -> BoxFuture<'a, Result<(), Failure>> {
        Box::pin(async move {
            let admission = self.engine.lock().admit(write);
            self.wake.notify_one();
            let Admission { needs_stored_deadline } = admission?;
            if !needs_stored_deadline {
                self.save_unless_own(write);
                return Ok(());
            }
            let result = self.store_deadline(write).await;
            if result.is_err() {
                self.engine.lock().finish_write(write, Ending::NotSent);
                self.wake.notify_one();
            }
            result
        })
    }

    fn finish(&self, write: &Write, failure: Option<&Failure>) {
        let ending = match failure.map(|failure| failure.code) {
            None => Ending::Confirmed,
            Some(ErrorCode::Timeout | ErrorCode::Refused) => Ending::InDoubt,
            Some(_) if write.ticket.was_answered() => Ending::InDoubt,
            Some(_) => Ending::NotSent,
        };
        self.engine.lock().finish_write(write, ending);
        self.save_unless_own(write);
        self.wake.notify_one();
    }

    fn demand(&self, device: &Name, entity: &str) -> Option<Value> {
        let engine = self.engine.lock();
        let output = Target::new(device, entity);
        let demand = engine.demand_for(&output)?;
        // Any other is applied only by its own write, which may need a stored deadline first.
        if !demand.cause.is_binding() {
            return None;
        }
        engine.parse_payload(&output, &demand.to)
    }

    fn may_repeat(&self, device: &Name, entity: &str, value: &Value) -> bool {
        self.engine.lock().may_repeat(&Target::new(device, entity), value)
    }

    fn has_guarded_output(&self, device: &Name) -> bool {
        let engine = self.engine.lock();
        let has_max_on = targets_on(&engine.max_on, device).next().is_some();
        has_max_on || engine.interlocks.rules.iter().any(|rule| rule.output.device == *device)
    }
}

impl Rules {
    /// Stores the state, with the deadline that `write` has set, and waits until it is on the disk.
    async fn store_deadline(&self, write: &Write) -> Result<(), Failure> {
        let document = self.engine.lock().to_document(&self.clock);
        tokio::select! {
            biased;
            saved = self.stored.save(&document) => saved.map_err(|error| {
                Failure::refused(format!(
                    "its deadline cannot be stored ({error}), so it is not switched on"
                ))
            }),
            // An interlock or a time limit that wants the output must not wait for a slow disk.
            failure = write.ticket.cancelled() => Err(failure),
        }
    }

    /// Saves at once around a user's command, bypassing the limit on saves.
    ///
    /// A command replaces a pending release. If that release stayed on the disk, a restart would
    /// apply it and undo the command.
    fn save_unless_own(&self, write: &Write) {
        if !is_from_rules(write.origin) {
            self.save();
        }
    }
}
