//! Sensors and binary sensors.

use crate::keys::Keys;
use crate::note::Note;
use crate::number::{Kind, Layout, Scale};
use crate::register::{Common, Pairs, Register, holds_bits, list, quoted, table_named};
use crate::structure;
use crate::yaml::Node;

/// The most entities that `virtual_count` can add: one read gives up to 2000 bits.
const MAX_VIRTUAL_COUNT: u16 = 1999;
const MAX_PRECISION: u16 = 15;

pub(crate) fn sensor(keys: &Keys, common: &Common) -> Result<Vec<Register>, Note> {
    let address_key = keys.spelling(["address", "register"]);
    let address = u32::from(keys.required_word(address_key)?);
    let table_key = keys.spelling(["input_type", "register_type"]);
    let table = keys.choice(table_key, &["holding", "input"])?;
    let mut registers = Vec::new();
    for (suffix, offset, layout) in values(keys)? {
        let address = layout.check_address(address + offset, keys)?;
        let mut register = common.register(&suffix, table.unwrap_or("holding"), address);
        register.format = layout.pairs();
        if layout.kind == Kind::Text {
            // Home Assistant does nothing with these on text either.
            keys.ignore(&["scale", "offset", "precision"]);
        } else {
            describe_number(keys, &layout, &mut register)?;
        }
        registers.push(register);
    }
    Ok(registers)
}

pub(crate) fn binary_sensor(keys: &Keys, common: &Common) -> Result<Vec<Register>, Note> {
    let first = keys.required_word(keys.spelling(["address", "coil"]))?;
    let table = keys.choice("input_type", &["coil", "discrete_input", "holding", "input"])?;
    let table = table_named(table.unwrap_or("coil"));
    let mut registers = Vec::new();
    for index in 0..=virtual_count(keys)? {
        let past_the_end =
            || keys.error("address", "it runs past the last address, 65535; mend the address");
        let address = first.checked_add(index).ok_or_else(past_the_end)?;
        let mut register = common.register(&virtual_suffix(index), table, address);
        if !holds_bits(table) {
            register.format.push(("bit", "0".to_owned()));
        }
        let class = keys.label("device_class");
        register.display.extend(class.map(|class| ("class", quoted(&class))));
        registers.push(register);
    }
    Ok(registers)
}

/// Each value of a sensor: the end of its name, its offset from the address, and its layout.
fn values(keys: &Keys) -> Result<Vec<(String, u32, Layout)>, Note> {
    if let Some(layout) = Layout::from(keys)? {
        let value =
            |index| (virtual_suffix(index), u32::from(index) * u32::from(layout.width), layout);
        return Ok((0..=virtual_count(keys)?).map(value).collect());
    }
    let fields = structure::fields(keys)?;
    let count = fields.len();
    if count > 1 {
        let cause = format!(
            "its values become entities of their own, numbered 1 to {count}; use them where a \
             template splits it at its commas"
        );
        keys.note("structure", cause);
    }
    let mut values = Vec::new();
    for (number, field) in (1..).zip(fields) {
        let suffix = if count > 1 { number.to_string() } else { String::new() };
        match field {
            Ok(field) => values.push((suffix, field.offset.into(), field.layout)),
            Err(cause) if count == 1 => return Err(keys.error("structure", cause)),
            Err(cause) => {
                let text = format!("value {number} is left out: {cause}");
                keys.note("structure", text);
            }
        }
    }
    Ok(values)
}

fn virtual_count(keys: &Keys) -> Result<u16, Note> {
    let key = keys.spelling(["virtual_count", "slave_count"]);
    let count = keys.word(key)?.unwrap_or(0);
    if count > MAX_VIRTUAL_COUNT {
        return Err(keys.error(
            key,
            format!("`{key}` is over {MAX_VIRTUAL_COUNT}; lower it, and import again"),
        ));
    }
    Ok(count)
}

fn virtual_suffix(index: u16) -> String {
    if index == 0 { String::new() } else { index.to_string() }
}

fn describe_number(keys: &Keys, layout: &Layout, register: &mut Register) -> Result<(), Note> {
    let scale = Scale::from(keys, "scale", "offset")?;
    let unit = keys.label("unit_of_measurement");
    let class = keys.label("device_class");
    register.format.extend(scale.pairs());

    // The gateway blanks a type's extremes unless told otherwise. Home Assistant shows them.
    let markers = markers(keys, layout)?;
    let is_measurement = scale.factor != 1.0 || unit.is_some() || class.is_some();
    if !markers.is_empty() || (is_measurement && has_default_markers(layout)) {
        register.format.push(("invalid", list(&markers)));
    }

    let state_class = state_class(keys, is_counter(unit.as_deref(), class.as_deref()));
    register.display.extend(unit.map(|unit| ("unit", quoted(&unit))));
    register.display.extend(class.map(|class| ("class", quoted(&class))));
    register.display.extend(state_class.map(|name| ("state_class", quoted(name))));
    register.display.extend(precision(keys, layout, scale));
    Ok(())
}

fn has_default_markers(layout: &Layout) -> bool {
    let is_wide_unsigned = layout.kind == Kind::Unsigned && layout.width > 1;
    layout.byte_at.is_none() && (layout.kind == Kind::Signed || is_wide_unsigned)
}

/// Home Assistant compares the decoded number with `nan_value` and with its negative.
fn markers(keys: &Keys, layout: &Layout) -> Result<Vec<String>, Note> {
    let parse = |node: &Node| {
        let hex =
            || i128::from_str_radix(node.text()?.to_lowercase().trim_start_matches("0x"), 16).ok();
        node.integer().or_else(hex)?.checked_abs()
    };
    let Some(number) = keys.read("nan_value", "a whole number", parse)? else {
        return Ok(Vec::new());
    };
    let mut numbers = vec![number, -number];
    numbers.dedup();
    let Some(range) = layout.integers() else {
        return Ok(numbers.iter().map(|number| format!("{number}.0")).collect());
    };
    numbers.retain(|number| range.contains(number));
    if numbers.is_empty() {
        let cause = "`nan_value` is left out, since this type never gives that number; if it is \
                     a bit pattern, put it in `invalid`";
        keys.note("nan_value", cause);
    }
    Ok(numbers.iter().map(i128::to_string).collect())
}

/// Whether the gateway might take it for a total, if it had no `state_class`.
fn is_counter(unit: Option<&str>, class: Option<&str>) -> bool {
    const CLASSES: [&str; 6] = ["energy", "reactive_energy", "gas", "water", "volume", "monetary"];
    let unit = unit.unwrap_or_default().to_lowercase();
    let is_energy = ["wh", "varh", "vah", "j", "cal"].iter().any(|end| unit.ends_with(end));
    is_energy || class.is_some_and(|class| CLASSES.contains(&class.to_lowercase().as_str()))
}

fn state_class(keys: &Keys, is_counter: bool) -> Option<&'static str> {
    let given = keys.choice("state_class", &["measurement", "total", "total_increasing"]);
    match keys.optional(given) {
        Some("measurement") | None if !is_counter => None,
        given => given.or(Some("none")),
    }
}

/// The `precision` key, unless the gateway shows as many decimals by itself.
pub(crate) fn precision(keys: &Keys, layout: &Layout, scale: Scale) -> Pairs {
    let Some(decimals) = keys.optional(keys.word("precision")) else { return Vec::new() };
    let factor = scale.factor.to_string();
    let default = factor.split_once('.').map_or(0, |(_, fraction)| fraction.len().min(6));
    if layout.kind != Kind::Float && scale.offset == 0.0 && usize::from(decimals) == default {
        return Vec::new();
    }
    vec![("precision", decimals.min(MAX_PRECISION).to_string())]
}
