//! A `[register.<name>]` table: where a value lies, and how it is held.

use std::collections::BTreeMap;
use std::sync::Arc;

use bus2mqtt_codec_modbus::Table as Items;
use bus2mqtt_model::{Name, Value};
use bus2mqtt_settings::{ConfigError, ConfigTable, Location};

use super::entity::entity;
use super::keys::{RegisterKeys, TableKey};
use crate::config::{check_entity_name, option_names};
use crate::modbus::decimal::{Decimal, Scale};
use crate::modbus::format::{Format, Order, Type};
use crate::modbus::map::{Register, Span};

const MOST_REGISTERS: usize = 2048;
const NUMBER_KEYS: [&str; 7] =
    ["scale", "offset", "min", "max", "unit", "precision", "state_class"];

/// A register, and where its address is written.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Declared {
    pub(super) register: Arc<Register>,
    pub(super) location: Location,
}

/// Takes every `register` table under `owner`.
pub(super) fn take_registers(owner: &mut ConfigTable) -> Result<Vec<Declared>, ConfigError> {
    let tables = owner.take_named_tables("register")?;
    if let Some((_, extra)) = tables.get(MOST_REGISTERS) {
        return Err(extra
            .location()
            .error(format!("a device or template has at most {MOST_REGISTERS} registers")));
    }
    let declare = |(key, mut table): (Name, ConfigTable)| {
        let register = Arc::new(register(key, &mut table)?);
        Ok(Declared { register, location: table.at("address") })
    };
    tables.into_iter().map(declare).collect()
}

fn register(key: Name, table: &mut ConfigTable) -> Result<Register, ConfigError> {
    check_entity_name(&key, table)?;
    let keys: RegisterKeys = table.take()?;
    table.finish()?;
    let items = match keys.table {
        None | Some(TableKey::Holding) => Items::Holding,
        Some(TableKey::Input) => Items::Input,
        Some(TableKey::Coil) => Items::Coil,
        Some(TableKey::Discrete) => Items::Discrete,
    };
    let format = format(&keys, items, table)?;
    let span = Span { table: items, address: keys.address, count: format.width };
    if span.end() > 1 << 16 {
        let cause = format!("its {} registers run past the last address, 65535", span.count);
        return Err(table.error("address", cause));
    } else if keys.writable == Some(true) && !items.is_writable() {
        let cause = format!("{items} cannot be written; only holding registers and coils can");
        return Err(table.error("writable", cause));
    } else if keys.writable == Some(true) && span.count > items.most_written() {
        let most = items.most_written();
        return Err(table.error("length", format!("one write takes at most {most} registers")));
    }
    let writes_many = match (keys.write_function, items.holds_bits()) {
        (None, _) => None,
        (Some(5), true) => Some(false),
        (Some(6), false) if span.count == 1 => Some(false),
        (Some(15), true) | (Some(16), false) => Some(true),
        _ => {
            let rule = "it is 5 or 15 for a coil, 6 or 16 for one register, and 16 for several";
            return Err(table.error("write_function", rule));
        }
    };
    let entity = entity(key, &keys, &format, table)?;
    Ok(Register { entity, span, format, poll: keys.poll.map(|poll| poll.0), writes_many })
}

fn format(keys: &RegisterKeys, items: Items, table: &ConfigTable) -> Result<Format, ConfigError> {
    let forbid = |unfit: &[&str], cause: &str| match unfit.iter().find(|key| table.has(key)) {
        Some(key) => Err(table.error(key, format!("{cause}, so leave this key out"))),
        None => Ok(()),
    };
    let kind = keys.kind.unwrap_or(if items.holds_bits() { Type::Bool } else { Type::U16 });
    if items.holds_bits() {
        let unfit: &[&str] = if kind == Type::Bool { &["order", "bit"] } else { &["type"] };
        forbid(unfit, &format!("{items} are single bits"))?;
    }
    let width = match (kind.width(), keys.length) {
        (Some(width), _) => forbid(&["length"], "only a string has a length").map(|()| width)?,
        (None, Some(length @ 1..=125)) => length,
        (None, _) => {
            let rule = "a string needs its length: 1 to 125 registers, two bytes to each";
            return Err(table.error("length", rule));
        }
    };
    let order = keys.order.unwrap_or(Order::Abcd);
    if kind == Type::String && order.swaps_words() {
        return Err(table.error("order", "a string is abcd, or badc if its bytes are swapped"));
    } else if matches!(kind, Type::String | Type::F32 | Type::F64) {
        forbid(&["bit", "options"], "the type is no whole number")?;
    } else if kind == Type::Bool {
        forbid(&["bit"], "a bool is the whole register")?;
    } else if keys.bit.is_some_and(|bit| u16::from(bit) >= width * 16) {
        return Err(table.error("bit", format!("this type has the bits 0 to {}", width * 16 - 1)));
    }
    let decimal = |key, given: Option<f64>, default| match given {
        Some(number) => {
            Decimal::shortest(number).ok_or_else(|| table.error(key, "it is no number"))
        }
        None => Ok(Decimal::whole(default)),
    };
    if keys.scale == Some(0.0) {
        return Err(table.error("scale", "0 would make every value the same"));
    }
    let (factor, offset) = (decimal("scale", keys.scale, 1)?, decimal("offset", keys.offset, 0)?);
    let scale = Scale { factor, offset };
    let mut format = Format { kind, order, width, bit: keys.bit, scale, options: Box::default() };
    if let Some(names) = &keys.options {
        forbid(&NUMBER_KEYS, "with options the value is a name")?;
        format.options = options(names, &format, table)?;
    } else if format.is_binary() {
        forbid(&NUMBER_KEYS, "the value is ON or OFF")?;
    } else if kind == Type::String {
        forbid(&NUMBER_KEYS, "the value is text")?;
    }
    Ok(format)
}

fn options(
    names: &BTreeMap<i64, String>,
    format: &Format,
    table: &ConfigTable,
) -> Result<Box<[(i64, Value)]>, ConfigError> {
    let (lowest, highest) = format.whole_range().unwrap_or(0..=0).into_inner();
    let names = option_names(table, names)?;
    if let Some(number) = names.keys().find(|it| !(lowest..=highest).contains(&i128::from(**it))) {
        let cause = format!("{number} is outside this type's {lowest} to {highest}");
        return Err(table.error("options", cause));
    }
    Ok(names.into_iter().map(|(number, name)| (number, name.into())).collect())
}
