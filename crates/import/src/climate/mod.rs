//! Climates, which become registers and a thermostat that names them.

mod choice;
mod power;

use choice::CHOICES;
use power::Power;

use crate::keys::Keys;
use crate::note::Note;
use crate::number::{Kind, Layout, Scale};
use crate::register::{Common, Pairs, Register, Write, decimal, quoted};
use crate::{sensor, structure};

pub(crate) struct Climate {
    pub(crate) common: Common,
    /// Each register, with its key in the thermostat's table if it has one.
    pub(crate) parts: Vec<(Option<&'static str>, Register)>,
    /// Its on/off register as a switch would describe it. If there is such a switch, they share it.
    pub(crate) power_as_switch: Option<Register>,
}

/// The modes that a list in `target_temp_register` has an address for, in its order.
const TARGET_MODES: [&str; 7] = ["auto", "cool", "dry", "fan only", "heat", "heat cool", "off"];
const HEAT: usize = 4;

impl Climate {
    pub(crate) fn from(keys: &Keys, common: Common) -> Result<Self, Note> {
        let layout = layout_from(keys)?;
        let mut parts = vec![(Some("current"), current(keys, &common, &layout)?)];
        parts.extend(targets(keys, &common, &layout)?);
        let power = Power::from(keys)?;
        let mut choices = Vec::new();
        let mut mode_has_power = false;
        for choice in &CHOICES {
            let is_mode = choice.suffix == "mode";
            let power = power.as_ref().filter(|_| is_mode);
            let Some(register) = choice.register(keys, &common, power)? else { continue };
            if !is_mode {
                let suffix = choice.suffix;
                let cause = format!(
                    "its {suffix} is an entity beside the thermostat; use that in your automations"
                );
                keys.note(choice.key, cause);
            } else if power.is_some_and(|power| power.is_in(register.address)) {
                mode_has_power = true;
                let cause = "its mode has the same register, so off is one of the modes, and a \
                             mode is written without `hvac_on_value` before it; check that the \
                             device starts";
                keys.note("hvac_onoff_register", cause);
            }
            choices.push((is_mode.then_some("mode"), register));
        }
        let power = power.filter(|_| !mode_has_power);
        if let Some(power) = &power {
            parts.push((Some("power"), power.register(&common)));
        }
        parts.extend(choices);
        let power_as_switch = power.map(|power| power.as_switch(&common));
        Ok(Self { common, parts, power_as_switch })
    }
}

fn layout_from(keys: &Keys) -> Result<Layout, Note> {
    let layout = match Layout::from(keys)? {
        Some(layout) => Some(layout),
        None => match &structure::fields(keys)?[..] {
            [Ok(field)] if field.offset == 0 && field.layout.byte_at.is_none() => {
                Some(field.layout)
            }
            _ => None,
        },
    };
    let cause = "its temperatures must be plain numbers; give a `data_type` such as int16, and \
                 import again";
    layout.filter(|layout| layout.kind != Kind::Text).ok_or_else(|| keys.error("data_type", cause))
}

fn temperature_display(keys: &Keys, layout: &Layout, scale: Scale) -> Result<Pairs, Note> {
    let is_fahrenheit = keys.text("temperature_unit")?.as_deref() == Some("F");
    let unit = if is_fahrenheit { "°F" } else { "°C" };
    let mut pairs = vec![("unit", quoted(unit)), ("class", quoted("temperature"))];
    pairs.extend(sensor::precision(keys, layout, scale));
    Ok(pairs)
}

fn current(keys: &Keys, common: &Common, layout: &Layout) -> Result<Register, Note> {
    let address_key = keys.spelling(["address", "current_temp_register"]);
    let address = keys.required_word(address_key)?;
    let address = layout.check_address(address.into(), keys)?;
    let table = keys.choice(
        keys.spelling(["input_type", "current_temp_register_type"]),
        &["holding", "input"],
    )?;
    let scale = Scale::from(
        keys,
        keys.spelling(["current_temp_scale", "scale"]),
        keys.spelling(["current_temp_offset", "offset"]),
    )?;
    let mut register = common.register("temperature", table.unwrap_or("holding"), address);
    register.format = [layout.pairs(), scale.pairs()].concat();
    register.display = temperature_display(keys, layout, scale)?;
    Ok(register)
}

fn targets(
    keys: &Keys,
    common: &Common,
    layout: &Layout,
) -> Result<Vec<(Option<&'static str>, Register)>, Note> {
    const KEY: &str = "target_temp_register";
    let addresses = keys.words(KEY)?.ok_or_else(|| keys.missing(KEY))?;
    let main_address = match addresses[..] {
        [address] => address,
        _ if addresses.len() == TARGET_MODES.len() => addresses[HEAT],
        _ => {
            return Err(keys.error(
                KEY,
                format!("`{KEY}` takes one address or seven; mend it, and import again"),
            ));
        }
    };
    let scale = Scale::from(
        keys,
        keys.spelling(["target_temp_scale", "scale"]),
        keys.spelling(["target_temp_offset", "offset"]),
    )?;
    let limits = limits(keys, layout, scale)?;
    let as_multiple = keys.flag("target_temp_write_registers")? == Some(true);
    let target = |suffix: &str, address: u16| -> Result<Register, Note> {
        let address = layout.check_address(address.into(), keys)?;
        let mut register = common.register(suffix, "holding", address);
        register.format = [layout.pairs(), scale.pairs()].concat();
        register.display = temperature_display(keys, layout, scale)?;
        register.write = Some(Write {
            count: layout.width,
            keys: limits.clone(),
            ..Write::one(false, address, as_multiple)
        });
        Ok(register)
    };
    let mut parts = vec![(Some("target"), target("target", main_address)?)];
    for (address, mode) in addresses.into_iter().zip(TARGET_MODES) {
        if parts.iter().all(|(_, register)| register.address != address) {
            let cause = "it has a target for each mode, but the thermostat always sets the one \
                         for heat; set the others through their numbers";
            keys.note(KEY, cause);
            parts.push((None, target(&format!("target {mode}"), address)?));
        }
    }
    Ok(parts)
}

fn limits(keys: &Keys, layout: &Layout, scale: Scale) -> Result<Pairs, Note> {
    let min = keys.float("min_temp")?.unwrap_or(5.0);
    let max = keys.float("max_temp")?.unwrap_or(35.0);
    let step = keys.float("temp_step")?.unwrap_or(0.5);
    let mut has_room = min <= max;
    let mut step_fits = step > 0.0;
    if let Some(integers) = layout.integers() {
        let [one, other] = [min, max].map(|limit| (limit - scale.offset) / scale.factor);
        let lowest = one.min(other).ceil().max(*integers.start() as f64);
        let highest = one.max(other).floor().min(*integers.end() as f64);
        has_room &= lowest <= highest;
        // A step of one raw number, or of less, needs no key.
        let raw_step = step / scale.factor.abs();
        step_fits = raw_step > 1.5 && (raw_step - raw_step.round()).abs() < 1e-12;
        if raw_step > 1.001 && !step_fits {
            let cause = "`temp_step` is left out, since it is no multiple of the scale; add a \
                         `step` that is";
            keys.note("temp_step", cause);
        }
    }
    if !has_room {
        let cause = "its register holds no number from `min_temp` to `max_temp`; mend them or \
                     the scale, and import again";
        return Err(keys.error("min_temp", cause));
    }
    let mut pairs = vec![("min", decimal(min)), ("max", decimal(max))];
    if step_fits {
        pairs.push(("step", decimal(step)));
    }
    Ok(pairs)
}
