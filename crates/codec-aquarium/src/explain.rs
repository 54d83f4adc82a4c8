//! Describes frames for `monitor` and `decode`.

use bus2mqtt_codec::{Direction, Explain, Explanation, Parsed};

use crate::frame::reject_malformed;
use crate::{
    Attribute, CalendarTime, Command, Connection, Feature, Identity, Record, ResetMode,
    SwitchTimers, Switching, ToController, ToGateway, Wanted,
};

/// Describes frames in words. The first byte gives the direction, and pH is shown as tenths.
#[derive(Clone, Copy, Debug, Default)]
pub struct Explainer;

impl Explain for Explainer {
    fn explain(&mut self, bytes: &[u8], _: Option<Direction>) -> Parsed<Explanation> {
        let from_gateway = || reject_malformed(ToController::parse(bytes)).map(to_controller);
        reject_malformed(ToGateway::parse(bytes)).map(to_gateway).or_else(from_gateway)
    }
}

fn request(command: Command) -> Explanation {
    Explanation::new(command.name())
}

fn reply(command: Command) -> Explanation {
    Explanation::new(format!("{} reply", command.name()))
}

fn to_gateway(message: ToGateway) -> Explanation {
    let command = message.command();
    let line = if command.is_asked_by_controller() { request(command) } else { reply(command) };
    match message {
        ToGateway::Register(identity) => with_identity(line, &identity),
        ToGateway::Restore(wanted) => line.text("types", wanted_names(&wanted)),
        ToGateway::Report(records) | ToGateway::Status(records) => with_records(line, &records),
        ToGateway::Reset(ResetMode::Restart) => line.text("mode", "restart"),
        ToGateway::Reset(ResetMode::Network) => line.text("mode", "network"),
        ToGateway::Reset(ResetMode::Factory) => line.text("mode", "factory"),
        ToGateway::Time(time) => with_time(line, time),
        ToGateway::ReadTimers(switch) => line.number("switch", switch),
        ToGateway::WriteTimers(timers) => with_timers(line, timers),
        ToGateway::SwitchChanged(change) | ToGateway::TimerSwitchChanged(change) => {
            with_switching(line, change)
        }
        ToGateway::TargetChanged(tenths) => with_degrees(line, "target", tenths),
        ToGateway::CabinetLightChanged(on) => with_flag(line, "state", on),
        ToGateway::Ack { ok, .. } => with_result(line, ok),
    }
}

fn to_controller(message: ToController) -> Explanation {
    let command = message.command();
    let line = if command.is_asked_by_controller() { reply(command) } else { request(command) };
    match message {
        ToController::Connection { state, production } => {
            let state = match state {
                Connection::Unpaired => "unpaired",
                Connection::JoiningNetwork => "joining_network",
                Connection::Connecting => "connecting",
                Connection::Connected => "connected",
            };
            let environment = if production { "production" } else { "test" };
            line.text("state", state).text("environment", environment)
        }
        ToController::SetSwitch(change) | ToController::SetTimerSwitch(change) => {
            with_switching(line, change)
        }
        ToController::SetCabinetLight(on) => with_flag(line, "state", on),
        ToController::SetBacklight(level) => line.number("level", level),
        ToController::SetTarget(tenths) => with_degrees(line, "target", tenths),
        ToController::TimersChanged(timers) | ToController::Timers(timers) => {
            with_timers(line, timers)
        }
        ToController::Status => line,
        ToController::Restore(records) => with_records(line, &records),
        ToController::Time(time) => with_time(line, time),
        ToController::Ack { ok, .. } => with_result(line, ok),
    }
}

fn with_identity(line: Explanation, identity: &Identity) -> Explanation {
    let present = identity.attributes.iter().filter(|attribute| attribute.count() > 0);
    line.number("vendor", identity.vendor)
        .number("model", identity.model)
        .number("version", identity.version)
        .number("binding", identity.binding)
        .text("has", join(present.map(attribute_name)))
}

fn wanted_names(request: &[Wanted]) -> String {
    match Wanted::as_attributes(request) {
        Some(attributes) => join(attributes.iter().map(attribute_name)),
        None => join(request.iter().map(|code| name_with_count(code.feature(), code.0, 1))),
    }
}

fn attribute_name(attribute: &Attribute) -> String {
    name_with_count(attribute.feature(), attribute.0, attribute.count())
}

/// Such as `ph` or `2 x timer_switch`. `byte` gives the type code of an unknown feature.
fn name_with_count(feature: Option<Feature>, byte: u8, count: u8) -> String {
    match feature {
        Some(feature) if count == 1 => feature.name().to_owned(),
        Some(feature) => format!("{count} x {}", feature.name()),
        None => format!("unknown type {}", byte >> 3),
    }
}

fn join(words: impl Iterator<Item = String>) -> String {
    words.collect::<Vec<_>>().join(", ")
}

fn with_records(mut line: Explanation, records: &[Record]) -> Explanation {
    for &Record { feature, index, value } in records {
        let mut name = feature.name().to_owned();
        if feature.is_switch() || index > 1 {
            name = format!("{name}_{index}");
        }
        // A frame may repeat a record, but each field needs a name of its own.
        while line.fields.iter().any(|field| field.name == name) {
            name.push_str("_again");
        }
        line = match feature {
            Feature::WaterTemperature
            | Feature::TargetTemperature
            | Feature::AlarmLow
            | Feature::AlarmHigh => with_degrees(line, &name, value),
            Feature::Ph => line.number(name, f64::from(value) / 10.0),
            Feature::Humidity => line.quantity(name, value, "%"),
            Feature::Mode | Feature::Backlight => line.number(name, value),
            _ if value > 1 => line.number(name, value),
            _ => with_flag(line, &name, value == 1),
        };
    }
    line
}

fn with_degrees(line: Explanation, name: &str, tenths: u16) -> Explanation {
    line.quantity(name, f64::from(tenths.cast_signed()) / 10.0, "°C")
}

fn with_flag(line: Explanation, name: &str, on: bool) -> Explanation {
    line.text(name, if on { "ON" } else { "OFF" })
}

fn with_result(line: Explanation, ok: bool) -> Explanation {
    line.text("result", if ok { "OK" } else { "ERROR" })
}

fn with_switching(line: Explanation, change: Switching) -> Explanation {
    with_flag(line.number("switch", change.switch), "state", change.on)
}

fn with_timers(line: Explanation, SwitchTimers { switch, timers }: SwitchTimers) -> Explanation {
    line.number("switch", switch).text("timer_1", timers[0]).text("timer_2", timers[1])
}

fn with_time(line: Explanation, time: CalendarTime) -> Explanation {
    let CalendarTime { year, month, day, hour, minute, second, weekday } = time;
    line.text("date", format!("{year:04}-{month:02}-{day:02}"))
        .text("time", format!("{hour:02}:{minute:02}:{second:02}"))
        .number("weekday", weekday)
}
