//! Frames in words. Channels count from 1 here, as the gateway's entities do.

use bus2mqtt_codec::{Direction, Explain, Explanation, Parsed, Parser};

use crate::{Function, Replies, Reply, Request, Requests, Status, Unit};

/// Puts frames into words. Each says itself which way it goes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Explainer;

impl Explain for Explainer {
    fn explain(&mut self, bytes: &[u8], _: Option<Direction>) -> Parsed<Explanation> {
        Requests
            .parse(bytes)
            .map(explain_request)
            .or_else(|| Replies.parse(bytes).map(explain_reply))
    }
}

fn name(function: Function) -> &'static str {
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
    let named = Explanation::new(format!("{} request", name(request.function())));
    match request {
        Request::Connect | Request::Disconnect | Request::Info => named,
        Request::Parameters(channel)
        | Request::Live(channel)
        | Request::RecordCount(channel)
        | Request::ClearRecords(channel) => of_channel(named, channel),
        Request::Record { channel, index } => of_channel(named, channel).number("index", index),
        Request::Mute(muted) => named.text("muted", muted),
    }
}

fn explain_reply(reply: Reply) -> Explanation {
    let named = Explanation::new(format!("{} reply", name(reply.function())));
    let status = |status: Option<Status>| status.map_or("undefined", Status::name);
    match reply {
        Reply::Connected | Reply::Disconnected => named,
        Reply::Info(it) => named
            .number("version", it.version)
            .number("channels", it.channels)
            .text("model", it.model),
        Reply::Parameters(it) => {
            let named = of_channel(named, it.channel).text("enabled", it.enabled);
            let named = named.text("gas", it.gas).number("decimals", it.decimals);
            let limits =
                [("low_limit", it.low_limit), ("high_limit", it.high_limit), ("range", it.range)];
            amounts(named, it.unit, &limits)
        }
        Reply::Live(it) => {
            let named = of_channel(named, it.channel).text("gas", it.gas);
            amounts(named, it.unit, &[("value", it.value), ("range", it.range)])
                .text("status", status(it.status))
                .number("decimals", it.decimals)
                .text("muted", it.muted.map_or("undefined".to_owned(), |muted| muted.to_string()))
                .text("enabled", it.enabled)
                .text("updated", it.updated)
        }
        Reply::RecordCount(count) => named.number("count", count),
        Reply::Record(it) => of_channel(named, it.channel)
            .number("index", it.index)
            .number("value", it.value())
            .text("status", status(it.status))
            .text("time", it.time),
        Reply::RecordsCleared(channel) => of_channel(named, channel),
        Reply::Mute(muted) => named.text("muted", muted),
    }
}

fn of_channel(explanation: Explanation, channel: u8) -> Explanation {
    explanation.number("channel", u16::from(channel) + 1)
}

fn amounts(mut explanation: Explanation, unit: Unit, amounts: &[(&str, f32)]) -> Explanation {
    for (name, amount) in amounts {
        // By way of text, so that 0.1 does not become 0.10000000149.
        let amount = amount.to_string().parse().unwrap_or(f64::NAN);
        explanation = match unit.symbol() {
            Some(symbol) => explanation.quantity(*name, amount, symbol),
            None => explanation.number(*name, amount),
        };
    }
    if unit.symbol().is_some() { explanation } else { explanation.number("unit_code", unit.0) }
}
