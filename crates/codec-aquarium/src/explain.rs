//! Frames in words.

use bus2mqtt_codec::{Direction, Explain, Explanation, Parsed};

use crate::frame::strict;
use crate::{
    CalendarTime, Command, Connection, Feature, Identity, Record, ResetMode, SwitchTimers,
    Switching, ToController, ToGateway, Wanted,
};

/// Puts frames into words. Their first byte tells which way they go; pH is read as tenths.
#[derive(Clone, Copy, Debug, Default)]
pub struct Explainer;

impl Explain for Explainer {
    fn explain(&mut self, bytes: &[u8], _: Option<Direction>) -> Parsed<Explanation> {
        let from_gateway = || strict(ToController::parse(bytes)).map(to_controller);
        strict(ToGateway::parse(bytes)).map(to_gateway).or_else(from_gateway)
    }
}

fn titled(command: Command, is_request: bool) -> Explanation {
    Explanation::new(format!("{}{}", command.name(), if is_request { "" } else { " reply" }))
}

fn to_gateway(message: ToGateway) -> Explanation {
    let line = titled(message.command(), message.command().is_asked_by_controller());
    match message {
        ToGateway::Register(identity) => with_identity(line, &identity),
        ToGateway::Restore(wanted) => line.text("types", listed(wanted.into_iter().map(wish))),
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
    let line = titled(message.command(), !message.command().is_asked_by_controller());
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
        .text("has", listed(present.map(|it| counted(it.feature(), it.0, it.count()))))
}

fn wish(wanted: Wanted) -> String {
    counted(wanted.feature(), wanted.0, wanted.count().unwrap_or(1))
}

fn counted(feature: Option<Feature>, byte: u8, count: u8) -> String {
    match feature {
        Some(feature) if count == 1 => feature.name().to_owned(),
        Some(feature) => format!("{count} x {}", feature.name()),
        None => format!("unknown type {}", byte >> 3),
    }
}

fn listed(words: impl Iterator<Item = String>) -> String {
    words.collect::<Vec<_>>().join(", ")
}

fn with_records(mut line: Explanation, records: &[Record]) -> Explanation {
    for &Record { feature, index, value } in records {
        let mut name = feature.name().to_owned();
        if feature.is_switch() || index > 1 {
            name = format!("{name}_{index}");
        }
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
