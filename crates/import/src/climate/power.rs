//! What turns a climate on and off.

use crate::keys::Keys;
use crate::note::Note;
use crate::register::{Common, Register, Write};
use crate::switch;

/// `hvac_onoff_register` or `hvac_onoff_coil`.
pub(super) struct Power {
    write: Write,
    on: u16,
    pub(super) off: u16,
}

impl Power {
    pub(super) fn from(keys: &Keys) -> Result<Option<Self>, Note> {
        let key = keys.spelling(["hvac_onoff_register", "hvac_onoff_coil"]);
        let as_multiple = keys.flag("write_registers")? == Some(true);
        let on = keys.word("hvac_on_value")?.unwrap_or(1);
        let off = keys.word("hvac_off_value")?.unwrap_or(0);
        let Some(address) = keys.word(key)? else { return Ok(None) };
        if key == "hvac_onoff_coil" {
            return Ok(Some(Self { write: Write::one(true, address, false), on: 1, off: 0 }));
        }
        if on == off {
            let cause = "`hvac_on_value` and `hvac_off_value` are the same; mend one, and import \
                         again";
            return Err(keys.error(key, cause));
        }
        Ok(Some(Self { write: Write::one(false, address, as_multiple), on, off }))
    }

    pub(super) fn is_in(&self, holding_register: u16) -> bool {
        !self.write.is_coil && self.write.address == holding_register
    }

    /// As in Home Assistant, any number but `off` reads as on.
    pub(super) fn register(&self, common: &Common) -> Register {
        let mut write = self.write.clone();
        let mut register = common.register("power", write.table(), write.address);
        if !write.is_coil {
            register.format.push(("off", self.off.to_string()));
        }
        if self.on != 1 {
            write.keys.push(("write_on", self.on.to_string()));
        }
        register.write = Some(write);
        register
    }

    pub(super) fn as_switch(&self, common: &Common) -> Register {
        let format = switch::states(self.write.table(), &[self.on], &[self.off]);
        Register { format, write: Some(self.write.clone()), ..self.register(common) }
    }
}
