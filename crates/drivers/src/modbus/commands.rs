//! Writing registers and reading them back, and the two actions.

use bus2mqtt_bus::{BusError, Lane, Retry};
use bus2mqtt_codec_modbus::{Request, Table};
use bus2mqtt_model::{Arguments, Failure, Handler, Job, Json, Value};
use parking_lot::Mutex;
use serde_json::json;
use tokio::time::Instant;

use super::device::ModbusDevice;
use super::entities::{READ_REGISTERS, WRITE_REGISTERS};
use super::exchange::{ReadReply, is_outdated};
use super::map::{Register, Span, TABLES, WriteFunction, table_name};
use crate::confirm::confirm;

/// A writable register, and the value that it should show after a write.
struct Change<'a> {
    register: &'a Register,
    value: Value,
}

/// What a register held, and when the read of that began.
struct Current {
    words: Vec<u16>,
    read_at: Instant,
}

/// The checked arguments of `write_registers`.
pub(crate) struct RawWrite {
    span: Span,
    words: Vec<u16>,
}

impl RawWrite {
    pub(crate) fn new(arguments: &Arguments) -> Result<Self, Failure> {
        let address = arguments.get("address")?;
        let words: Vec<u16> = arguments.get("values")?;
        let table = table_argument(arguments)?;
        if table.holds_bits() && words.iter().any(|word| *word > 1) {
            return Err(Failure::invalid("\"values\": a coil is 0 or 1"));
        }
        let span = Span { table, address, count: words.len() as u16 };
        let operation = span.write_operation(words.clone(), WriteFunction::Multiple);
        let request = Request { unit: 1, operation };
        request.check().map_err(|error| Failure::invalid(format!("\"values\": {error}")))?;
        Ok(Self { span, words })
    }

    /// What it writes to `inner`, if it covers all of that.
    pub(crate) fn words_for(&self, inner: Span) -> Option<&[u16]> {
        self.span.slice_for(inner, &self.words)
    }
}

fn table_argument(arguments: &Arguments) -> Result<Table, Failure> {
    let name: Option<String> = arguments.get("table")?;
    let table = TABLES.into_iter().find(|table| name.as_deref() == Some(table_name(*table)));
    Ok(table.unwrap_or(Table::Holding))
}

impl Handler for ModbusDevice {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let register = self.map.register(entity).ok_or_else(|| Failure::unknown(entity))?;
        if register.format.is_flag() {
            self.write_flag(register, value, job).await
        } else {
            self.write_value(register, value, None, job).await
        }
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match action {
            READ_REGISTERS => self.read_raw(arguments, job).await,
            WRITE_REGISTERS => {
                self.write_raw(&RawWrite::new(arguments)?, job).await?;
                Ok(Json::Null)
            }
            _ => Err(Failure::unknown(action)),
        }
    }
}

impl ModbusDevice {
    /// Changes one bit of a register, and leaves the others as they are.
    async fn write_flag(
        &self,
        register: &Register,
        value: &Value,
        job: &Job,
    ) -> Result<(), Failure> {
        let _lock = self.flag_lock.lock().await;
        loop {
            // The command may have expired while it waited for the lock, or for the line.
            job.ticket().check(Instant::now())?;
            let read_at = Instant::now();
            let words = self.read_and_publish(register.span).await?.into_values()?;
            let result =
                self.write_value(register, value, Some(Current { words, read_at }), job).await;
            // Another master has written since the read, so the other bits must be read again.
            if !is_outdated(&result) {
                return result;
            }
        }
    }

    /// A flag needs the `current` content of its register.
    async fn write_value(
        &self,
        register: &Register,
        value: &Value,
        current: Option<Current>,
        job: &Job,
    ) -> Result<(), Failure> {
        let Register { span, format, entity, .. } = register;
        let does_not_fit = || Failure::invalid(format!("{value} does not fit into {}", entity.key));
        let current_words = current.as_ref().map_or(&[][..], |current| &current.words);
        let words = format.encode(value, current_words).ok_or_else(does_not_fit)?;
        // A float may hold fewer digits than were typed.
        let value = format.decode(&words).map_err(|_| does_not_fit())?;
        let function = register.write_function.unwrap_or(self.map.write_function(span.table));
        let operation = span.write_operation(words, function);
        let lane = Lane::Command(job.ticket());
        let written = match current {
            Some(current) => self.slave.write_after_read(lane, operation, current.read_at).await,
            None => self.slave.write(lane, operation, Retry::Harmless).await,
        };
        self.read_back(written, &[Change { register, value }]).await
    }

    async fn read_raw(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let table = table_argument(arguments)?;
        let address = arguments.get("address")?;
        let count = arguments.get::<Option<u16>>("count")?.unwrap_or(1);
        let span = Span { table, address, count };
        let values = self.slave.read(Lane::Command(job.ticket()), span).await?.into_values()?;
        Ok(json!({ "table": table_name(table), "address": address, "values": values }))
    }

    /// Carries out `write_registers`, and checks the rules of each writable register that it
    /// covers. A caller that has outputs outside the map checks their rules first.
    pub(crate) async fn write_raw(&self, write: &RawWrite, job: &Job) -> Result<(), Failure> {
        let changes = self.changes_made_by(write)?;
        for Change { register, value } in &changes {
            job.permit(self.handle.name(), &register.entity.key, value.clone()).await?;
        }
        let has_flags = changes.iter().any(|change| change.register.format.is_flag());
        let _lock = if has_flags { Some(self.flag_lock.lock().await) } else { None };
        let function = self.map.write_function(write.span.table);
        let operation = write.span.write_operation(write.words.clone(), function);
        // It is never repeated, since a register that we know nothing about may toggle or count.
        let written = self.slave.write(Lane::Command(job.ticket()), operation, Retry::Never).await;
        self.read_back(written, &changes).await
    }

    fn changes_made_by(&self, write: &RawWrite) -> Result<Vec<Change<'_>>, Failure> {
        let mut changes = Vec::new();
        for register in self.map.overlapping(write.span) {
            if !register.entity.writable {
                continue;
            }
            let Some(words) = write.words_for(register.span) else {
                let key = &register.entity.key;
                let cause = format!("this writes a part of {key}; write it whole");
                return Err(Failure::invalid(cause));
            };
            changes.push(Change { register, value: register.format.decode_or_none(words) });
        }
        Ok(changes)
    }

    /// Finishes a write: reads the changed registers until they show their new values.
    async fn read_back(
        &self,
        written: Result<(), Failure>,
        changes: &[Change<'_>],
    ) -> Result<(), Failure> {
        let last_mismatch = Mutex::new(String::new());
        let is_shown = || async {
            let Some(mismatch) = self.find_mismatch(changes).await? else { return Ok(true) };
            *last_mismatch.lock() = mismatch;
            Ok(false)
        };
        let mismatch = || format!("it was acknowledged, but {}", last_mismatch.lock());
        confirm(written, is_shown, mismatch).await
    }

    /// Reads the changed registers, and says how one of them differs from what was written.
    async fn find_mismatch(&self, changes: &[Change<'_>]) -> Result<Option<String>, BusError> {
        let mut mismatch = None;
        // Flags of one register share a read.
        for group in changes.chunk_by(|one, next| one.register.span == next.register.span) {
            let reply = self.read_and_publish(group[0].register.span).await?;
            for change in group {
                mismatch = change.mismatch_with(&reply).or(mismatch);
            }
        }
        Ok(mismatch)
    }

    /// Reads a register ahead of the polls, and publishes every entity that lies in it.
    async fn read_and_publish(&self, span: Span) -> Result<ReadReply, BusError> {
        let reply = self.slave.read(Lane::Confirm, span).await?;
        for register in self.map.overlapping(span) {
            let value = match &reply {
                ReadReply::Values(words) => register.format.decode_or_none(words),
                ReadReply::Refused(exception) if exception.is_transient() => continue,
                ReadReply::Refused(_) => Value::None,
            };
            self.handle.set(&register.entity.key, value);
        }
        Ok(reply)
    }
}

impl Change<'_> {
    fn mismatch_with(&self, reply: &ReadReply) -> Option<String> {
        let key = &self.register.entity.key;
        match reply {
            ReadReply::Values(words) => {
                let found = self.register.format.decode_or_none(words);
                (found != self.value).then(|| format!("{key} reads {found}, not {}", self.value))
            }
            ReadReply::Refused(exception) => Some(format!("reading {key} back gives {exception}")),
        }
    }
}
