//! Takes 0x24 and 0x25, with which the controller reports a switch that was pressed on its panel.
//!
//! Each command is about one kind of switch, and never changes one of the other kind.

use bus2mqtt_codec_aquarium::Switching;

use super::control::Control;
use super::device::Controller;
use super::live::LiveState;
use super::numbering::SwitchNumbering;

const NUMBERING_PROBLEM: &str = "switch_numbering";

impl Controller {
    /// Takes 0x24. The error is the cause for the log.
    pub(super) fn accept_plain_switch(
        &self,
        state: &mut LiveState,
        Switching { switch: on_wire, on }: Switching,
    ) -> Result<(), &'static str> {
        let numbering = state.settings.switch_numbering;
        if numbering == SwitchNumbering::Separate && !state.capabilities.is_registered() {
            return Err("its plain switches have no names until it has described itself");
        }
        let as_configured = numbering.plain_switch(on_wire, &state.capabilities);
        let otherwise = numbering.other().plain_switch(on_wire, &state.capabilities);
        if let Some(switch) = as_configured {
            // A number that fits only this numbering shows that an earlier misfit was line damage.
            if otherwise.is_none() && state.capabilities.is_registered() {
                self.handle.set_problem(NUMBERING_PROBLEM, None);
            }
            state.accept_output(Control::Switch(switch), on.into());
            return Ok(());
        }

        let is_timer_switch = state.capabilities.has_timer_switch(on_wire);
        let is_shared = numbering == SwitchNumbering::Shared;
        if otherwise.is_none() && !(is_shared && is_timer_switch) {
            return Err("there is no such plain switch");
        }
        // This switch was probably the one that was pressed, so its value is in doubt.
        if let Some(probable) = otherwise.map(Control::Switch)
            && state.stored.differs(probable, on.into())
        {
            state.stored.mark_unconfirmed(probable);
        }
        self.handle.set_problem(NUMBERING_PROBLEM, Some(mismatch_message(numbering, on_wire)));
        Err("its number does not fit the setting switch_numbering")
    }
}

/// Takes 0x25. The error is the cause for the log.
pub(super) fn accept_timer_switch(
    state: &mut LiveState,
    Switching { switch, on }: Switching,
) -> Result<(), &'static str> {
    if !state.capabilities.has_timer_switch(switch) {
        return Err("there is no such timer switch");
    }
    state.accept_output(Control::Switch(switch), on.into());
    Ok(())
}

fn mismatch_message(numbering: SwitchNumbering, on_wire: u8) -> String {
    let mismatch = match numbering {
        SwitchNumbering::Shared => format!(
            "switch_{on_wire} is a timer switch, so it seems to number its plain switches from 1"
        ),
        SwitchNumbering::Separate => {
            "it has fewer, so it seems to number them after its timer switches".to_owned()
        }
    };
    format!(
        "the controller reported its plain switch {on_wire}, but {mismatch}. Commands may reach the \
         wrong switch until you set switch_numbering = \"{}\"",
        numbering.other().name()
    )
}
