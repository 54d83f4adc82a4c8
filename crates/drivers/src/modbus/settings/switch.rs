//! The keys of a switch or a binary sensor.

use bus2mqtt_settings::{ConfigError, ConfigTable, OneOrList};

use super::keys::{RegisterKeys, forbid};
use super::layout::bits_from;
use super::values::RawNumber;
use crate::modbus::format::{Layout, State, SwitchFormat, Type};

/// The keys that make sense only if the value is ON or OFF.
pub(super) const SWITCH_KEYS: [&str; 5] = ["on", "off", "write_on", "write_off", "invert"];

pub(super) fn switch_from(
    keys: &RegisterKeys,
    layout: &Layout,
    config: &ConfigTable,
) -> Result<SwitchFormat, ConfigError> {
    let (on, off) = states_from(keys, layout, config)?;
    if !keys.is_writable() {
        let cause = "it needs writable = true; add that, or leave this key out";
        if let Some(key) = ["write_on", "write_off"].into_iter().find(|key| config.has(key)) {
            return Err(config.error(key, cause));
        }
    }
    let has_write_key = keys.write_on.is_some() || keys.write_off.is_some();
    let writes_whole = has_write_key && keys.write_address.is_some();
    let written_layout = if writes_whole { layout.without_field() } else { *layout };
    let written = |number, key, state: &State| match number {
        Some(number) => pattern_from(number, keys, &written_layout, key, config),
        None => Ok(state.first()),
    };
    let write_on = written(keys.write_on, "write_on", &on)?;
    let write_off = written(keys.write_off, "write_off", &off)?;
    if keys.is_writable() && write_on == write_off {
        // A word that toggles would switch the output on when it is repeated, or is meant as OFF.
        let key = if keys.write_off.is_some() { "write_off" } else { "write_on" };
        let cause = format!(
            "ON and OFF would both write {write_on}; give each its own number, or use `press` for \
             a command that toggles"
        );
        return Err(config.error(key, cause));
    }
    let has_own_words = writes_whole || write_on != on.first() || write_off != off.first();
    Ok(SwitchFormat { on, off, write_on, write_off, has_own_words, writes_whole })
}

/// What it reads as when it is on, and when it is off.
fn states_from(
    keys: &RegisterKeys,
    layout: &Layout,
    config: &ConfigTable,
) -> Result<(State, State), ConfigError> {
    let zero = State::OneOf(Box::new([0]));
    if keys.on.is_none() && keys.off.is_none() {
        if !layout.is_flag() && layout.kind != Type::Bool {
            forbid(config, &["invert"], "only a coil, a discrete input, a flag or a bool has it")?;
        }
        let is_inverted = keys.invert == Some(true);
        let any_other = State::AnyBut(Box::new([0]));
        return Ok(if is_inverted { (zero, any_other) } else { (any_other, zero) });
    }
    forbid(config, &["invert"], "`on` and `off` say which is which")?;
    let off = match &keys.off {
        Some(numbers) => patterns_from(numbers, keys, layout, "off", config)?,
        None => Box::new([0]),
    };
    let Some(numbers) = &keys.on else {
        if keys.is_writable() && keys.write_on.is_none() && off.contains(&1) {
            let cause = "ON would write 1, which is off; give `write_on` or `on` too";
            return Err(config.error("off", cause));
        }
        return Ok((State::AnyBut(off.clone()), State::OneOf(off)));
    };
    let on = patterns_from(numbers, keys, layout, "on", config)?;
    if let Some(both) = on.iter().find(|bits| off.contains(bits)) {
        let key = if keys.off.is_some() { "off" } else { "on" };
        let cause =
            format!("{both} would be both on and off; give `on` and `off` their own numbers");
        return Err(config.error(key, cause));
    }
    Ok((State::OneOf(on), State::OneOf(off)))
}

fn patterns_from(
    OneOrList(numbers): &OneOrList<RawNumber>,
    keys: &RegisterKeys,
    layout: &Layout,
    key: &str,
    config: &ConfigTable,
) -> Result<Box<[u64]>, ConfigError> {
    if numbers.is_empty() {
        return Err(config.error(key, "give a number, or leave this key out"));
    }
    numbers.iter().map(|number| pattern_from(*number, keys, layout, key, config)).collect()
}

/// Like [`bits_from`], and refuses more than one bit for a coil or a discrete input.
pub(super) fn pattern_from(
    number: RawNumber,
    keys: &RegisterKeys,
    layout: &Layout,
    key: &str,
    config: &ConfigTable,
) -> Result<u64, ConfigError> {
    let bits = bits_from(number, layout, key, config)?;
    if keys.table().holds_bits() && bits > 1 {
        let cause = format!("{} are single bits, so it is 0 or 1", keys.table());
        return Err(config.error(key, cause));
    }
    Ok(bits)
}
