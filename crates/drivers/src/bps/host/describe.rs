//! A module's entities, from its class and its signal table.

use bus2mqtt_codec_bps::{Class, SignalType, TableEntry};
use bus2mqtt_model::{Category, Description, Entity, Value};

use super::actions::actions_of;
use super::module::Module;
use super::record::Listed;
use crate::bps::settings::TypeName;
use crate::bps::signal::{Declared, MAX_DECIMALS, MAX_SIGNALS, Spec};

pub(super) const NETWORK_STATE: &str = "network_state";
pub(super) const HEARTBEAT: &str = "heartbeat";
pub(super) const PAIRING: &str = "pairing";

/// Those of every class C module.
pub(super) fn network_entities() -> [Entity; 3] {
    let heartbeat = Entity::number(HEARTBEAT, 0.0, u16::MAX.into(), 1.0);
    [
        Entity::text(NETWORK_STATE).category(Category::Diagnostic),
        heartbeat.unit("s").class("duration").category(Category::Config),
        // Not every module shows its pairing in its network state.
        Entity::switch(PAIRING).readable(false).category(Category::Config),
    ]
}

/// A host cannot ask a module for a signal.
pub(super) fn signal_entity(spec: &Spec) -> Entity {
    spec.entity().readable(false)
}

impl Module {
    /// Tells the hub what is known now.
    pub(super) fn describe(&self) {
        let address = self.address();
        let record = self.state.lock().record.clone();
        let (class, declared) = (record.class(), &self.settings.signals);
        let mut mismatches = Vec::new();
        let signals = match (class, &record.signals) {
            (Some(Class::B | Class::T), _) => merge(declared, &[], &mut mismatches),
            (_, Some(table)) => merge(declared, table, &mut mismatches),
            (_, None) => declared.iter().filter_map(Declared::spec).collect(),
        };
        let network = network_entities().into_iter().filter(|_| class == Some(Class::C));
        let entities = signals.iter().map(signal_entity).chain(network).collect();
        let actions = actions_of(class.unwrap_or(Class::C), self.line.plan.discovers());
        let model = record.letter.map(|letter| format!(", class {letter}")).unwrap_or_default();
        let mut description =
            Description::new(entities, actions).product("Beecom", format!("BP-S module{model}"));
        (description.address, description.partial) = (Some(address), !record.is_complete());
        (description.serial, description.firmware) =
            (record.serial.clone(), record.firmware.clone());
        self.device.describe(description);

        let state = &mut *self.state.lock();
        state.values.retain(|id, value| {
            signals.iter().any(|spec| spec.id() == *id && spec.kind == value.kind())
        });
        for spec in signals.iter().filter(|spec| !state.values.contains_key(&spec.id())) {
            self.device.set(spec.key(), Value::None);
        }
        state.signals = signals;
        self.is_described.send_replace(record.is_complete());
        self.device.set_problem("signals", (!mismatches.is_empty()).then(|| mismatches.join("; ")));
        let unverified = "its firmware upgrade has not been verified; if it stopped, run it again \
                          before the module is rebooted or loses power";
        let has_stopped = record.unverified && self.turn.try_read().is_ok();
        self.device.set_problem("firmware", has_stopped.then(|| unverified.to_owned()));
    }

    /// Takes the table that the module has sent, as far as it can be used.
    pub(super) fn take_table(&self, entries: &[TableEntry]) {
        let mut table: Vec<Listed> = Vec::new();
        for &TableEntry { id, type_code, precision } in entries {
            match self.settings.codes.type_of(type_code) {
                Some(kind) if table.iter().all(|listed| listed.id != id) => {
                    table.push(Listed { id, kind: TypeName(kind), precision });
                }
                _ => self.remote().complaints.raise(format!(
                    "its table lists the signal 0x{id:04X} twice, or with a type that is not known"
                )),
            }
        }
        let too_many = (table.len() > MAX_SIGNALS).then(|| {
            table.sort_by_key(|listed| self.settings.signals.iter().all(|it| it.id != listed.id));
            table.truncate(MAX_SIGNALS);
            format!("it has over {MAX_SIGNALS} signals; configure those that must not be left out")
        });
        self.device.set_problem("table", too_many);
        self.note(|record| record.signals = Some(table));
    }
}

/// The table says which signals there are and their types, and the configuration the rest.
fn merge(declared: &[Declared], table: &[Listed], mismatches: &mut Vec<String>) -> Vec<Spec> {
    for signal in declared.iter().filter(|it| table.iter().all(|listed| listed.id != it.id)) {
        let (key, id) = (&signal.key, signal.id);
        mismatches.push(format!("it has no signal 0x{id:04X}; check the id of {key}"));
    }
    let merge_one = |&Listed { id, kind: TypeName(kind), precision }: &Listed| {
        let given = declared.iter().find(|signal| signal.id == id).cloned();
        let mut declared = given.unwrap_or_else(|| Declared::unnamed(id, true));
        let suits = declared.suits(kind).is_ok();
        if !suits || declared.kind.is_some_and(|expected| expected != kind) {
            let (key, name) = (&declared.key, kind.name());
            mismatches.push(format!(
                "its table has {key} as {name}; check that signal's settings and type_codes"
            ));
        }
        if !suits {
            // Limits that cannot be applied must not leave it open to any value.
            declared = Declared { key: declared.key, ..Declared::unnamed(id, false) };
        }
        let listed = (kind == SignalType::Float).then_some(precision.min(MAX_DECIMALS));
        declared.precision = declared.precision.or(listed);
        Spec { kind, declared }
    };
    table.iter().take(MAX_SIGNALS).map(merge_one).collect()
}
