//! Describes frames. Channels count from 1 here, as the gateway's entities do.

use bus2mqtt_codec::{Direction, Explain, Explanation, Parsed, Parser};

use crate::codes::{Status, Unit};
use crate::frame::Function;
use crate::reply::{Live, Parameters, Replies, Reply};
use crate::request::{Request, Requests};

/// Describes frames. It needs no direction, because each frame's class gives that.
#[derive(Clone, Copy, Debug, Default)]
pub struct Explainer;

impl Explain for Explainer {
    fn explain(&mut self, bytes: &[u8], _: Option<Direction>) -> Parsed<Explanation> {
        let as_request = Requests.parse(bytes).map(explain_request);
        as_request.or_else(|| Replies.parse(bytes).map(explain_reply))
    }
}

fn function_name(function: Function) -> &'static str {
    match function {
        Function::Connect => "connect",
        Function::Disconnect => "disconnect",
        Function::Info => "device info",
        Function::Parameters => "channel parameters",
        Function::Live => "live data",
        Function::RecordCount => "record count",
        Function::Record => "record",
        Function::ClearRecords => "clear records",
        Function::Mute => "mute",
    }
}

fn explain_request(request: Request) -> Explanation {
    let line = Explanation::new(format!("{} request", function_name(request.function())));
    match request {
        Request::Connect | Request::Disconnect | Request::Info => line,
        Request::Parameters(channel)
        | Request::Live(channel)
        | Request::RecordCount(channel)
        | Request::ClearRecords(channel) => add_channel(line, channel),
        Request::Record { channel, index } => add_channel(line, channel).number("index", index),
        Request::Mute(muted) => line.text("muted", muted),
    }
}

fn explain_reply(reply: Reply) -> Explanation {
    let line = Explanation::new(format!("{} reply", function_name(reply.function())));
    match reply {
        Reply::Connected | Reply::Disconnected => line,
        Reply::Info(info) => line
            .number("version", info.version)
            .number("channels", info.channels)
            .text("model", info.model),
        Reply::Parameters(parameters) => add_parameters(line, parameters),
        Reply::Live(live) => add_live(line, live),
        Reply::RecordCount(count) => line.number("count", count),
        Reply::Record(record) => add_channel(line, record.channel)
            .number("index", record.index)
            .number("value", record.value())
            .text("status", status_name(record.status))
            .text("time", record.time),
        Reply::RecordsCleared(channel) => add_channel(line, channel),
        Reply::Mute(muted) => line.text("muted", muted),
    }
}

fn add_parameters(line: Explanation, parameters: Parameters) -> Explanation {
    let line = add_channel(line, parameters.channel)
        .text("enabled", parameters.enabled)
        .text("gas", parameters.gas)
        .number("decimals", parameters.decimals);
    let limits = [
        ("low_limit", parameters.low_limit),
        ("high_limit", parameters.high_limit),
        ("range", parameters.range),
    ];
    add_quantities(line, parameters.unit, &limits)
}

fn add_live(line: Explanation, live: Live) -> Explanation {
    let muted = match live.muted {
        Some(true) => "true",
        Some(false) => "false",
        None => "undefined",
    };
    let line = add_channel(line, live.channel).text("gas", live.gas);
    add_quantities(line, live.unit, &[("value", live.value), ("range", live.range)])
        .text("status", status_name(live.status))
        .number("decimals", live.decimals)
        .text("muted", muted)
        .text("enabled", live.enabled)
        .text("updated", live.updated)
}

fn status_name(status: Option<Status>) -> &'static str {
    status.map_or("undefined", Status::name)
}

fn add_channel(line: Explanation, channel: u8) -> Explanation {
    line.number("channel", u16::from(channel) + 1)
}

/// Adds named values that share a unit. A unit that is not known is shown once, by its code.
fn add_quantities(mut line: Explanation, unit: Unit, values: &[(&str, f32)]) -> Explanation {
    for (name, value) in values {
        // Converted to f64 by way of text, so that 0.1 does not become 0.10000000149.
        let value = value.to_string().parse().unwrap_or(f64::NAN);
        line = match unit.symbol() {
            Some(symbol) => line.quantity(*name, value, symbol),
            None => line.number(*name, value),
        };
    }
    if unit.symbol().is_none() {
        line = line.number("unit_code", unit.0);
    }
    line
}
