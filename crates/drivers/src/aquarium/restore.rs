//! The state that a controller is handed when it boots.

use bus2mqtt_codec_aquarium::{Feature, Record, Wanted};
use serde_json::json;

use super::control::Control;
use super::controller::{Controller, State};

impl Controller {
    /// One record for each instance of what is wanted, in the order of the request.
    pub(super) fn restore(&self, state: &mut State, wanted: &[Wanted]) -> Vec<Record> {
        let mut asked: Vec<(Feature, Option<u8>)> = Vec::new();
        for (feature, count) in wanted.iter().filter_map(|it| Some((it.feature()?, it.count()))) {
            if feature.is_stored() && count != Some(0) && asked.iter().all(|it| it.0 != feature) {
                asked.push((feature, count));
            }
        }
        learn(state, &asked);
        let (mut records, mut unset) = (Vec::new(), Vec::new());
        for (feature, count) in asked {
            for (index, control) in (1..=count.unwrap_or(u8::MAX)).zip(instances(state, feature)) {
                let demanded = self.device.demanded(&control.key()).and_then(|it| control.raw(&it));
                let value = demanded.or_else(|| self.stored_or_initial(state, control));
                unset.extend(value.is_none().then(|| control.key()));
                records.push(Record { feature, index, value: value.unwrap_or(0) });
                // Whatever an unanswered command did, the controller now holds this again.
                if let Some(stored) = state.memory.value(control) {
                    state.memory.confirm(control, stored);
                    // Or it holds what the rules want, which their own write then confirms.
                    state.memory.doubt(control, demanded.unwrap_or(stored));
                } else if state.run.is_stored_state_unread {
                    state.memory.mark_unconfirmed(control);
                }
            }
        }
        state.run.restores = state.run.restores.wrapping_add(1);
        if !unset.is_empty() {
            self.raise(state, "restore_incomplete", json!({ "unset": unset }));
        }
        records
    }
}

/// A request shows what a controller has. A bare code does not overrule its description, though,
/// since it may simply list every type.
fn learn(state: &mut State, asked: &[(Feature, Option<u8>)]) {
    let count_of = |feature| asked.iter().find(|it| it.0 == feature).map(|it| it.1);
    let layout = &mut state.layout;
    let timer_switches = count_of(Feature::TimerSwitch).unwrap_or(Some(0));
    if let Some(timer_switches) = timer_switches {
        layout.admit_timer_switch(timer_switches);
        for index in 1..=count_of(Feature::PlainSwitch).flatten().unwrap_or(0) {
            layout.admit(Control::Switch(layout.timer_switches() + index));
        }
    }
    for &(feature, count) in asked.iter().filter(|(feature, _)| !feature.is_switch()) {
        let is_stored = state.memory.value(Control::Single(feature)).is_some();
        if !layout.is_described() || count.is_some() || is_stored {
            layout.add(feature);
        }
    }
}

fn instances(state: &State, feature: Feature) -> Vec<Control> {
    let layout = &state.layout;
    match feature {
        Feature::TimerSwitch => (1..=layout.timer_switches()).map(Control::Switch).collect(),
        Feature::PlainSwitch => layout.plain_switches().map(Control::Switch).collect(),
        _ => layout.has(feature).then_some(Control::Single(feature)).into_iter().collect(),
    }
}
