//! A climate's mode, fan mode, swing mode and action.

use super::power::Power;
use crate::keys::Keys;
use crate::note::Note;
use crate::register::{Common, Register, Write};

/// A register whose numbers have names.
pub(super) struct Choice {
    pub(super) key: &'static str,
    pub(super) suffix: &'static str,
    /// Home Assistant's keys under `values`. An option is named as its key without `prefix`.
    values: &'static [&'static str],
    prefix: &'static str,
}

pub(super) const CHOICES: [Choice; 4] = [
    Choice {
        key: "hvac_mode_register",
        suffix: "mode",
        values: &[
            "state_off",
            "state_heat",
            "state_cool",
            "state_heat_cool",
            "state_auto",
            "state_dry",
            "state_fan_only",
        ],
        prefix: "state_",
    },
    Choice {
        key: "fan_mode_register",
        suffix: "fan mode",
        values: &[
            "state_fan_on",
            "state_fan_off",
            "state_fan_auto",
            "state_fan_low",
            "state_fan_medium",
            "state_fan_high",
            "state_fan_top",
            "state_fan_middle",
            "state_fan_focus",
            "state_fan_diffuse",
        ],
        prefix: "state_fan_",
    },
    Choice {
        key: "swing_mode_register",
        suffix: "swing mode",
        values: &[
            "swing_mode_state_on",
            "swing_mode_state_off",
            "swing_mode_state_horizontal",
            "swing_mode_state_vertical",
            "swing_mode_state_both",
        ],
        prefix: "swing_mode_state_",
    },
    Choice {
        key: "hvac_action_register",
        suffix: "action",
        values: &[
            "action_off",
            "action_idle",
            "action_heating",
            "action_preheating",
            "action_cooling",
            "action_defrosting",
            "action_drying",
            "action_fan",
        ],
        prefix: "action_",
    },
];

impl Choice {
    /// If `power` has the same register, its off number becomes an option.
    pub(super) fn register(
        &self,
        climate: &Keys,
        common: &Common,
        power: Option<&Power>,
    ) -> Result<Option<Register>, Note> {
        let Some(node) = climate.node(self.key) else { return Ok(None) };
        let keys = climate.within(node);
        keys.check_is_map()?;
        let addresses = keys.words("address")?.ok_or_else(|| keys.missing("address"))?;
        let address = addresses[0];
        let table = keys.choice("input_type", &["holding", "input"])?;
        let mut register = common.register(self.suffix, table.unwrap_or("holding"), address);
        let values = keys.node("values").ok_or_else(|| keys.missing("values"))?;
        let values = keys.within(values);
        values.check_is_map()?;
        let off = power.filter(|power| power.is_in(address)).map(|power| power.off);
        register.format.push(("options", self.options(&values, off)?));
        if self.suffix != "action" {
            // An address in brackets asks for function 16.
            let is_list = node.get("address").is_some_and(|address| address.integer().is_none());
            let as_multiple = is_list || keys.flag("write_registers")? == Some(true);
            register.table = "holding";
            register.write = Some(Write::one(false, address, as_multiple));
        }
        keys.finish();
        Ok(Some(register))
    }

    fn options(&self, values: &Keys, off: Option<u16>) -> Result<String, Note> {
        let mut options: Vec<(u16, &str)> = Vec::new();
        options.extend(off.map(|number| (number, "off")));
        for key in self.values {
            let Some(numbers) = values.words(key)? else { continue };
            let name = key.trim_start_matches(self.prefix);
            if numbers.len() > 1 {
                let cause = format!(
                    "`{key}` keeps only its first number; give the others names of their own in \
                     `options`"
                );
                values.note(key, cause);
            }
            if name == "off" && off.is_some() {
                if off != Some(numbers[0]) {
                    let cause = format!(
                        "`{key}` is left out, since `hvac_off_value` is another number for the \
                         same register; check the device's manual"
                    );
                    values.note(key, cause);
                }
            } else if options.iter().any(|(number, _)| *number == numbers[0]) {
                let cause = format!(
                    "`{key}` is left out, since another option has its number; check the \
                     device's manual"
                );
                values.note(key, cause);
            } else {
                options.push((numbers[0], name));
            }
        }
        values.finish();
        if options.is_empty() {
            let cause = "`values` names no option; add some, and import again";
            return Err(values.place().note(cause));
        }
        options.sort_unstable();
        let options: Vec<String> =
            options.iter().map(|(number, name)| format!("{number} = \"{name}\"")).collect();
        Ok(format!("{{ {} }}", options.join(", ")))
    }
}
