//! Switches, and the lights and fans that come over as switches with `as`.

use crate::keys::Keys;
use crate::note::Note;
use crate::register::{Common, Pairs, Register, Write, holds_bits, list, quoted, table_named};

const TABLES: [&str; 6] = ["holding", "holdings", "coil", "coils", "input", "discrete_input"];
/// The gateway's longest `settle`, less the second that is added to a `delay`.
const MAX_DELAY: u64 = 59_000;

pub(crate) struct Switch {
    pub(crate) common: Common,
    pub(crate) write: Write,
    pub(crate) command_on: u16,
    pub(crate) command_off: u16,
    pub(crate) verify: Option<Verify>,
    display: Pairs,
    /// `light` or `fan`, unless it is a switch.
    shown_as: Option<&'static str>,
    /// A light's brightness and colour temperature.
    pub(crate) levels: Vec<Register>,
}

/// Where a switch's state is read.
pub(crate) struct Verify {
    table: &'static str,
    address: u16,
    on: Vec<u16>,
    off: Vec<u16>,
    /// In milliseconds.
    pub(crate) delay: u64,
}

impl Switch {
    pub(crate) fn from(keys: &Keys, common: Common, platform: &str) -> Result<Self, Note> {
        let address = keys.required_word(keys.spelling(["address", "register", "coil"]))?;
        let write_type = keys.choice("write_type", &TABLES[..4])?;
        let write_type = write_type.unwrap_or(if keys.has("coil") { "coil" } else { "holding" });
        let write = Write::one(write_type.starts_with("coil"), address, write_type.ends_with('s'));
        let highest = if write.is_coil { 1 } else { u16::MAX };
        let command_on = keys.word("command_on")?.unwrap_or(1);
        let command_off = keys.word("command_off")?.unwrap_or(0);
        let mut switch = Self {
            levels: if platform == "light" { levels(keys, &common)? } else { Vec::new() },
            common,
            write,
            command_on: command_on.min(highest),
            command_off: command_off.min(highest),
            verify: None,
            display: Vec::new(),
            shown_as: ["light", "fan"].into_iter().find(|kind| *kind == platform),
        };
        switch.verify = switch.verify_from(keys, [command_on, command_off])?;
        if platform == "switch" {
            let class = keys.label("device_class");
            switch.display.extend(class.map(|class| ("class", quoted(&class))));
        }
        if switch.is_read_apart() {
            let cause = "one of its command and its state is a bit and the other a register, so \
                         the state is an entity of its own; watch that one";
            keys.note("verify", cause);
        }
        Ok(switch)
    }

    /// `commands` are `command_on` and `command_off` as the file gives them.
    fn verify_from(&self, keys: &Keys, commands: [u16; 2]) -> Result<Option<Verify>, Note> {
        // Switches in the old form were read back unless they said otherwise.
        let is_old_form = !keys.has("address");
        let is_verified = keys.flag("verify_state")?.unwrap_or(is_old_form || keys.has("verify"));
        if !is_verified {
            return Ok(None);
        }
        let nested = keys.node("verify").map(|node| keys.within(node));
        let (source, address_key) = match &nested {
            Some(nested) => {
                nested.check_is_map()?;
                (nested, "address")
            }
            None => (keys, "verify_register"),
        };
        let table = source.choice(source.spelling(["input_type", "register_type"]), &TABLES)?;
        let table = table.map_or(self.write.table(), table_named);
        // A coil reads 1 after any command but 0.
        let [on, off] =
            if holds_bits(table) { [self.command_on, self.command_off] } else { commands };
        let mut verify = Verify {
            table,
            address: source.word(address_key)?.unwrap_or(self.write.address),
            on: source.words("state_on")?.unwrap_or(vec![on]),
            off: source.words("state_off")?.unwrap_or(vec![off]),
            delay: source.time("delay", 1000, MAX_DELAY).unwrap_or(0),
        };
        if let Some(nested) = &nested {
            nested.finish();
        }
        verify.off.retain(|state| !verify.on.contains(state));
        if holds_bits(table) {
            verify.fit_to_bit(keys);
        }
        if verify.on.is_empty() || verify.off.is_empty() {
            let cause = "`verify` is left out, since it cannot tell on from off; mend `state_on` \
                         and `state_off`, and import again";
            keys.note("verify", cause);
            return Ok(None);
        }
        Ok(Some(verify))
    }

    /// One entity cannot be written as a bit and read as a register, nor the other way round.
    fn is_read_apart(&self) -> bool {
        self.verify.as_ref().is_some_and(|verify| holds_bits(verify.table) != self.write.is_coil)
    }

    pub(crate) fn as_switch(&self) -> Vec<Register> {
        let mut write = self.write.clone();
        let Some(verify) = self.verify.as_ref().filter(|_| !self.is_read_apart()) else {
            let mut register = self.write_only("", write);
            register.format = states(register.table, &[self.command_on], &[self.command_off]);
            register.display = self.display.clone();
            register.shown_as = self.shown_as;
            return [register].into_iter().chain(self.state("state")).collect();
        };
        if verify.on[0] != self.command_on || verify.off[0] != self.command_off {
            write.keys.push(("write_on", self.command_on.to_string()));
            write.keys.push(("write_off", self.command_off.to_string()));
        }
        let mut register = verify.register(&self.common, "");
        register.write = Some(write);
        register.display = self.display.clone();
        register.shown_as = self.shown_as;
        vec![register]
    }

    /// A button for each command, and a binary sensor for the state.
    pub(crate) fn as_buttons(&self) -> Vec<Register> {
        let button = |suffix, command| {
            self.write_only(suffix, Write { press: Some(command), ..self.write.clone() })
        };
        if self.command_on == self.command_off {
            return [button("", self.command_on)].into_iter().chain(self.state("state")).collect();
        }
        let buttons = [button("on", self.command_on), button("off", self.command_off)];
        self.state("").into_iter().chain(buttons).collect()
    }

    fn write_only(&self, suffix: &str, write: Write) -> Register {
        let register = self.common.register(suffix, write.table(), write.address);
        Register { is_readable: false, write: Some(write), ..register }
    }

    fn state(&self, suffix: &str) -> Option<Register> {
        self.verify.as_ref().map(|verify| verify.register(&self.common, suffix))
    }
}

impl Verify {
    /// A bit is only 0 or 1, so if one state is known, the other follows.
    fn fit_to_bit(&mut self, keys: &Keys) {
        let had_both = !self.on.is_empty() && !self.off.is_empty();
        self.on.retain(|state| *state <= 1);
        self.off.retain(|state| *state <= 1);
        let on = match (&self.on[..], &self.off[..]) {
            ([on], []) if had_both => *on,
            ([], [off]) => 1 - off,
            _ => return,
        };
        let off = 1 - on;
        self.on = vec![on];
        self.off = vec![off];
        let cause = format!(
            "`verify` reads a single bit, so {on} is taken for on and {off} for off; check that \
             against the device"
        );
        keys.note("verify", cause);
    }

    fn register(&self, common: &Common, suffix: &str) -> Register {
        let format = states(self.table, &self.on, &self.off);
        Register { format, ..common.register(suffix, self.table, self.address) }
    }
}

/// The keys that say which raw numbers are on and off.
pub(crate) fn states(table: &str, on: &[u16], off: &[u16]) -> Pairs {
    if holds_bits(table) {
        return if on.contains(&1) { Vec::new() } else { vec![("invert", "true".to_owned())] };
    }
    let one_or_list = |numbers: &[u16]| match numbers {
        [number] => number.to_string(),
        _ => list(numbers),
    };
    vec![("on", one_or_list(on)), ("off", one_or_list(off))]
}

/// Home Assistant writes both as 0 to 100.
fn levels(keys: &Keys, common: &Common) -> Result<Vec<Register>, Note> {
    let mut registers = Vec::new();
    for (key, suffix) in
        [("brightness_address", "brightness"), ("color_temp_address", "colour temperature")]
    {
        let Some(address) = keys.word(key)? else { continue };
        keys.ignore(&["min_temp", "max_temp"]);
        keys.note(
            key,
            format!(
                "its {suffix} comes over as a number from 0 to 100; set that in your automations"
            ),
        );
        let mut register = common.register(suffix, "holding", address);
        register.write = Some(Write {
            keys: vec![("max", "100".to_owned())],
            ..Write::one(false, address, false)
        });
        register.display.push(("unit", quoted("%")));
        registers.push(register);
    }
    Ok(registers)
}
