//! Taking the `[register.<name>]` tables of a device or a template.

use std::sync::Arc;

use bus2mqtt_model::Name;
use bus2mqtt_settings::{ConfigError, ConfigTable, Location};

use super::entity::entity_from;
use super::format::format_from;
use super::keys::RegisterKeys;
use crate::config::check_entity_name;
use crate::modbus::map::{Register, Span, WriteFunction};

const MAX_REGISTERS: usize = 2048;

/// A register, with the file and line of its `address` for errors.
pub(super) struct DeclaredRegister {
    pub(super) register: Arc<Register>,
    pub(super) location: Location,
}

impl DeclaredRegister {
    pub(super) fn key(&self) -> &Name {
        &self.register.entity.key
    }
}

pub(super) fn take_registers(
    owner: &mut ConfigTable,
) -> Result<Vec<DeclaredRegister>, ConfigError> {
    let tables = owner.take_named_tables("register")?;
    if let Some((_, one_too_many)) = tables.get(MAX_REGISTERS) {
        let cause = format!("a device or template has at most {MAX_REGISTERS} registers");
        return Err(one_too_many.location().error(cause));
    }
    let mut declared = Vec::with_capacity(tables.len());
    for (name, mut config) in tables {
        let register = Arc::new(take_register(name, &mut config)?);
        declared.push(DeclaredRegister { register, location: config.at("address") });
    }
    Ok(declared)
}

fn take_register(name: Name, config: &mut ConfigTable) -> Result<Register, ConfigError> {
    check_entity_name(&name, config)?;
    let keys: RegisterKeys = config.take()?;
    config.finish()?;
    let format = format_from(&keys, config)?;
    let span = Span { table: keys.table(), address: keys.address, count: format.width };
    if span.end() > 1 << 16 {
        let cause = format!("its {} registers run past the last address, 65535", span.count);
        return Err(config.error("address", cause));
    }
    if keys.is_writable() {
        check_writable(span, config)?;
    }
    let write_function = write_function_from(&keys, span, config)?;
    let entity = entity_from(name, &keys, &format, config)?;
    Ok(Register { entity, span, format, poll: keys.poll.map(|poll| poll.0), write_function })
}

fn check_writable(
    Span { table, count, .. }: Span,
    config: &ConfigTable,
) -> Result<(), ConfigError> {
    if !table.is_writable() {
        let cause = format!("{table} cannot be written; only holding registers and coils can");
        return Err(config.error("writable", cause));
    }
    if count > table.most_written() {
        let cause = format!("one write takes at most {} registers", table.most_written());
        return Err(config.error("length", cause));
    }
    Ok(())
}

fn write_function_from(
    keys: &RegisterKeys,
    span: Span,
    config: &ConfigTable,
) -> Result<Option<WriteFunction>, ConfigError> {
    let (single, multiple) = if span.table.holds_bits() { (5, 15) } else { (6, 16) };
    match keys.write_function {
        None => Ok(None),
        Some(code) if code == single && span.count == 1 => Ok(Some(WriteFunction::Single)),
        Some(code) if code == multiple => Ok(Some(WriteFunction::Multiple)),
        Some(_) => {
            let rule = "it is 5 or 15 for a coil, 6 or 16 for one register, and 16 for several";
            Err(config.error("write_function", rule))
        }
    }
}
