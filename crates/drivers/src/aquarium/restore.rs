//! Answers 0x02, with which a booting controller asks for its state from before the power cut.

use bus2mqtt_codec_aquarium::{Feature, Record, Wanted};
use serde_json::json;

use super::control::Control;
use super::device::Controller;
use super::live::LiveState;

/// A stored feature that the controller asks for.
#[derive(Clone, Copy)]
struct Requested {
    feature: Feature,
    /// How many of it the controller has. `None` if it sent a bare type code.
    count: Option<u8>,
}

impl Controller {
    /// Makes one record for each control of each wanted feature, in the order of the request.
    pub(super) fn restore(&self, state: &mut LiveState, wanted: &[Wanted]) -> Vec<Record> {
        let requested = stored_features(wanted);
        infer_capabilities(state, &requested);
        if state.is_booting() {
            doubt_outputs(state);
        }
        let mut records = Vec::new();
        let mut unset = Vec::new();
        for Requested { feature, count } in requested {
            let controls = state.capabilities.controls_of(feature);
            for (index, control) in (1..=count.unwrap_or(u8::MAX)).zip(controls) {
                let value = self.restore_control(state, control);
                if value.is_none() {
                    unset.push(control.key());
                }
                records.push(Record { feature, index, value: value.unwrap_or(0) });
            }
        }
        state.volatile.restore_count = state.volatile.restore_count.wrapping_add(1);
        if !unset.is_empty() {
            self.raise_once(state, "restore_incomplete", json!({ "unset": unset }));
        }
        records
    }

    /// The raw value to send: what a rule demands, or else the stored or `initial` value.
    fn restore_control(&self, state: &mut LiveState, control: Control) -> Option<u16> {
        let demanded =
            self.handle.demanded(&control.key()).and_then(|value| control.encode(&value));
        match state.stored.value(control) {
            // The rule's own write will confirm the value that it demands.
            Some(stored) if demanded.is_some_and(|raw| raw != stored) => {
                state.stored.mark_unconfirmed(control);
            }
            // Whatever an unanswered command did, the controller holds the stored value again.
            Some(stored) => state.stored.confirm(control, stored),
            // The unreadable file may hold another value than the one that is sent.
            None if state.store.is_unreadable => state.stored.mark_unconfirmed(control),
            None => {}
        }
        demanded.or_else(|| state.stored_or_initial(control))
    }
}

/// A controller that has booted holds only what it is handed. An output that it does not ask for
/// stays unconfirmed, and so is shown as unknown.
fn doubt_outputs(state: &mut LiveState) {
    for control in state.capabilities.controls() {
        if control.is_output() && state.stored.value(control).is_some() {
            state.stored.mark_unconfirmed(control);
        }
    }
}

/// The stored features in a request, each once.
fn stored_features(wanted: &[Wanted]) -> Vec<Requested> {
    let listed: Vec<_> = match Wanted::as_attributes(wanted) {
        Some(attributes) => attributes.iter().map(|it| (it.feature(), Some(it.count()))).collect(),
        None => wanted.iter().map(|code| (code.feature(), None)).collect(),
    };
    let mut requested: Vec<Requested> = Vec::new();
    for (feature, count) in listed {
        let Some(feature) = feature else { continue };
        let is_repeat = requested.iter().any(|earlier| earlier.feature == feature);
        if feature.is_stored() && count != Some(0) && !is_repeat {
            requested.push(Requested { feature, count });
        }
    }
    requested
}

/// Adds what a request reveals about the controller to its capabilities.
fn infer_capabilities(state: &mut LiveState, requested: &[Requested]) {
    let capabilities = &mut state.capabilities;
    let count_of = |feature| match requested.iter().find(|item| item.feature == feature) {
        Some(item) => item.count,
        None => Some(0),
    };
    // Plain switches are numbered after the timer switches, so they need the count of those.
    if let Some(timer_switches) = count_of(Feature::TimerSwitch) {
        capabilities.infer_timer_switch(timer_switches);
        for index in 1..=count_of(Feature::PlainSwitch).unwrap_or(0) {
            capabilities.infer(Control::Switch(capabilities.timer_switches + index));
        }
    }
    for item in requested.iter().filter(|item| !item.feature.is_switch()) {
        let control = Control::Single(item.feature);
        // A bare type code alone adds nothing to a registration: the request may list every type.
        let is_certain = item.count.is_some() || state.stored.value(control).is_some();
        if is_certain || !capabilities.is_registered() {
            capabilities.infer(control);
        }
    }
}
