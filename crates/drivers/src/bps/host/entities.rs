//! A module's entities and actions, which follow from its class and its signal table.

use bus2mqtt_codec_bps::{ADDRESS_KINDS, Class, LAST_ADDRESS, SignalType};
use bus2mqtt_model::{Action, ArgumentKind, Category, Description, Entity};

use super::state::{Record, TableRow};
use crate::bps::payload;
use crate::bps::settings::DeviceSettings;
use crate::bps::signal::{MAX_DECIMALS, MAX_SIGNALS, SignalSettings, Signals, TypedSignal};

pub(super) const NETWORK_STATE: &str = "network_state";
pub(super) const HEARTBEAT: &str = "heartbeat";
pub(super) const PAIRING: &str = "pairing";

/// The entities that every class C module has.
pub(super) fn network_entities() -> [Entity; 3] {
    let heartbeat = Entity::number(HEARTBEAT, 0.0, u16::MAX.into(), 1.0);
    [
        Entity::text(NETWORK_STATE).category(Category::Diagnostic),
        heartbeat.unit("s").class("duration").category(Category::Config),
        // Not readable, because not every module shows pairing in its network state.
        Entity::switch(PAIRING).readable(false).category(Category::Config),
    ]
}

/// A signal's entity. It is not readable, because a host cannot ask a module for a signal.
pub(super) fn signal_entity(signal: &TypedSignal) -> Entity {
    signal.entity().readable(false)
}

pub(super) fn description(record: &Record, signals: &Signals, is_discovered: bool) -> Description {
    let mut entities: Vec<_> = signals.iter().map(signal_entity).collect();
    if record.class() == Some(Class::C) {
        entities.extend(network_entities());
    }
    // Until the class is known, every action is offered.
    let mut actions = actions(record.class().unwrap_or(Class::C));
    if is_discovered {
        let forget = Action::new("forget", "Removes a module that is no longer connected.");
        actions.push(forget.maintenance().works_offline());
    }
    let model = match record.class_letter {
        Some(letter) => format!("BP-S module, class {letter}"),
        None => "BP-S module".to_owned(),
    };
    let mut description = Description::new(entities, actions).product("Beecom", model);
    description.partial = !record.is_complete();
    description.serial = record.serial.clone();
    description.firmware = record.firmware.clone();
    description
}

/// A module's signals, and a message for each place where its table contradicts the configuration.
///
/// The table says which signals there are and gives their types. The configuration gives the rest.
pub(super) fn signals(settings: &DeviceSettings, record: &Record) -> (Signals, Vec<String>) {
    let mut conflicts = Vec::new();
    let table: &[TableRow] = match (record.class(), &record.signals) {
        (Some(Class::B | Class::T), _) => &[],
        (_, Some(table)) => table,
        (_, None) => return (Signals(settings.typed_signals().collect()), conflicts),
    };
    for SignalSettings { id, key, .. } in &settings.signals {
        if table.iter().all(|row| row.id != *id) {
            conflicts.push(format!("the module has no signal 0x{id:04X}; check the id of {key}"));
        }
    }
    let mut signals = Vec::new();
    for row in table.iter().take(MAX_SIGNALS) {
        let kind = row.kind.0;
        let mut signal = match settings.signal(row.id) {
            Some(configured) => configured.clone(),
            None => SignalSettings { writable: true, ..SignalSettings::unconfigured(row.id) },
        };
        let fits_type = signal.check_type(kind).is_ok();
        if !fits_type || signal.kind.is_some_and(|configured| configured != kind) {
            conflicts.push(format!(
                "its table has {} as {}; check that signal's settings and type_codes",
                signal.key,
                kind.name()
            ));
        }
        if !fits_type {
            // Its limits cannot be applied, so it becomes read-only rather than take any value.
            signal = SignalSettings { key: signal.key, ..SignalSettings::unconfigured(row.id) };
        }
        if kind == SignalType::Float && signal.precision.is_none() {
            signal.precision = Some(row.precision.min(MAX_DECIMALS));
        }
        signals.push(TypedSignal { kind, settings: signal });
    }
    (Signals(signals), conflicts)
}

fn actions(class: Class) -> Vec<Action> {
    let range = |min: u32, max: u32| ArgumentKind::Integer(min.into()..=max.into());
    let parameter_action = |name, summary| {
        let help = "1 is the serial number, 2 the secret key, 64 and up the maker's own";
        Action::new(name, summary).required("parameter", range(0, 255), help)
    };
    let restart_action = |name, summary| {
        let help = "do it even if the last firmware upgrade was not verified";
        Action::new(name, summary).optional("force", ArgumentKind::Bool, help).maintenance()
    };
    let set_parameter = parameter_action("set_parameter", "Writes a parameter.");
    let mut actions = vec![
        Action::new("ping", "Checks that the module answers, and reads its class.").works_offline(),
        Action::new("info", "Reads the module's serial number and versions."),
        Action::new("get_baud", "Reads the module's baud rate."),
        parameter_action("get_parameter", "Reads a parameter. Reading the key is maintenance."),
        payload::with_arguments(set_parameter).maintenance(),
        Action::new("set_baud", "Changes the module's baud rate.")
            .required("baud", range(50, 4_000_000), "the new rate, such as 115200")
            .maintenance(),
        Action::new("set_address", "Changes the module's address.")
            .required("address", range(1, LAST_ADDRESS.into()), "a free address")
            .maintenance(),
        restart_action("reboot", "Restarts the module."),
        restart_action("factory_reset", "Restores the module's factory settings."),
        Action::new("firmware", "Writes and verifies a firmware image, and reboots into it.")
            .optional("address", range(0, u32::MAX), "flash address; by default the module chooses")
            .optional("chunk", range(1, 255), "bytes per frame; the default is 64")
            .takes_image(),
    ];
    if class >= Class::T {
        actions.push(payload::send_action());
    }
    if class == Class::C {
        let kinds = ArgumentKind::Choice(ADDRESS_KINDS.map(str::to_owned).into());
        actions.extend([
            Action::new("get_network_address", "Reads the module's MAC or IP address.")
                .optional("kind", kinds, "which address; the default is mac")
                .optional("code", range(0, 255), "or the maker's own number for a kind of address"),
            Action::new("get_pairing_mode", "Reads how the module pairs with its network."),
            Action::new("set_pairing_mode", "Changes how the module pairs with its network.")
                .required("mode", range(0, 255), "with WiFi, 0 is Smartconfig and 1 access point")
                .maintenance(),
        ]);
    }
    actions
}
