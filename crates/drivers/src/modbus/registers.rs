//! A device's registers at work: commands, and reading them back.

use std::sync::Arc;

use bus2mqtt_bus::{BusError, Lane, Retry};
use bus2mqtt_codec_modbus::{Exception, Table};
use bus2mqtt_model::{Arguments, DeviceHandle, Failure, Handler, Job, Json, Value};
use tokio::sync::Mutex;

use super::map::{Register, Span};
use super::slave::refusal;
use super::{RawWrite, RegisterMap, Slave, actions};
use crate::confirm::confirm;
use crate::freshness::Freshness;

/// Carries out the commands for a map's entities, and the two [`actions`](super::actions()).
pub(crate) struct Registers {
    pub(super) map: Arc<RegisterMap>,
    pub(super) device: DeviceHandle,
    pub(super) freshness: Freshness,
    pub(super) slave: Slave,
    /// Held from reading a flag's register until the device shows the write, or else the next
    /// write of a neighbour would undo it.
    flags: Mutex<()>,
}

/// An output, and what a write makes of it.
type Change<'a> = (&'a Register, Value);

impl Registers {
    pub(crate) fn new(map: Arc<RegisterMap>, freshness: Freshness, slave: Slave) -> Self {
        Self { map, device: freshness.device().clone(), freshness, slave, flags: Mutex::new(()) }
    }

    /// Carries out `write_registers`. A caller with outputs of its own asks leave for them first.
    pub(crate) async fn write_raw(&self, write: &RawWrite, job: &Job) -> Result<(), Failure> {
        let span = write.span();
        let is_touched = |it: &&Arc<Register>| it.entity.writable && it.span.overlaps(span);
        let mut changes = Vec::new();
        for output in self.map.sorted.iter().filter(is_touched) {
            let key = &output.entity.key;
            let in_part =
                || Failure::invalid(format!("this writes a part of {key}; write it whole"));
            let items = span.pick(output.span, &write.values).ok_or_else(in_part)?;
            changes.push((&**output, output.format.decode(items).unwrap_or(Value::None)));
        }
        for (output, value) in &changes {
            job.permit(self.device.name(), &output.entity.key, value.clone()).await?;
        }
        let has_flags = changes.iter().any(|(output, _)| output.format.bit.is_some());
        let _turn = if has_flags { Some(self.flags.lock().await) } else { None };
        let operation = span.write(write.values.clone(), self.writes_many(span));
        // Not repeated: a register that we know nothing about may toggle or count.
        let written = self.slave.write(Lane::Command(job.ticket()), operation, Retry::Never).await;
        self.confirm(written, &changes).await
    }

    async fn write(&self, output: &Register, value: &Value, job: &Job) -> Result<(), Failure> {
        let Register { span, format, entity, .. } = output;
        let (mut _turn, mut present) = (None, Vec::new());
        if format.bit.is_some() {
            _turn = Some(self.flags.lock().await);
            job.ticket().check(tokio::time::Instant::now())?;
            present = self.read_afresh(*span).await?.map_err(refusal)?;
        }
        let unfit = || Failure::invalid(format!("{value} does not fit into {}", entity.key));
        let items = format.encode(value, &present).ok_or_else(unfit)?;
        // A float may hold fewer digits than were typed.
        let change = (output, format.decode(&items).map_err(|_| unfit())?);
        let operation = span.write(items, output.writes_many.unwrap_or(self.writes_many(*span)));
        let lane = Lane::Command(job.ticket());
        self.confirm(self.slave.write(lane, operation, Retry::Harmless).await, &[change]).await
    }

    fn writes_many(&self, span: Span) -> bool {
        span.table == Table::Holding && self.map.dialect.writes_many
    }

    async fn confirm(
        &self,
        written: Result<(), Failure>,
        changes: &[Change<'_>],
    ) -> Result<(), Failure> {
        let mismatch = parking_lot::Mutex::new(String::new());
        let read_back = || async {
            let found = self.find_mismatch(changes).await?;
            Ok(found.map(|found| *mismatch.lock() = found).is_none())
        };
        confirm(written, read_back, || format!("it was acknowledged, but {}", mismatch.lock()))
            .await
    }

    /// Reads the outputs, and says how one differs from what was written.
    async fn find_mismatch(&self, changes: &[Change<'_>]) -> Result<Option<String>, BusError> {
        let mut mismatch = None;
        for together in changes.chunk_by(|(one, _), (next, _)| one.span == next.span) {
            let read = self.read_afresh(together[0].0.span).await?;
            for (Register { entity, format, .. }, wanted) in together {
                let key = &entity.key;
                match read.as_ref().map(|items| format.decode(items).unwrap_or(Value::None)) {
                    Ok(found) if found == *wanted => {}
                    Ok(found) => mismatch = Some(format!("{key} reads {found}, not {wanted}")),
                    Err(why) => mismatch = Some(format!("reading {key} back gives {why}")),
                }
            }
        }
        Ok(mismatch)
    }

    /// Reads for a command, and reports every entity that lies there.
    async fn read_afresh(&self, span: Span) -> Result<Result<Vec<u16>, Exception>, BusError> {
        let read = self.slave.read(Lane::Confirm, span.table, span.address, span.count).await?;
        for register in self.map.registers.iter().filter(|register| register.span == span) {
            let value = match &read {
                Ok(items) => register.format.decode(items).unwrap_or(Value::None),
                Err(busy) if busy.is_transient() => continue,
                Err(_) => Value::None,
            };
            self.device.set(&register.entity.key, value);
        }
        Ok(read)
    }
}

impl Handler for Registers {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let output = self.map.registers.iter().find(|register| register.entity.key == entity);
        self.write(output.ok_or_else(|| Failure::unknown(entity))?, value, job).await
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match action {
            actions::READ => actions::read(&self.slave, arguments, job).await,
            actions::WRITE => {
                self.write_raw(&RawWrite::new(arguments)?, job).await.map(|()| Json::Null)
            }
            _ => Err(Failure::unknown(action)),
        }
    }
}
