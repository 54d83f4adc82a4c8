//! Commands for entities, and the two actions.

use bus2mqtt_bus::{Lane, Retry};
use bus2mqtt_codec_modbus::{Request, Table};
use bus2mqtt_model::{Arguments, Failure, Handler, Job, Json, Kind, Origin, Value};
use serde_json::json;

use super::device::ModbusDevice;
use super::entities::{READ_REGISTERS, WRITE_REGISTERS};
use super::raw_readings::readings;
use super::span::{Span, TABLES, WriteFunction, table_name};
use super::unsettled::WrittenBits;
use super::write::Change;

/// The checked arguments of `write_registers`.
pub(crate) struct RawWrite {
    pub(super) span: Span,
    pub(super) words: Vec<u16>,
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
        self.write(register, value, job).await
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match action {
            READ_REGISTERS => self.read_raw(arguments, job).await,
            WRITE_REGISTERS => {
                let write = RawWrite::new(arguments)?;
                self.check_guarded_write(&write, None, job).await?;
                self.write_raw(&write, job).await?;
                Ok(Json::Null)
            }
            _ => Err(Failure::unknown(action)),
        }
    }
}

impl ModbusDevice {
    async fn read_raw(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let table = table_argument(arguments)?;
        let address = arguments.get("address")?;
        let count = arguments.get::<Option<u16>>("count")?.unwrap_or(1);
        let span = Span { table, address, count };
        let values = self.slave.read(Lane::Command(job.ticket()), span).await?.into_values()?;
        let mut data = json!({ "table": table_name(table), "address": address, "values": values });
        if !table.holds_bits() {
            data["readings"] = readings(address, &values).into();
        }
        Ok(data)
    }

    /// Carries out `write_registers`, and checks the rules of each writable register that it
    /// covers. A caller that has outputs outside the map checks their rules first.
    pub(crate) async fn write_raw(&self, write: &RawWrite, job: &Job) -> Result<(), Failure> {
        let changes = self.changes_made_by(write)?;
        let mut function = self.map.write_function(write.span.table);
        if let Origin::Share { function: code } = job.origin() {
            function = WriteFunction::of_code(code);
            self.check_limits(&changes).await?;
        }
        for Change { register, value, .. } in &changes {
            job.permit(self.handle.name(), &register.entity.key, value.clone()).await?;
        }
        let lock = self.lock_fields_in(write.span).await;
        let operation = write.span.write_operation(write.words.clone(), function);
        // It is never repeated, since a register that we know nothing about may toggle or count.
        let written = self.slave.write(Lane::Command(job.ticket()), operation, Retry::Never).await;
        if written.is_ok() {
            self.record_bits_of_no_entity(write);
        }
        self.finish_write(job, lock, written, &changes).await
    }

    /// Refuses a value that a command for the entity could not set. `write_registers` is
    /// maintenance and may go past these limits, but a client of `share` may not.
    async fn check_limits(&self, changes: &[Change<'_>]) -> Result<(), Failure> {
        for Change { register, words, value } in changes {
            let entity = &register.entity;
            if entity.kind == Kind::Button {
                continue;
            }
            let value = if register.format.has_scale_register() {
                register.format.value_after_write(words, &self.read_current(register).await?)
            } else {
                value.clone()
            };
            if value == Value::None {
                return Err(Failure::invalid(format!("this is no value of {}", entity.key)));
            }
            if let Err(cause) = entity.accept(&value.to_string()) {
                return Err(Failure::invalid(format!("{}: {cause}", entity.key)));
            }
        }
        Ok(())
    }

    /// Keeps the write of a field from undoing what a raw write has set beside the fields.
    fn record_bits_of_no_entity(&self, write: &RawWrite) {
        for (address, word) in (write.span.address..=u16::MAX).zip(&write.words) {
            let span = Span { address, count: 1, ..write.span };
            let mut mask = u16::MAX;
            let mut has_field = false;
            for register in self.map.written_by(span) {
                mask &= !register.written_mask_at(address);
                has_field |= register.format.writes_field();
            }
            if has_field {
                let entity = format!("{WRITE_REGISTERS}-{address}").into();
                let words = vec![*word];
                let bits =
                    WrittenBits { entity, value: Value::None, span, words, mask: vec![mask] };
                self.unsettled.lock().add(bits, self.handle.timing().settle);
            }
        }
    }

    pub(super) fn changes_made_by(&self, write: &RawWrite) -> Result<Vec<Change<'_>>, Failure> {
        // The device may take a write where it shows an output, and no rule would have checked that.
        if let Some(register) = self.map.shown_but_not_written_at(write.span) {
            let key = &register.entity.key;
            return Err(Failure::invalid(format!(
                "{key} is read here; write it at its write_address"
            )));
        }
        let mut changes = Vec::new();
        for register in self.map.written_by(write.span) {
            let key = &register.entity.key;
            let Some(words) = register.write_span.and_then(|span| write.words_for(span)) else {
                let cause = format!("this writes a part of {key}; write it whole");
                return Err(Failure::invalid(cause));
            };
            let value = register.format.value_after_write(words, &[]);
            // If it went on, no reading would show that, and its time limit would never start.
            if value == Value::None && register.entity.write_only && register.entity.is_binary() {
                let cause = format!("this is neither ON nor OFF for {key}, which is never read");
                return Err(Failure::invalid(cause));
            }
            changes.push(Change { register, words: words.to_vec(), value });
        }
        Ok(changes)
    }
}
